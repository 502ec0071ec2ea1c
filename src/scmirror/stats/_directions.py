"""Higher and lower genes as two lists, each of which holds the level by itself."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from ._select import Selection

HIGHER, LOWER, EITHER = 1, -1, 0
SYMMETRIC = 1 / 2
"""A null gene is as often in the two corners where the halves disagree as in the two where they agree. So each of the
latter has half as many false genes as disagree."""
OFF_CENTRE = 1.0
"""Against many other clusters, their markers drag the typical gene, and null genes lean to one side. There each list
is charged with all genes that disagree. With half of them, 30 nested types had an FDR of 0.08."""


@dataclass(frozen=True)
class Directed:
    """The mirror statistics of one comparison, with the direction of each."""

    mirrors: Array
    signs: Array
    """Splits x genes, like `mirrors`: the sign of the two halves' sum."""
    direction: Array
    """For each gene, over all splits: `HIGHER`, `LOWER`, or 0 if it may be in neither list."""
    has_sided_tails: bool = False
    """A gene in the negative tail belongs to one direction, as with a least fold change."""

    def only(self, directions: Array) -> "Directed":
        """With no gene selectable but in its one of `directions`. The negative tail stays whole, to be safe."""
        allowed = (self.direction == directions) & (directions != 0)
        return replace(self, mirrors=self.mirrors * (allowed | (self.mirrors < 0)))

    def towards(self, direction: int) -> Array:
        """The mirror statistics for one list. A gene that agrees on the other direction has 0."""
        if direction == EITHER:
            return self.mirrors
        on_this_side = self.signs == direction
        agrees = self.mirrors > 0
        in_negative_tail = ~agrees & on_this_side if self.has_sided_tails else ~agrees
        counts = in_negative_tail | (agrees & on_this_side & (self.direction == direction))
        return self.mirrors * counts


def directed(
    mirrors: Array, statistics: Array, barred: Array | None = None, *, has_sided_tails: bool = False
) -> Directed:
    """`statistics` is splits x 2 x genes. `barred` has each gene's forbidden direction, or 0."""
    sums = statistics.sum(1, dtype=np.float32)
    direction = np.sign(sums.sum(0, dtype=np.float64))
    if barred is not None:
        direction[direction == barred] = 0
    return Directed(mirrors, np.sign(sums).astype(np.int8), direction.astype(np.int8), has_sided_tails)


@dataclass(frozen=True)
class GeneLists:
    """The lists of one comparison: its higher and its lower genes, or one list of either."""

    by_direction: dict[int, Selection]
    qvalues: Array

    @property
    def selected(self) -> Array:
        return np.any([each.selected for each in self.by_direction.values()], axis=0)

    @property
    def times_chosen(self) -> Array:
        return np.max([each.times_chosen for each in self.by_direction.values()], axis=0)

    @property
    def inclusion_rate(self) -> Array:
        """Each list's rates add up to 1. Weighted by what the splits chose for it, those of all lists do."""
        lists = list(self.by_direction.values())
        chosen = np.array([each.times_chosen.sum(dtype=np.int64) for each in lists])
        return chosen / max(1, chosen.sum()) @ np.array([each.inclusion_rate for each in lists])

    def thresholds(self, direction: int) -> Array:
        return self.by_direction.get(direction, next(iter(self.by_direction.values()))).thresholds
