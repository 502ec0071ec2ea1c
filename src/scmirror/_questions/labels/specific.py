"""The statistics for specific markers: genes that are higher in one set of labels than in each of its rivals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._association import MIN_SIDE, InHalves
from ..._association.specific import GroupSums
from ..._base.types import Codes, Mask, Values
from ..._input.job import Job
from .asked import Tested
from .groups import Groups
from .labelling import MIN_GROUP

# In standard errors. Set on published types: without it, one in eight of a panel's markers was higher elsewhere.
_CLEAR_LEAD = 1

SumsInHalves: TypeAlias = list[tuple[GroupSums, GroupSums]]
"""A pair for each split."""


@dataclass(frozen=True)
class Contest:
    """Sets of labels, of which at most one has a gene as its specific marker."""

    rivals: Mask
    """Rivals x labels."""
    ordinary: dict[int, InHalves]
    """The statistics of some rivals against all the others."""

    @classmethod
    def of(cls, rivals: Mask, rows: Sequence[Tested], statistics: list[InHalves]) -> "Contest":
        """`rows` and their `statistics` are the comparisons of the rivals' level."""
        positions = [np.flatnonzero(rivals @ (row.label_sides == 1)).tolist() for row in rows]
        return cls(rivals, {own[0]: found for own, found in zip(positions, statistics, strict=True) if own and found})


@dataclass(frozen=True)
class Specific:
    owners: Codes
    """For each gene, the rival in which the user's labels show it highest."""
    mirrors: Values
    """Splits x genes."""


def test_specific(
    job: Job, groups: Groups, sums: SumsInHalves, logs: GroupSums, contests: list[Contest]
) -> list[Specific]:
    """`logs` has the sums of the log values in all cells, under the user's labels."""
    entries = [_Entries.of(groups, logs, each.rivals) for each in contests]

    def compare(split: int) -> list[Values]:
        halves = [(each, each.adjusted_exposures()) for each in sums[split]]
        return [_mirrors(own, halves, each.ordinary, split) for own, each in zip(entries, contests, strict=True)]

    in_splits = zip(*job.executor.map(compare, range(len(sums))), strict=True)
    return [Specific(own.owners, np.array(each, np.float16)) for own, each in zip(entries, in_splits, strict=True)]


@dataclass(frozen=True)
class _Entries:
    sets: Mask
    """Sets x groups: where the rivals lie. A place that several share is one set."""
    owners: Codes
    owners_sets: Codes
    """For each gene, like `owners`; -1 if its owner has no group of its own."""
    genes: Sequence[Codes]
    """For each rival, those that it owns."""
    is_clear: Mask
    """For each gene, whether a dot plot of the user's labels shows its lead."""

    @classmethod
    def of(cls, groups: Groups, logs: GroupSums, rivals: Mask) -> "_Entries":
        large, n_genes = np.flatnonzero(rivals @ logs.n_cells >= MIN_GROUP), logs.sums.shape[1]
        if len(large) < 2:
            nobody = np.full(n_genes, -1)
            return cls(np.zeros((0, len(groups.members)), bool), nobody, nobody, [], np.zeros(n_genes, bool))
        sets, positions = np.unique([groups.around(each) for each in rivals[large]], axis=0, return_inverse=True)
        positions = np.where([groups.own(each).any() for each in rivals[large]], positions.ravel(), -1)
        means = logs.rates(rivals[large], logs.adjusted_exposures())
        highest = means.highest()
        genes = [np.flatnonzero(large[highest] == rival) for rival in range(len(rivals))]
        return cls(sets, large[highest], positions[highest], genes, means.least_lead(highest) >= _CLEAR_LEAD)


def _mirrors(
    entries: _Entries, halves: list[tuple[GroupSums, Values]], ordinary: dict[int, InHalves], split: int
) -> Values:
    present = np.all([entries.sets @ sums.n_cells >= MIN_SIDE for sums, _ in halves], axis=0)
    if present.sum() < 2:
        return np.zeros(len(entries.owners))
    positions = np.append(np.where(present, np.cumsum(present) - 1, -1), -1)[entries.owners_sets]
    first, second = (
        np.minimum(
            sums.rates(entries.sets[present], exposures).least_lead(positions),
            _ordinary(ordinary, split, side, entries),
        )
        for side, (sums, exposures) in enumerate(halves)
    )
    mirrors = _mirror(first, second) * (positions >= 0)
    # What the labels don't bear out can't be selected, but it still counts in the negative tail.
    return mirrors * ((mirrors < 0) | entries.is_clear)


def _ordinary(statistics: dict[int, InHalves], split: int, side: int, entries: _Entries) -> Values:
    """Each gene's statistic as an ordinary marker of its owner, which allows for covariates."""
    values = np.full(len(entries.owners), np.inf)
    for owner, in_halves in statistics.items():
        if (own := in_halves[split][side]) is not None:
            values[entries.genes[owner]] = own.values[entries.genes[owner], 0]
    return values


def _mirror(first: Values, second: Values) -> Values:
    """A gene agrees if it leads in both halves, disagrees if it leads in one, and is left out if in neither.

    The smaller statistic gives the size. By their sum, a lucky lead beside a clear loss would fill the negative tail.
    """
    size = np.minimum(2 * np.minimum(np.abs(first), np.abs(second)), np.finfo(np.float16).max)
    return size * (((first > 0) & (second > 0)).astype(np.int8) - ((first > 0) ^ (second > 0)))
