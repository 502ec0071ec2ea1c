r"""The quasi-Poisson score test, with the size factor as offset.

With `z` the term centred by size factors `s`, and `r` and `phi` the gene's rate and Pearson dispersion,
the statistic is `sum(z * x) / sqrt(phi * r * sum(s * z**2))`.
"""

import numpy as np
from scipy.special import xlogy

from .._data.moments import Scores, divide
from .._types import Array
from .contrast import Contrast

SPLINE_DEGREE = 3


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
    ratio = np.maximum(0, 1 + skew * z)
    root = np.sign(z) * divide(np.sqrt(np.maximum(0, 2 * (xlogy(ratio, ratio) - ratio + 1))), np.abs(skew))
    # The deviance loses its digits near a ratio of 1, and has no meaning below 0.
    root = np.where(np.abs(skew * z) < 1e-4, z, root)
    return np.where(np.abs(root) < np.abs(z), root, z)


def spline_terms(pseudotime: Array) -> Array:
    """Legendre polynomials of the pseudotime's ranks. Reversing time flips the first, third, ... term."""
    ordered = np.sort(pseudotime)
    ranks = np.searchsorted(ordered, pseudotime) + np.searchsorted(ordered, pseudotime, side="right")
    return np.polynomial.legendre.legvander(ranks / len(ranks) - 1, SPLINE_DEGREE)[:, 1:]
