"""How one half brings two branches to a common time. Neither its own axis nor the user's column is exact."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from ..._base.types import Array
from ..._data.nuisance import Nuisance
from ..axis import Embedded
from . import tracing

# By judgement: the share of each branch's cells that may lie beyond the range of time that it is said to cover.
_STRAGGLERS = 0.02
# In standard errors of a correlation: the best of five axes of noise stays below this in 99% of halves.
_BEYOND_CHANCE = 3
# With g genes for each cell, the noise along a true axis is about 1 + g, and a PC of noise has (1 + sqrt(g))^2.
# Their ratio lies between 0.5 and 0.6 for g from 0.2 to 5.
_NOISE_PER_WEAK_PC = 0.5
# A share this small is rounding error.
_NOTHING_LEFT = 1e-6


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
    """In the half's order, at the ranks that the user's column has in the branch."""
    corrected: Array
    """The same, stretched so that a gene's slope within the branches also holds between them."""

    @property
    def lead(self) -> float:
        """How far the compared cells of one branch are ahead, in standard deviations within a branch."""
        first, second = (self.corrected[self.sides == side] for side in (0, 1))
        if not (len(first) and len(second)) or not (spread := np.sqrt((first.var() + second.var()) / 2)):
            return 0.0
        return float(abs(first.mean() - second.mean()) / spread)


def align(group: Lineage, reference: Lineage, time: Array, half: Embedded) -> Branches:
    spread, corrected, ranks = np.full((3, len(time)), np.nan)
    # On a scale with a long tail, a few cells would set a branch's mean.
    off_trunk = group.members != reference.members
    ranks[off_trunk] = rankdata(time[off_trunk])
    for own, other in ((group, reference), (reference, group)):
        rows = np.flatnonzero(own.members & ~other.members)
        if not len(rows) or not np.isfinite(own.values).any():
            continue
        axes = [each[~other.members[own.members]] for each in own.axes]
        spread[rows], corrected[rows] = _own_times(axes, ranks[rows], rows, half)
    return Branches(at_equal_times(group.members, reference.members, spread), spread, corrected)


def _own_times(axes: list[Array], time: Array, rows: Array, half: Embedded) -> tuple[Array, Array]:
    """The two times of one branch's cells: what batches and covariates predict, plus what an axis adds to that."""
    nuisance = half.cells.nuisance.within(rows)[0]
    rest = _without(nuisance, time)
    axis, merit = tracing.closest([_without(nuisance, each) for each in axes], rest)
    spread, corrected = np.full((2, len(rows)), np.nan)
    if not (reached := np.isfinite(axis)).any():
        return spread, corrected
    axis, time, rest, rows = (each[reached] for each in (axis, time, rest, rows))
    order = time - rest + (merit * rest.std() * axis / axis.std() if merit else 0)
    spread[reached] = corrected[reached] = tracing.spread_like(order, time)
    # An axis that shows no time has no slope to correct.
    if abs(merit) * np.sqrt(len(rows)) >= _BEYOND_CHANCE:
        expected = tracing.regressed(axis, rest)
        _, seen, fitted = np.intersect1d(rows, half.fitted, return_indices=True)
        signal = _share_of_signal(expected[seen], half.embedding.scores[fitted])
        # The axis has at least as much signal as it shares with the user's column.
        corrected[reached] = time - rest + expected / max(signal, expected.var() / rest.var(), _NOTHING_LEFT)
    return spread, corrected


def _without(nuisance: Nuisance, values: Array) -> Array:
    """Residuals; NaN where the values are not finite, and 0 if only rounding error is left."""
    if not (known := np.isfinite(values)).any():
        return np.full(len(values), np.nan)
    filled = np.where(known, values, values[known].mean()).astype(np.float64)
    rest = nuisance.remove(filled[:, None])[:, 0]
    return np.where(known, rest * (rest.std() > _NOTHING_LEFT * filled.std() > 0), np.nan)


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
