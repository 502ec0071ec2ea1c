r"""The quasi-Poisson score test, with the size factor as offset.

With `z` the term centred by size factors `s`, and `r` and `phi` the gene's rate and Pearson dispersion,
the statistic is `sum(z * x) / sqrt(phi * r * sum(s * z**2))`.
"""

import numpy as np

from .._data.moments import Scores, divide
from .._types import Array
from .contrast import Contrast

# The lowest degree that holds a peak off the middle of the path.
SPLINE_DEGREE = 3
# By judgement: the share of the cells below which a group's sparse genes are too skewed for the other tests.
_SMALL_GROUP = 0.1
# The deviance loses its digits as the skew vanishes; these keep it clear of that.
_LEAST_SKEW, _LEAST_ROOT = 1e-4, 0.1


def score_test(contrast: Contrast) -> Array:
    scores, z = plain_score(contrast)
    if contrast.cells.data.kind == "continuous":
        return contrast.widened(z.T)
    variance, weights = contrast.moments.variance, contrast.weights
    # The third cumulant of a negative binomial count is its variance times (2 * dispersion - 1).
    dispersion = np.maximum(1, divide(variance, contrast.moments.total / weights.sum()))
    gene_skew = divide(2 * dispersion - 1, np.sqrt(variance))
    return contrast.widened(_unskew(z, np.outer(weights @ scores.unit_terms**3, gene_skew)).T)


def plain_score(contrast: Contrast) -> tuple[Scores, Array]:
    """The textbook statistic, terms x the contrast's genes."""
    scores, moments = Scores(contrast.design.nuisance, contrast.design.terms, contrast.weights), contrast.moments
    return scores, divide(scores.of(moments.by_term, moments.by_nuisance), np.sqrt(moments.variance))


def _unskew(z: Array, skew: Array) -> Array:
    """Map z to the signed root deviance of a Poisson count with the same skewness.

    A sparse gene in a small group has a long tail on one side only, and the mirror needs both alike.
    """
    # The count over its mean, less half a count for continuity. The short tail is left as it is.
    ratio = np.maximum(1, 1 + skew * z - skew**2 / 2)
    deviance = np.maximum(0, 2 * (ratio * np.log(ratio) - ratio + 1))
    root = np.maximum(divide(np.sqrt(deviance), np.abs(skew)), np.minimum(np.abs(z), _LEAST_ROOT))
    return np.where(skew * z > _LEAST_SKEW, np.sign(z) * root, z)


def limit_sparse_genes(statistic: Array, contrast: Contrast) -> None:
    """Hold another test's statistic to this one's size, for genes that a small group has by luck or not at all."""
    term = contrast.terms[:, 0]
    share = min(term.mean(), 1 - term.mean())
    if contrast.cells.data.kind != "continuous" and np.isin(term, (0, 1)).all() and share < _SMALL_GROUP:
        rare = contrast.widened(contrast.moments.total) * share < 1
        bound = np.abs(score_test(contrast)[rare])
        statistic[rare] = np.clip(statistic[rare], -bound, bound)


def spline_terms(pseudotime: Array) -> Array:
    """Legendre polynomials of the pseudotime's ranks. Reversing time flips the first, third, ... term."""
    ordered = np.sort(pseudotime)
    ranks = np.searchsorted(ordered, pseudotime) + np.searchsorted(ordered, pseudotime, side="right")
    return np.polynomial.legendre.legvander(ranks / len(ranks) - 1, SPLINE_DEGREE)[:, 1:]
