"""A z-score for a binomial count that stays true far into the tail."""

import numpy as np
from scipy.special import rel_entr

from .._base.types import Array

# Keeps the deviance finite where a side expects nothing.
_LEAST_SHARE = 1e-9


def root_deviance(count: Array, total: Array, share: Array) -> Array:
    """Positive where `count` is more than its `share` of `total`."""
    expected = total * np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    deviance = 2 * (rel_entr(count, expected) + rel_entr(np.maximum(0, total - count), total - expected))
    return np.sign(count - expected) * np.sqrt(np.maximum(0, deviance))
