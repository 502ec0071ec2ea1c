"""Where the halves first meet: a common orientation, each cell's consensus, and the gap between the groups."""

from dataclasses import dataclass, replace

import numpy as np

from .._latent.cluster import assign
from .._types import Array
from ..stats._separation import Direction, Separation, separation
from .half import HalfResult, tested_values
from .latent import Latent
from .plan import Plan
from .splits import Split

Halves = list[tuple[HalfResult, HalfResult]]
# Naming lets labels that were cut from correlated noise tilt two unrelated clusters the same way, slightly.
_LEAST_AUC = 0.75


@dataclass(frozen=True)
class Gap:
    pvalue: float
    agreement: float
    typical: Separation | None
    """The split whose p-value is the median."""
    same_group: tuple[bool, ...] = ()
    """Per split, whether each half's cells of the group lie where the other half's do."""


def oriented(halves: Halves, splits: list[Split], n_rows: int) -> tuple[Halves, Array]:
    """Give a positive sign one meaning in every half, and return each cell's consensus.

    Positive means higher in the smaller group, or rising away from the root. The consensus is 0 or 1,
    or a pseudotime from 0 to 1; NaN for cells in no half.
    """
    # Reversing a pseudotime flips only the odd polynomials, so only they tell the direction.
    odd = np.array([[half.statistics[0, :, ::2].ravel() for half in pair] for pair in halves], np.float64)
    signs = np.ones((len(halves), 2))
    signs[(odd[:, 0] * odd[:, 1]).sum(1) < 0, 1] = -1
    sums = (odd * signs[..., None]).sum(1)
    leading = np.linalg.eigh(sums @ sums.T)[1][:, -1]
    signs[leading * leading[np.abs(leading).argmax()] < 0] *= -1

    consensus = _mean_position(halves, splits, signs, n_rows)
    known = consensus[~np.isnan(consensus)]
    is_time = halves[0][0].latent.is_time
    if is_time:
        backwards = (signs * [[half.root_lean for half in pair] for pair in halves]).sum() > 0
    else:
        backwards = (known > 0).sum() > (known < 0).sum()
    if backwards:
        signs, consensus, known = -signs, -consensus, -known
    if not is_time:
        consensus = np.where(np.isnan(consensus), np.nan, consensus > 0)
    elif len(known):
        consensus = (consensus - known.min()) / (np.ptp(known) or 1)
    return [(_turned(a, s), _turned(b, t)) for (a, b), (s, t) in zip(halves, signs, strict=True)], consensus


def _mean_position(halves: Halves, splits: list[Split], signs: Array, n_rows: int) -> Array:
    total, count = np.zeros(n_rows), np.zeros(n_rows)
    for number, (pair, split) in enumerate(zip(halves, splits, strict=True)):
        for result, half, sign in zip(pair, split, signs[number], strict=True):
            values = result.latent.values
            placed = np.isfinite(values)
            values, rows = values[placed], half.rows[placed]
            if not result.usable[0]:
                continue
            if result.latent.is_time:
                position = (values - values.mean()) / values.std()
            else:
                # Earlier splits weigh a little more, so that a vote is never tied.
                position = (2 * values - 1) * (1 + 1e-3 / np.sqrt(2 + number))
            total[rows] += sign * position
            count[rows] += 1
    return np.divide(total, count, out=np.full(n_rows, np.nan), where=count > 0)


def _turned(half: HalfResult, sign: float) -> HalfResult:
    if sign > 0:
        return half
    statistics, values = half.statistics.copy(), half.latent.values
    statistics[..., ::2] *= -1
    latent = Latent(-values if half.latent.is_time else 1 - values, half.latent.method)
    return replace(half, statistics=statistics, latent=latent)


def gap(halves: Halves, splits: list[Split], plan: Plan, comparison: int) -> Gap:
    """Twice the median of the splits' dip p-values; a split with nothing to project counts as 1."""
    found = [_separation(pair, split, plan, comparison) for pair, split in zip(halves, splits, strict=True)]
    ranked = sorted((result for result in found if result is not None), key=lambda result: result.pvalue)
    same_group = tuple(result is not None and result.auc >= _LEAST_AUC for result in found)
    if not ranked:
        return Gap(np.nan, 0.0, None, same_group)
    pvalue = min(1.0, 2 * np.median([1.0 if result is None else result.pvalue for result in found]))
    agreement = np.median([0.0 if result is None else result.agreement for result in found])
    typical = ranked[min(len(found) // 2, len(ranked) - 1)]
    return Gap(float(pvalue), float(np.clip(agreement, 0, 1)), typical, same_group)


def _separation(pair: tuple[HalfResult, HalfResult], split: Split, plan: Plan, comparison: int) -> Separation | None:
    if not all(result.usable[comparison] for result in pair):
        return None
    values = [tested_values(r.latent, plan, comparison)[half.sample] for r, half in zip(pair, split, strict=True)]
    directions = []
    for result, own, other in zip(pair, values, values[::-1], strict=True):
        fitted, held_out = ~np.isnan(own), ~np.isnan(other)
        if plan.groups is None and not result.latent.is_time:
            # A graph's ragged border tilts the discriminant away from the gap; a flat one does so less.
            own = assign(result.scores[fitted], own[fitted], result.scores)
        directions.append(
            Direction(result.scores[fitted], own[fitted], result.held_out_scores[held_out], other[held_out])
        )
    return separation(directions, groups=not pair[0].latent.is_time)
