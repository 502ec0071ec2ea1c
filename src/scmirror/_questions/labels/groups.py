"""Divides each half's cells into the groups in which genes are tested: its own clusters, and places."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Codes, Mask
from .clustering import HalfClusters
from .evidence import Found
from .places import Places
from .tree import sides_of


@dataclass(frozen=True)
class Groups:
    """A half's cells come into a group by where they lie, and not by their labels."""

    members: Mask
    """Groups x labels: those that each stands for. Every label is in one. The last group stands for none."""
    beside: Mask
    """Groups x groups: for what is left of a place, the clusters that were taken out of it."""
    of_leaves: list[Codes]
    """For each half."""

    def of_cells(self, half: int, fit: HalfClusters) -> Codes:
        return self.of_leaves[half][fit.leaves]

    def own(self, labels: Mask) -> Mask:
        """The groups that stand for some of these labels, and for no other."""
        groups = (self.members @ labels) & ~(self.members @ ~labels)
        # What is left of a place is not known to differ from the clusters in it.
        return groups & ~(self.beside @ ~groups)

    def around(self, labels: Mask) -> Mask:
        """The labels' own groups; or if they have none, the whole places where they lie."""
        shared = self.members @ labels
        return own if (own := self.own(labels)).any() else shared | (shared @ self.beside)

    def between(self, label_sides: Codes) -> Codes | None:
        """The same sides over the groups; None unless each has a group of its own."""
        group, reference = self.own(label_sides == 1), self.own(label_sides == 0)
        return sides_of(group, reference) if group.any() and reference.any() else None

    def against_others(self, label_sides: Codes) -> Codes | None:
        """Where side 1 lies, against all else that stands for side 0; None if nothing does."""
        inside = self.around(label_sides == 1)
        others = (self.members @ (label_sides == 0)) & ~inside
        return sides_of(inside, others) if others.any() else None

    def against_relatives(self, label_sides: Codes) -> Codes | None:
        """As `against_others`, without what is left of its own place. Beside so few others, its noise would count."""
        left_beside = self.beside @ self.around(label_sides == 1)
        is_left_out = (left_beside @ self.members) & (label_sides == 0)
        return self.against_others(np.where(is_left_out, -1, label_sides))


def group_cells(fits: list[HalfClusters], found: Found, places: Places) -> Groups:
    """A found set keeps its own cluster, unless it has places to itself that hold its cells better."""
    at_places = np.arange(places.of_labels.max() + 1)[:, None] == places.of_labels

    def keeps_cluster(index: int) -> bool:
        own = found.sets[index]
        its_places = at_places @ own
        if (at_places[its_places] & ~own).any():
            return True
        in_cluster = [fit.counts.overlap(own, sets == index) for fit, sets in zip(fits, found.of_leaves, strict=True)]
        in_places = [fit.counts.overlap(own, its_places[at]) for fit, at in zip(fits, places.of_leaves, strict=True)]
        return bool(its_places.sum() == 1 and sum(in_cluster) >= sum(in_places))

    kept = np.flatnonzero([keeps_cluster(index) for index in range(len(found.sets))])
    left = at_places & ~found.sets[kept].any(0)
    in_use = np.flatnonzero(left.any(1))
    members = np.vstack([found.sets[kept], left[in_use], np.zeros(left.shape[1], bool)])
    beside = np.zeros((len(members), len(members)), bool)
    beside[len(kept) : -1, : len(kept)] = at_places[in_use] @ found.sets[kept].T

    of_sets, of_places = np.full(len(found.sets) + 1, -1), np.full(len(at_places), len(members) - 1)
    of_sets[kept], of_places[in_use] = np.arange(len(kept)), len(kept) + np.arange(len(in_use))
    of_leaves = [
        np.where(of_sets[sets] >= 0, of_sets[sets], of_places[at])
        for sets, at in zip(found.of_leaves, places.of_leaves, strict=True)
    ]
    return Groups(members, beside, of_leaves)
