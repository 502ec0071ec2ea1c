"""Looks for a gene that is on in one set of cells and off in another, at equal depth."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import hypergeom, rankdata

from .._base.compiled import compiled
from .._base.types import Array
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
        _add_chances(molecules.data, molecules.indices, molecules.indptr, own, kept, out)
    shares = seen / sizes[:, None]
    genes = np.flatnonzero(shares.max(0) >= np.maximum(least_share, fold * shares.min(0)))
    if not len(genes):
        return None
    on, counts = shares[:, genes].argmax(0), seen[:, genes].round()
    pvalues = hypergeom.sf(counts[on, np.arange(len(genes))] - 1, sizes.sum(), counts.sum(0), sizes[on])
    gene, n_tests = genes[pvalues.argmin()], seen.any(0).sum() * (len(sides) - 1)
    return OnOffGene(int(gene), shares[:, gene].max(), shares[:, gene].min(), min(1.0, n_tests * pvalues.min()))


def _kept(totals: Array, other_totals: Array) -> Array:
    """The share of each cell's molecules that brings it down to the other side's depth at its own quantile."""
    return np.minimum(1, np.quantile(other_totals, (rankdata(totals) - 1 / 2) / len(totals)) / totals)


@compiled
def _add_chances(data: Array, indices: Array, indptr: Array, rows: Array, kept: Array, out: Array) -> None:
    """For each gene, add each cell's chance of still showing it when only the share `kept` of its molecules stays."""
    for i in range(len(rows)):
        for entry in range(indptr[rows[i]], indptr[rows[i] + 1]):
            out[indices[entry]] += 1 if kept[i] == 1 else 1 - (1 - kept[i]) ** max(1.0, data[entry])
