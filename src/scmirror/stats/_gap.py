"""The test for a gap: one half draws a line between two groups, and the other half's cells are laid along it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from ._valley import valley

# The fewest cells that give a side a direction or a median.
_FEWEST = 2


@dataclass(frozen=True)
class Line:
    """Held-out cells, from the reference's median at 0 to the group's at 1."""

    position: Array
    side: Array
    """1 for the group, 0 for the reference, and -1 for other cells that may lie between; or a pseudotime."""
    weights: Array

    @classmethod
    def of(cls, position: Array, side: Array, weights: Array) -> "Line | None":
        reference, group = position[side == 0], position[side == 1]
        if min(len(reference), len(group)) < _FEWEST:
            return None
        low, high = _median(reference), _median(group)
        return cls((position - low) / (high - low or 1), side, weights)


@dataclass(frozen=True)
class Gaps:
    """What each split shows. One with nothing to lay out has 1 for both."""

    pvalues: Array
    depths: Array
    is_drawn: Array
    typical: Line | None
    """Of the split whose p-value is the median, in order."""


def discriminant(points: Array, sides: Array) -> Array | None:
    """Fisher's, drawn towards the line between the centroids as far as the cells are too few for their covariance.

    It points from side 0 to side 1, and other points play no part.
    """
    reference, group = (points.compress(sides == side, axis=0).astype(np.float64) for side in (0, 1))
    if (fewest := min(len(reference), len(group))) < _FEWEST:
        return None
    centres = reference.sum(0) / len(reference), group.sum(0) / len(group)
    within = np.concatenate([reference - centres[0], group - centres[1]])
    covariance = within.T @ within / len(within)
    covariance.flat[:: len(covariance) + 1] += (covariance.trace() or 1.0) / fewest
    return np.linalg.solve(covariance, centres[1] - centres[0]).astype(points.dtype)


def gaps(splits: Sequence[Sequence[Line | None]], deepest: float) -> Gaps:
    """Pool the two directions of each split, and look for a valley."""
    pvalues, depths, lines = np.ones(len(splits)), np.ones(len(splits)), {}
    for number, pair in enumerate(splits):
        if parts := [(each.position, each.side, each.weights) for each in pair if each is not None]:
            lines[number] = line = Line(*(np.concatenate(each) for each in zip(*parts, strict=True)))
            found = valley(line.position, line.weights / line.weights.min(), deepest)
            pvalues[number], depths[number] = found.pvalue, found.depth
    is_drawn = np.array([number in lines for number in range(len(splits))], bool)
    if not lines:
        return Gaps(pvalues, depths, is_drawn, None)
    line = lines[sorted(lines, key=lambda number: (pvalues[number], depths[number]))[len(lines) // 2]]
    order = np.argsort(line.position)
    order = order[line.side[order] != -1]
    return Gaps(pvalues, depths, is_drawn, Line(line.position[order], line.side[order], line.weights[order]))


def over_splits(pvalues: Array) -> Array:
    """Twice the median along the last axis, which is a p-value however the splits depend on each other."""
    return np.minimum(1, 2 * np.median(pvalues, axis=-1))


def _median(values: Array) -> float:
    """numpy's takes several times as long for a few hundred values."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
