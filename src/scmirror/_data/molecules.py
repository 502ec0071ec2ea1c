"""How many counts one molecule gives. A read count has the noise of its molecules, which are far fewer."""

import numpy as np
from scipy import sparse

# By judgement: a gene seen in so many cells, and in at most this share of them, shows what one molecule gives.
_FEWEST_CELLS, _SPARSE = 5, 0.5
# By judgement: so many such genes are needed, and markers, which come in bursts, don't reach this quantile.
_FEWEST_GENES, _QUANTILE = 300, 0.25
# The UMI data sets of the benchmarks give up to 1.5, as their genes vary more than Poisson counts. Reads give 20.
_LEAST_FOR_READS = 2.0


def counts_per_molecule(counts: sparse.csr_array) -> float:
    """From a sample of the cells. If a share `p` of them has a gene, a cell has about `-log(1 - p)` molecules of it."""
    n_cells, n_genes = counts.shape
    seen = np.bincount(counts.indices, minlength=n_genes)
    telling = (seen >= _FEWEST_CELLS) & (seen <= _SPARSE * n_cells)
    if telling.sum() < _FEWEST_GENES:
        return 1.0
    molecules = -n_cells * np.log1p(-seen[telling] / n_cells)
    per_molecule = float(np.quantile(np.bincount(counts.indices, counts.data, n_genes)[telling] / molecules, _QUANTILE))
    return per_molecule if per_molecule >= _LEAST_FOR_READS else 1.0
