"""A linear rank statistic, corrected for ties.

For two groups it is Wilcoxon's rank sum, for a pseudotime Spearman's correlation times sqrt(n - 1),
and over strata van Elteren's sum of those.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from .._base.ranks import ranks_of
from .._base.types import Array
from .._data.blocks import Block, per_entry, stacked
from .._data.cells import Cells, Transform, transformed
from .._data.moments import divide
from .contrast import Contrast
from .thinning import normalised

# Ranks need a gene's whole column. So many stored values take about 200 MB to sort.
_MAX_ENTRIES = 4_000_000


def rank_test(contrast: Contrast) -> Array:
    cells = contrast.cells
    score, variance = np.zeros(cells.n_genes), np.zeros(cells.n_genes)
    for genes, columns in _columns(cells, normalised(contrast, logged=False)):
        for stratum in range(cells.nuisance.n_strata):
            members = np.flatnonzero(cells.nuisance.strata == stratum)
            n = len(members)
            term = (ranks_of(contrast.terms[members, 0]) - (n + 1) / 2) / (n * (n + 1))
            if term.any():
                products, squares = _rank_sums(columns if n == len(cells) else columns[members], term)
                score[genes] += products
                variance[genes] += squares * (term @ term) / (n - 1)
    return divide(score, np.sqrt(variance))[:, None]


def _columns(cells: Cells, transform: Transform | None) -> Iterator[tuple[slice, sparse.csr_array]]:
    """All cells' normalised values, for as many genes at a time as fit. The log would not change the ranks."""
    n_genes = cells.n_genes
    entries = np.cumsum(cells.sums(1, lambda out, block: block.add_by_code(out, power=0))[0])
    starts = np.unique(entries // _MAX_ENTRIES, return_index=True)[1]
    for genes in map(slice, starts, [*starts[1:], n_genes]):
        yield genes, stacked(cells.parts(partial(_some_columns, genes, transform)))


def _some_columns(genes: slice, transform: Transform | None, block: Block) -> sparse.csr_array:
    # Thinning goes by the genes' own positions, so the columns are narrowed only afterwards.
    values = block.copy()
    values.data[(values.indices < genes.start) | (values.indices >= genes.stop)] = 0
    values.eliminate_zeros()
    values = transformed(Block.whole(block.place, values), transform).chunk[:, genes].astype(np.float32)
    values.eliminate_zeros()
    return values


def _rank_sums(columns: sparse.csr_array, term: Array) -> tuple[Array, Array]:
    """Per gene, the product of its ranks with the centred term, and the ranks' centred sum of squares."""
    n, n_genes = columns.shape
    # One integer key sorts by gene, then by value: a float's bits order as it does once negatives are flipped.
    bits = columns.data.view(np.int32)
    keys = (columns.indices.astype(np.int64) << 32) + np.where(bits < 0, ~(bits & 0x7FFFFFFF), bits)
    order = np.argsort(keys)
    keys = keys[order]
    first = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    ties = np.diff(first, append=len(keys))
    gene, negative = columns.indices[order[first]], bits[order[first]] < 0

    stored = np.bincount(gene, ties, n_genes)
    zeros = n - stored
    rank = first - (np.cumsum(stored) - stored)[gene] + (ties + 1) / 2 + np.where(negative, 0, zeros[gene])
    zero_rank = np.bincount(gene, ties * negative, n_genes) + (zeros + 1) / 2
    # The term sums to 0, so ranks counted from that of the zeros leave only the stored entries.
    term_sums = np.add.reduceat(per_entry(columns, term)[order], first) if len(first) else np.zeros(0)
    products = np.bincount(gene, (rank - zero_rank[gene]) * term_sums, n_genes)
    tied = np.bincount(gene, ties.astype(np.float64) ** 3 - ties, n_genes) + zeros**3 - zeros
    return products, (n**3 - n - tied) / 12
