r"""The quasi-Poisson score test, with the size factor as offset.

With `z` the term centred by size factors `s`, and `r` and `phi` the gene's rate and Pearson dispersion,
the statistic is `sum(z * x) / sqrt(phi * r * sum(s * z**2))`.
"""

import numpy as np

from .._base.types import Array
from .._data.moments import Scores, divide
from .contrast import Contrast
from .deviance import root_deviance

# The lowest degree that holds a peak off the middle of the path.
SPLINE_DEGREE = 3
# By judgement: the share of the cells below which a group's sparse genes are too skewed for the other tests.
_SMALL_GROUP = 0.1
# By judgement: such a gene has so many times its expected counts, and cells that give this z. Null genes seldom do,
# so their tails stay as they were.
EXCLUSIVE, CLEARLY_SEEN = 4, 3
# The deviance loses its digits as the skew vanishes; these keep it clear of that.
LEAST_SKEW, LEAST_ROOT = 1e-4, 0.1


def score_test(contrast: Contrast) -> Array:
    scores, z = plain_score(contrast)
    if contrast.cells.data.kind == "continuous":
        return contrast.widened(z.T)
    variance, weights = contrast.moments.variance, contrast.weights
    # The third cumulant of a negative binomial count is its variance times (2 * dispersion - 1).
    dispersion = np.maximum(1, divide(variance, contrast.moments.total / weights.sum()))
    gene_skew = divide(2 * dispersion - 1, np.sqrt(variance))
    z = _unskew(z, np.outer(weights @ scores.unit_terms**3, gene_skew))
    if contrast.sides is not None:
        _raise_exclusive_genes(z[0], contrast)
    return contrast.widened(z.T)


def plain_score(contrast: Contrast) -> tuple[Scores, Array]:
    """The textbook statistic, terms x the contrast's genes."""
    scores, moments = Scores(contrast.design.nuisance, contrast.design.terms, contrast.weights), contrast.moments
    return scores, divide(scores.of(moments.by_term, moments.by_nuisance), np.sqrt(moments.variance))


def _unskew(z: Array, skew: Array) -> Array:
    """Map z to the signed root deviance of a Poisson count with the same skewness.

    A sparse gene in a small group has a long tail on one side only, and the mirror needs both alike.
    """
    long_side, z = skew * z > LEAST_SKEW, z.copy()
    plain, skew = z[long_side], skew[long_side]
    # The count over its mean, less half a count for continuity.
    ratio = np.maximum(1, 1 + skew * plain - skew**2 / 2)
    deviance = np.maximum(0, 2 * (ratio * np.log(ratio) - ratio + 1))
    z[long_side] = np.sign(plain) * np.maximum(np.sqrt(deviance) / np.abs(skew), np.minimum(np.abs(plain), LEAST_ROOT))
    return z


def _raise_exclusive_genes(z: Array, contrast: Contrast) -> None:
    """Judge a gene that a small side has nearly alone by how many of its cells have it, if that says more.

    A few very high and uneven counts look like one outlier to the score test. One outlier is one cell, though.
    """
    sides, total = contrast.sides, contrast.moments.total
    assert sides is not None
    # Being seen depends on depth for some genes and not for others, so expect the larger of the two shares.
    weights = contrast.design.by_side(contrast.weights)
    shares = np.maximum(weights / weights.sum(0), sides.n_cells / sides.n_cells.sum(0))
    side, sign = (1, 1) if contrast.share < 1 / 2 else (0, -1)
    expected = contrast.expected if side else total - contrast.expected
    genes = np.flatnonzero(sides.sums[side].sum(0) > EXCLUSIVE * expected)
    seen = sides.seen[..., genes]
    everywhere = seen.sum((0, 1))
    # Less half a cell, for continuity.
    by_cells = root_deviance(seen[side].sum(0) - 1 / 2, everywhere, shares[side] @ seen.sum(0) / everywhere)
    raised = by_cells > np.maximum(sign * z[genes], CLEARLY_SEEN)
    z[genes[raised]] = sign * by_cells[raised]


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
