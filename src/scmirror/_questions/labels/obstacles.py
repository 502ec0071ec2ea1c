"""What keeps two sets of labels from being compared at all. It follows from `obs`, with no look at a gene."""

from dataclasses import dataclass

import numpy as np

from ..._association import MIN_SIDE
from ..._association.contrast import free_share
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.splits import Split
from .labelling import MIN_GROUP, Labelling

# By judgement: a batch holds a fair number of a label's cells if it has this share of what an even spread would give
# it. It needs the second number at least, and the last where an even spread gives as many.
_FAIR_SHARE, _FEWEST, _SEVERAL = 0.1, 2, 5
# By judgement: below this share of its variance, a comparison is a covariate by another name.
_LEAST_FREE_SHARE = 0.05


@dataclass(frozen=True)
class Obstacle:
    reason: str = ""
    remark: str = ""


def fair_numbers(labels: Array, batches: Array) -> Array:
    """Labels x batches: the cells, or 0 where they are a few strays."""
    table = np.zeros((labels.max() + 1, batches.max() + 1), int)
    np.add.at(table, (labels, batches), 1)
    even = np.outer(table.sum(1), table.sum(0)) / table.sum()
    return table * (
        (table >= np.maximum(_FAIR_SHARE * even, np.clip(even, _FEWEST, _SEVERAL)))
        | (table > table.sum(1)[:, None] / 2)
    )


class Obstacles:
    def __init__(self, labelling: Labelling, cells: Cells, splits: list[Split]) -> None:
        self._cells, self._labels, self._sizes = cells, labelling.codes[cells.rows], labelling.sizes
        n_labels = len(self._sizes)
        self._in_halves = np.array(
            [[np.bincount(labelling.codes[half.rows], minlength=n_labels) for half in split] for split in splits]
        )
        strata = cells.nuisance.strata
        fair = fair_numbers(self._labels, strata)
        # A label that is spread too thinly to have a home is at home wherever it has cells.
        self._homes = np.where(2 * fair.sum(1, keepdims=True) > self._sizes[:, None], fair, 0)
        np.add.at(self._homes, (self._labels, strata), (self._homes.sum(1) == 0)[self._labels])
        # A batch with most of the cells is the standard for the others, and needs none itself.
        is_local = ((self._homes > 0).sum(1) == 1) & ~self._homes[:, 2 * np.bincount(strata) > len(strata)].any(1)
        # What a label of one batch is set against must show what that batch is like.
        self.against_rest = [
            self._against(own, ~own, ~own & ~(is_local & is_local[own])) for own in np.eye(n_labels, dtype=bool)
        ]
        if n_labels == 1:
            self.against_rest = [Obstacle("alone", "The halves confirm no way to divide these cells.")]
        self.testable = np.array([not each.reason for each in self.against_rest])

    def between(self, group: Array, other: Array) -> Obstacle:
        """Of two masks over the labels."""
        for side in (group, other):
            if not self.testable[side].any():
                return self.against_rest[int((self._sizes * side).argmax())]
        return self._against(group, other, other)

    def comparable(self, sets: Array, others: Array) -> Array:
        """Sets x others: whether they have a batch in common."""
        return (sets @ self._homes) @ (others @ self._homes).T > 0

    def overlap(self, group: Array, other: Array) -> float:
        """Of the two sets' distributions over the batches, from 0 to 1."""
        counts = np.array([group, other]) @ self._homes
        return float((counts / np.maximum(1, counts.sum(1, keepdims=True))).min(0).sum())

    def _against(self, group: Array, other: Array, witnesses: Array) -> Obstacle:
        for who, size in (("Too small", self._sizes @ group), ("The rest is too small", self._sizes @ other)):
            if size < MIN_GROUP:
                return Obstacle("small", f"{who} to split: {size} of the {MIN_GROUP} cells needed.")
        lacking = (np.minimum(self._in_halves @ group, self._in_halves @ other) < MIN_SIDE).any(1).sum()
        if 2 * lacking >= len(self._in_halves):
            return Obstacle(
                "small",
                f"Not tested: in {lacking} of {len(self._in_halves)} splits a half has under {MIN_SIDE} cells of one "
                "side, as when a cluster lies within one unit of split_by.",
            )
        if np.minimum(group @ self._homes, witnesses @ self._homes).sum() < 2 * MIN_SIDE or self._follows(group, other):
            return Obstacle(
                "confounded",
                "Not tested: it coincides with a batch or covariate, so their effects can't be told apart.",
            )
        return Obstacle()

    def _follows(self, group: Array, other: Array) -> bool:
        """Whether the numeric covariates leave next to nothing of the comparison."""
        if not self._cells.nuisance.numeric.size:
            return False
        compared = (group | other)[self._labels]
        nuisance, term = self._cells.nuisance.within(compared)[0], 1.0 * group[self._labels[compared], None]
        return free_share(nuisance, term) < _LEAST_FREE_SHARE
