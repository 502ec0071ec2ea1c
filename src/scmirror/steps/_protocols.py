"""What a step takes and returns."""

from typing import Protocol

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike


class LatentStep(Protocol):
    """A function for ``latent=``: it finds clusters or a pseudotime in one half.

    ``half`` is a copy, yours to change. ``X`` holds the values analysed, and ``obs``, ``var`` and
    ``obsm["spatial"]`` come along, less your labels or pseudotime, earlier results, and scanpy's variable genes
    and scaling. Its ``uns`` has ``"values"`` (``"counts"``, ``"log-normalised"`` or ``"continuous"``),
    ``"n_clusters"`` (how many to aim for) and, if ``root`` is a label or a gene, the half's own ``"iroot"``.

    Return a value per cell: two labels, any number of labels with ``groupby``, or floats for a pseudotime.
    Learn from ``half`` alone: a model or a column that was fitted to all cells brings the double dip back.
    Removing batches from your embedding is up to you; the test still adjusts for them.

    Examples
    --------
    >>> def first_genes(half, rng):
    ...     return np.log1p(half.X[:, :20].toarray()).mean(1)
    >>> adata = scm.datasets.trajectory(n_cells=400, n_genes=500, n_markers=50)
    >>> scm.tl.mds_de(adata, latent=first_genes)
    """

    def __call__(self, half: AnnData, rng: np.random.Generator, /) -> ArrayLike: ...


class TestStep(Protocol):
    """A function for ``test=``: it gives each gene a signed statistic in one half.

    ``half`` holds the cells compared, as for :class:`LatentStep`, with the guarded size factors in
    ``obs["size_factor"]``. ``latent`` is 1 for the group and 0 for the reference, or the pseudotime.

    Return a z or t per gene, positive where it rises with ``latent`` and symmetric about 0 where it doesn't
    differ. Genes that don't vary are set to 0 for you. Adjusting for columns of ``half.obs`` is up to you.

    Examples
    --------
    >>> def square_root_t(half, latent):
    ...     from scipy.stats import ttest_ind
    ...     values = np.sqrt(half.X.toarray() / half.obs[["size_factor"]].to_numpy())
    ...     return ttest_ind(values[latent == 1], values[latent == 0]).statistic
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, test=square_root_t)
    """

    def __call__(self, half: AnnData, latent: np.ndarray, /) -> ArrayLike: ...
