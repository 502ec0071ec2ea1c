"""How one half brings two branches to a common time. Neither its own axis nor the user's column is exact."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from . import tracing

# By judgement: the share of each branch's cells that may lie beyond the range of time that it is said to cover.
_STRAGGLERS = 0.02
# In standard errors of a correlation: the best of five axes of noise stays below this in 99% of halves.
_BEYOND_CHANCE = 3
# With g genes for each cell, the noise along a true axis is about 1 + g, and a PC of noise has (1 + sqrt(g))^2.
# Their ratio lies between 0.5 and 0.6 for g from 0.2 to 5.
_NOISE_PER_WEAK_PC = 0.5


@dataclass(frozen=True)
class Lineage:
    """As one half has it. The `axes` cover its members alone."""

    members: Array
    values: Array
    axes: list[Array]


@dataclass(frozen=True)
class Branches:
    """Each array covers all the half's cells."""

    sides: Array
    """As `at_equal_times` gives them."""
    time: Array
    """In the half's order, at the quantiles that the user's column has in the branch."""
    corrected: Array
    """The same, stretched so that a gene's slope within the branches also holds between them."""

    @property
    def lead(self) -> float:
        """How far the compared cells of one branch are ahead, in standard deviations within a branch."""
        first, second = (self.corrected[self.sides == side] for side in (0, 1))
        if not (len(first) and len(second)) or not (spread := np.sqrt((first.var() + second.var()) / 2)):
            return 0.0
        return float(abs(first.mean() - second.mean()) / spread)


def align(group: Lineage, reference: Lineage, time: Array, fitted: Array, fitted_scores: Array) -> Branches:
    """`fitted` are the places of the cells that the PCs were fitted to, which have `fitted_scores`."""
    spread, corrected = np.full((2, len(time)), np.nan)
    for own, other in ((group, reference), (reference, group)):
        rows = np.flatnonzero(own.members & ~other.members)
        if not len(rows) or not np.isfinite(own.values).any():
            continue
        axis, merit = tracing.closest([each[~other.members[own.members]] for each in own.axes], time[rows])
        rows, axis = rows[np.isfinite(axis)], axis[np.isfinite(axis)]
        if len(rows):
            spread[rows] = corrected[rows] = tracing.spread_like(np.copysign(1, merit) * axis, time[rows])
        # An axis that shows no time has no slope to correct.
        if abs(merit) * np.sqrt(len(rows)) >= _BEYOND_CHANCE:
            corrected[rows] = expected = tracing.regressed(axis, time[rows])
            seen = np.isin(fitted, rows)
            signal = _share_of_signal(corrected[fitted[seen]], fitted_scores[seen])
            # The axis has at least as much signal as it shares with the user's column.
            signal = max(signal, expected.var() / time[rows].var(), np.finfo(float).eps)
            corrected[rows] = expected.mean() + (expected - expected.mean()) / signal
    return Branches(at_equal_times(group.members, reference.members, spread), spread, corrected)


def at_equal_times(group: Array, reference: Array, time: Array) -> Array:
    """1 or 0 for the cells of just one lineage, within the time that both cover, and NaN for others."""
    side = np.where((group != reference) & np.isfinite(time), group, np.nan)
    if not ((side == 0).any() and (side == 1).any()):
        return side * np.nan
    starts, ends = np.transpose([np.quantile(time[side == each], [_STRAGGLERS, 1 - _STRAGGLERS]) for each in (0, 1)])
    return np.where((time >= starts.max()) & (time <= ends.min()), side, np.nan)


def _share_of_signal(axis: Array, scores: Array) -> float:
    """The share of the variance along an axis that is not noise, which the weaker half of the PCs measures.

    Regression removes the noise of the user's column. But the axis is made of the genes, so they follow its noise
    too, and their slopes would come out too steep by this share.
    """
    if len(axis) < 2 or not np.ptp(axis):
        return 1.0
    centred = scores - scores.mean(0, dtype=np.float64)
    along = ((((axis - axis.mean()) / axis.std()) @ centred / len(axis)) ** 2).sum()
    weakest = np.linalg.eigvalsh(centred.T @ centred / len(axis))[: max(1, scores.shape[1] // 2)]
    return float(1 - _NOISE_PER_WEAK_PC * max(0, np.median(weakest)) / along) if along else 1.0
