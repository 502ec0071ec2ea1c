"""Which axes of the halves are one program. It goes by the genes' statistics alone."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._base.types import Array
from .tuning import TUNING


@dataclass(frozen=True)
class Pair:
    """An axis of each half of one split."""

    split: int
    axes: tuple[int, int]
    signs: tuple[int, int]
    """Times these, the two point the same way."""
    agreement: float
    profile: Array
    """Their genes' mean statistics, clipped and scaled to length 1."""

    def turned(self, sign: int) -> "Pair":
        first, second = self.signs
        return Pair(self.split, self.axes, (sign * first, sign * second), self.agreement, sign * self.profile)


def pair_halves(split: int, first: Array, second: Array) -> list[Pair]:
    """From each half's statistics, axes x genes, the axes on which the two agree."""
    first, second = _profiles(first), _profiles(second)
    correlations, pairs = first @ second.T, []
    for one, other in zip(*linear_sum_assignment(np.abs(correlations), maximize=True), strict=True):
        agreement, sign = abs(correlations[one, other]), 1 if correlations[one, other] > 0 else -1
        if agreement >= TUNING.agreement:
            profile = first[one] + sign * second[other]
            pairs.append(Pair(split, (one, other), (1, sign), float(agreement), profile / np.linalg.norm(profile)))
    return pairs


def gather(pairs: list[Pair], n_splits: int) -> list[list[Pair]]:
    """The programs that most splits find, each as at most one pair per split, turned so that its top genes rise."""
    if not pairs:
        return []
    profiles, splits = np.array([each.profile for each in pairs]), np.array([each.split for each in pairs])
    correlations = profiles @ profiles.T
    alike = np.abs(correlations) * (np.abs(correlations) >= TUNING.same_program)
    free, programs = np.ones(len(pairs), bool), []
    while free.any():
        # The pair that is most like one in each other split stands for a program.
        in_splits = np.column_stack([(alike * (free & (splits == split))).max(1) for split in range(n_splits)])
        seed = int((in_splits.sum(1) * free).argmax())
        members = [
            int((alike[seed] * (free & (splits == split))).argmax()) for split in np.flatnonzero(in_splits[seed])
        ]
        if 2 * len(members) > n_splits:
            signs = np.sign(correlations[seed, members]).astype(int)
            skew = ((signs @ profiles[members]) ** 3).sum()
            programs.append(
                [pairs[each].turned(sign if skew > 0 else -sign) for each, sign in zip(members, signs, strict=True)]
            )
        free[members] = False
    return programs


def _profiles(statistics: Array) -> Array:
    """Clipped, centred and scaled to length 1, so that their products are correlations."""
    limits = np.sort(np.abs(statistics), axis=1)[:, -min(TUNING.n_clipped, statistics.shape[1]), None]
    clipped = np.clip(statistics, -limits, limits)
    # Genes with no counts stay at 0, and so change nothing.
    tested = statistics.any(0)
    clipped -= tested * clipped.sum(1, keepdims=True) / max(1, int(tested.sum()))
    return clipped / np.maximum(np.linalg.norm(clipped, axis=1, keepdims=True), np.finfo(np.float32).tiny)
