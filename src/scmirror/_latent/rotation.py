"""Rotations that turn PCs into axes that each load on few genes."""

import numpy as np

from .._base.types import Array

# Looser than R's varimax: axes of noise never settle, and nothing depends on them.
_TOLERANCE, _MOST_ROUNDS = 1e-4, 40
# Set on planted programs: with 2, correlated ones mix, and with 4, those that share genes lose some.
_POWER = 3


def promax(loadings: Array) -> Array:
    """The matrix that turns uncorrelated scores into those of Hendrickson and White's (1964) oblique axes.

    Programs are active together. Axes that must be uncorrelated would each take in the other programs' genes.
    """
    rotation = varimax(loadings)
    rotated = (loadings @ rotation).astype(np.float64)
    to_target = np.linalg.lstsq(rotated, rotated * np.abs(rotated) ** (_POWER - 1))[0]
    to_scores = np.linalg.pinv(to_target / np.linalg.norm(to_target, axis=0)).T
    return rotation @ (to_scores / np.linalg.norm(to_scores, axis=0)).astype(rotation.dtype)


def varimax(loadings: Array) -> Array:
    """Kaiser's (1958) orthogonal matrix, which maximises the variance of the squared `loadings`, genes x axes."""
    rotation, criterion = np.eye(loadings.shape[1], dtype=loadings.dtype), 0.0
    for _ in range(_MOST_ROUNDS):
        rotated = loadings @ rotation
        squares = rotated * rotated
        left, sizes, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(0))))
        rotation, before, criterion = left @ right, criterion, sizes.sum()
        if criterion <= before * (1 + _TOLERANCE):
            break
    return rotation
