"""Ranks without scipy.stats, whose import takes a tenth of a short run of the command."""

import numpy as np

from .types import Array


def ranks_of(values: Array) -> Array:
    """From 1 up. Equal values share the mean of their ranks."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[codes]
