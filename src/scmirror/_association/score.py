r"""The quasi-Poisson score test, with the size factor as offset.

With `z` the term centred by size factors `s`, and `r` and `phi` the gene's rate and Pearson dispersion,
the statistic is `sum(z * x) / sqrt(phi * r * sum(s * z**2))`.
"""

import numpy as np

from .._data.moments import Scores, divide
from .._types import Array
from .contrast import Contrast

SPLINE_DEGREE = 3
_SMALL_GROUP = 0.1


def score_test(contrast: Contrast) -> Array:
    scores, z = plain_score(contrast)
    cells, moments = contrast.cells, contrast.moments
    if cells.data.kind == "continuous":
        return z.T
    rate = cells.gene_totals() / contrast.size_factors.sum()
    # The third cumulant of a negative binomial count is its variance times (2 * dispersion - 1).
    dispersion = np.maximum(1, divide(moments.variance, rate))
    gene_skew = divide(2 * dispersion - 1, np.sqrt(moments.variance))
    return _unskew(z, np.outer(contrast.size_factors @ scores.unit_terms**3, gene_skew)).T


def plain_score(contrast: Contrast) -> tuple[Scores, Array]:
    """The textbook statistic, terms x genes."""
    scores, moments = Scores(contrast.cells, contrast.terms, contrast.size_factors), contrast.moments
    return scores, divide(scores.of(moments.by_term, moments.by_nuisance), np.sqrt(moments.variance))


def _unskew(z: Array, skew: Array) -> Array:
    """Map z to the signed root deviance of a Poisson count with the same skewness.

    A sparse gene in a small group has a long tail on one side only, and the mirror needs both alike.
    """
    # The count over its mean, less half a count for continuity. The short tail is left as it is.
    ratio = np.maximum(1, 1 + skew * z - skew**2 / 2)
    deviance = np.maximum(0, 2 * (ratio * np.log(ratio) - ratio + 1))
    # The deviance loses its digits as the skew vanishes.
    root = np.maximum(divide(np.sqrt(deviance), np.abs(skew)), np.minimum(np.abs(z), 0.1))
    return np.where(skew * z > 1e-4, np.sign(z) * root, z)


def limit_sparse_genes(statistic: Array, contrast: Contrast) -> None:
    """Hold another test's statistic to this one's size, for genes that a small group has by luck or not at all."""
    term = contrast.terms[:, 0]
    share = min(term.mean(), 1 - term.mean())
    if contrast.cells.data.kind != "continuous" and np.isin(term, (0, 1)).all() and share < _SMALL_GROUP:
        rare = contrast.cells.gene_totals() * share < 1
        bound = np.abs(score_test(contrast)[rare])
        statistic[rare] = np.clip(statistic[rare], -bound, bound)


def spline_terms(pseudotime: Array) -> Array:
    """Legendre polynomials of the pseudotime's ranks. Reversing time flips the first, third, ... term."""
    ordered = np.sort(pseudotime)
    ranks = np.searchsorted(ordered, pseudotime) + np.searchsorted(ordered, pseudotime, side="right")
    return np.polynomial.legendre.legvander(ranks / len(ranks) - 1, SPLINE_DEGREE)[:, 1:]
