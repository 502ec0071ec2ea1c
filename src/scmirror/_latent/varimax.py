"""Kaiser's (1958) rotation, which turns PCs into axes that each load on few genes."""

import numpy as np

from .._base.types import Array

# Looser than R's varimax: axes of noise never settle, and nothing depends on them.
_TOLERANCE, _MOST_ROUNDS = 1e-4, 40


def varimax(loadings: Array) -> Array:
    """The orthogonal matrix that maximises the variance of the squared `loadings`, genes x axes."""
    rotation, criterion = np.eye(loadings.shape[1], dtype=loadings.dtype), 0.0
    for _ in range(_MOST_ROUNDS):
        rotated = loadings @ rotation
        squares = rotated * rotated
        left, sizes, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(0))))
        rotation, before, criterion = left @ right, criterion, sizes.sum()
        if criterion <= before * (1 + _TOLERANCE):
            break
    return rotation
