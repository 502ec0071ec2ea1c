"""Which sets of labels can be compared at all. That follows from `obs`, with no look at a gene."""

from dataclasses import dataclass, replace

import numpy as np

from ..._association import MIN_SIDE
from ..._association.contrast import free_share
from ..._base.types import Array
from ..._data.cells import Cells
from ..._data.nuisance import Nuisance
from ..._engine.splits import Split
from .labelling import MIN_GROUP, Labelling


@dataclass(frozen=True)
class Confounding:
    """All by judgement."""

    fair_share: float = 0.1
    """A batch holds a fair number of a label's cells if it has this share of what an even spread would give it."""
    fewest: int = 2
    several: int = 5
    """It needs the first number of cells at least, and the second where an even spread gives as many."""
    least_free_share: float = 0.05
    """Below this share of its variance, a comparison is a covariate by another name."""


CONFOUNDING = Confounding()


@dataclass(frozen=True)
class Untestable:
    """Empty if the comparison can be made."""

    reason: str = ""
    remark: str = ""


@dataclass(frozen=True)
class Design:
    """How the labels fall into the halves and the batches. A set of labels is a mask."""

    labels: Array
    """Of the cells."""
    nuisance: Nuisance
    sizes: Array
    in_halves: Array
    """Splits x 2 x labels: the cells."""
    in_batches: Array
    """Labels x batches: the cells, where they are a fair number."""
    against_rest: list[Untestable]

    @classmethod
    def of(cls, labelling: Labelling, cells: Cells, splits: list[Split]) -> "Design":
        labels, sizes, batches = labelling.codes[cells.rows], labelling.sizes, cells.nuisance.strata
        in_halves = [
            [np.bincount(labelling.codes[half.rows], minlength=len(sizes)) for half in split] for split in splits
        ]
        fair = fair_numbers(labels, batches)
        # A label that is spread too thinly to have a fair number anywhere counts wherever it has cells.
        in_batches = np.where(2 * fair.sum(1, keepdims=True) > sizes[:, None], fair, 0)
        np.add.at(in_batches, (labels, batches), (in_batches.sum(1) == 0)[labels])
        design = cls(labels, cells.nuisance, sizes, np.array(in_halves), in_batches, [])
        return replace(design, against_rest=design._each_against_rest())

    @property
    def testable(self) -> Array:
        return np.array([not each.reason for each in self.against_rest])

    @property
    def confounded(self) -> Array:
        return np.array([each.reason == "confounded" for each in self.against_rest])

    def between(self, group: Array, other: Array) -> Untestable:
        for side in (group, other):
            if all(self.against_rest[label].reason for label in np.flatnonzero(side)):
                return self.against_rest[int((self.sizes * side).argmax())]
        return self._against(group, other, other)

    def comparable(self, sets: Array, others: Array) -> Array:
        """Sets x others: whether they have a batch in common."""
        return (sets @ self.in_batches) @ (others @ self.in_batches).T > 0

    def _each_against_rest(self) -> list[Untestable]:
        if len(self.sizes) == 1:
            return [Untestable("alone", "These cells have no reproducible subclusters.")]
        # A batch with most of the cells is the standard for the others, and needs none itself.
        is_standard = 2 * np.bincount(self.nuisance.strata) > len(self.labels)
        is_local = ((self.in_batches > 0).sum(1) == 1) & ~self.in_batches[:, is_standard].any(1)
        # What a label of one batch is set against must show what that batch is like.
        singles = np.eye(len(self.sizes), dtype=bool)
        return [self._against(own, ~own, ~own & ~(is_local & is_local[own])) for own in singles]

    def _against(self, group: Array, other: Array, witnesses: Array) -> Untestable:
        """`witnesses` are the labels that can show the effect of the group's batches."""
        for who, size in (("Too small", self.sizes @ group), ("The rest is too small", self.sizes @ other)):
            if size < MIN_GROUP:
                return Untestable("small", f"{who} to test: it has {size} of the {MIN_GROUP} cells needed.")
        smaller_side = np.minimum(self.in_halves @ group, self.in_halves @ other)
        n_lacking, n_splits = (smaller_side < MIN_SIDE).any(1).sum(), len(self.in_halves)
        if 2 * n_lacking >= n_splits:
            return Untestable(
                "small",
                f"Not tested: in {n_lacking} of {n_splits} splits, a half has fewer than {MIN_SIDE} cells of the "
                "cluster or its reference, as when a cluster lies within one unit of split_by.",
            )
        in_shared_batches = np.minimum(group @ self.in_batches, witnesses @ self.in_batches).sum()
        if in_shared_batches < 2 * MIN_SIDE or self._follows_covariates(group, other):
            return Untestable(
                "confounded",
                "Not tested: it is confounded with a batch or covariate.",
            )
        return Untestable()

    def _follows_covariates(self, group: Array, other: Array) -> bool:
        """Whether the numeric covariates leave next to nothing of the comparison."""
        if not self.nuisance.numeric.size:
            return False
        compared = (group | other)[self.labels]
        nuisance, term = self.nuisance.within(compared)[0], 1.0 * group[self.labels[compared], None]
        return free_share(nuisance, term) < CONFOUNDING.least_free_share


def fair_numbers(labels: Array, batches: Array) -> Array:
    """Labels x batches: the cells, or 0 where they are too few to count."""
    table = np.zeros((labels.max() + 1, batches.max() + 1), int)
    np.add.at(table, (labels, batches), 1)
    even = np.outer(table.sum(1), table.sum(0)) / table.sum()
    needed = np.maximum(CONFOUNDING.fair_share * even, np.clip(even, CONFOUNDING.fewest, CONFOUNDING.several))
    holds_most = table > table.sum(1)[:, None] / 2
    return table * ((table >= needed) | holds_most)
