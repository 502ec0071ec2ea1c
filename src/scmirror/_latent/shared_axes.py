"""The leading PCs that two halves both find, and where sets of cells lie in them."""

import numpy as np

from .._base.types import Codes, Values
from .._data.nuisance import sum_by

# Keeps a covariance invertible, as a share of its mean variance.
_RIDGE = 1e-6


def least_correlations(first: Values, second: Values) -> Values:
    """For m = 1, 2, ...: the least squared canonical correlation between the top m PCs of two embeddings.

    Both are the same cells x PCs. It is high only if the two span the same space, which takes a gap in the eigenvalues.
    """
    n_pcs = min(first.shape[1], second.shape[1], len(first) - 1)
    # The first m columns of Q span the first m of the scores.
    one, other = (np.linalg.qr((each - each.mean(0))[:, :n_pcs].astype(np.float64))[0] for each in (first, second))
    cosines = one.T @ other
    return np.array([np.linalg.svd(cosines[:m, :m], compute_uv=False)[-1] ** 2 for m in range(1, n_pcs + 1)])


def whitening_within(points: Values, groups: Codes, n_groups: int) -> tuple[Values, Values]:
    """The matrix that makes distances Mahalanobis's within the groups, and the groups' centres times it."""
    sizes = np.bincount(groups, minlength=n_groups)
    centres = sum_by(groups, points, n_groups) / np.maximum(1, sizes)[:, None]
    within = points - centres[groups]
    covariance = within.T @ within / max(1, len(points) - int(np.count_nonzero(sizes)))
    covariance.flat[:: len(covariance) + 1] += _RIDGE * covariance.diagonal().mean() or 1
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return whitening, centres @ whitening
