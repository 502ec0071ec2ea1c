"""Looks for a gene that is on in one set of cells and off in another, at equal depth."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from .._base.compiled import compiled
from .._base.ranks import ranks_of
from .._base.types import Array
from .._data.kernels import SMALL_COUNTS
from .label_sample import LabelSample


@dataclass(frozen=True)
class OnOffGene:
    gene: int
    share_on: float
    share_off: float
    """Of the cells in which it is seen."""
    pvalue: float
    """Fisher's, with Bonferroni's correction for the genes, and for the joins of the labels' tree."""


def on_off_gene(sample: LabelSample, sides: Array, least_share: float, fold: float) -> OnOffGene | None:
    """The clearest of the genes seen in `least_share` of one side, and `fold` times less often in the other."""
    rows, molecules = sample.rows_of(sides), sample.molecules
    sizes = np.array([len(each) for each in rows])
    if molecules is None or not sizes.all():
        return None
    seen = np.zeros((2, molecules.shape[1]))
    for own, other, out in zip(rows, rows[::-1], seen, strict=True):
        kept = _kept(sample.totals[own], sample.totals[other])
        _add_chances(molecules.data, molecules.indices, molecules.indptr, own, kept, np.empty(SMALL_COUNTS), out)
    shares = seen / sizes[:, None]
    genes = np.flatnonzero(shares.max(0) >= np.maximum(least_share, fold * shares.min(0)))
    if not len(genes):
        return None
    on, counts = shares[:, genes].argmax(0), seen[:, genes].round().astype(int)
    pvalues = _fisher(counts[on, np.arange(len(genes))], counts.sum(0), sizes[on], sizes.sum())
    gene, n_tests = genes[pvalues.argmin()], seen.any(0).sum() * (len(sides) - 1)
    return OnOffGene(int(gene), shares[:, gene].max(), shares[:, gene].min(), min(1.0, n_tests * pvalues.min()))


def _fisher(n_on: Array, n_seen: Array, size_on: Array, n_cells: int) -> Array:
    """The chance that `n_on` or more of a gene's `n_seen` cells lie on a side of `size_on` cells."""
    log_factorials = gammaln(np.arange(n_cells + 1) + 1)

    def log_choose(n: Array, k: Array) -> Array:
        return log_factorials[n] - log_factorials[k] - log_factorials[n - k]

    most = np.minimum(n_seen, size_on)
    counts = n_on + np.arange((most - n_on).max() + 1)[:, None]
    is_possible, counts = counts <= most, np.minimum(counts, most)
    ways = log_choose(size_on, counts) + log_choose(n_cells - size_on, n_seen - counts)
    return (np.exp(ways - log_choose(np.array(n_cells), n_seen)) * is_possible).sum(0)


def _kept(totals: Array, other_totals: Array) -> Array:
    """The share of each cell's molecules that brings it down to the other side's depth at its own quantile."""
    quantiles = (ranks_of(totals) - 1 / 2) / len(totals)
    return np.minimum(1, np.interp(quantiles, np.linspace(0, 1, len(other_totals)), np.sort(other_totals)) / totals)


@compiled
def _add_chances(
    data: Array, indices: Array, indptr: Array, rows: Array, kept: Array, table: Array, out: Array
) -> None:
    """For each gene, add each cell's chance of still showing it when only the share `kept` of its molecules stays."""
    for i in range(len(rows)):
        lost = 1 - kept[i]
        table[0] = 1.0
        for count in range(1, len(table)):
            table[count] = table[count - 1] * lost
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value = max(1.0, data[entry])
            whole = np.uint32(min(value, len(table) - 1.0))
            out[np.uint64(indices[entry])] += 1 - (table[whole] if whole == value or not lost else lost**value)
