"""The tree above the states, and the types, which are one cut of it."""

from collections.abc import Iterator

import numpy as np

from ...._association.best_effects import Profiles, best_effects
from ...._association.specific import GroupSums
from ...._base.types import Codes, Mask, Values
from ...._data.nuisance import dense_codes
from ..evidence import Merges
from ..tree import LabelTree
from .thresholds import Thresholds

# Sets whose cells are neighbours less often than this don't touch at all.
_NO_CONTACT = 1e-3


def rough_types(logs: GroupSums, contacts: Values, limits: Thresholds) -> Codes:
    """A type for each label, before any is merged or flagged."""
    types = np.arange(len(contacts))
    sets = _Sets(np.eye(len(contacts), dtype=bool), logs, contacts, limits.type_distance)
    for distance, kept, gone in sets.joins(np.zeros_like(types)):
        if distance >= limits.type_distance:
            break
        types[types == gone] = kept
    return dense_codes(types)


def type_tree(
    merges: Merges,
    logs: GroupSums,
    contacts: Values,
    is_flagged: Mask,
    given: Codes | None,
    limits: Thresholds,
) -> tuple[LabelTree, Codes]:
    """The tree of the labels, and each label's type. `given` are the user's own types.

    The merges come first. Then the two closest sets of states are joined, again and again, and flagged labels last.
    The types are the sets that are left at `limits.type_distance`.
    """
    first, n_labels = merges.tree, merges.tree.n_labels
    states = np.unique(merges.clusters)
    in_states = n_labels + np.flatnonzero((~(first.members[n_labels:] @ ~first.members[states].T)).any(1))
    renumbered = np.arange(len(first.members))
    renumbered[in_states] = n_labels + np.arange(len(in_states))
    children = [(left, right) for left, right in renumbered[first.children[in_states - n_labels]].tolist()]
    heights, nodes = first.heights[in_states - n_labels].tolist(), renumbered[states].tolist()

    members = first.members[states]
    leaders, types = members.argmax(1), dense_codes(merges.clusters)
    kin = np.where(is_flagged, -1, 0) if given is None else given
    sets, height = _Sets(members, logs, contacts * np.outer(~is_flagged, ~is_flagged)), 0.0
    for distance, kept, gone in sets.joins(kin[leaders]):
        # A join can be closer than an earlier one, since contacts add up.
        height = max(height, distance)
        if height < limits.type_distance:
            types[types == gone] = kept
        children.append((nodes[kept], nodes[gone]))
        heights.append(height)
        nodes[kept] = n_labels + len(children) - 1
    return LabelTree.of(children, np.array(heights), first.sizes), dense_codes(types if given is None else given)


class _Sets:
    """Sets of labels, which are joined one pair at a time.

    Their distance is -log10 of the share of the smaller one's neighbours that lie in the other, plus how well the
    five best genes tell them apart. It depends on their cells alone, and not on how those were clustered.
    """

    def __init__(self, members: Mask, logs: GroupSums, contacts: Values, farthest: float = np.inf) -> None:
        """Distances beyond `farthest` need not be exact."""
        self._profiles, self._contacts = Profiles.of(logs, members * logs.n_cells), members @ contacts @ members.T
        self._farthest = farthest

    def joins(self, kin: Codes) -> Iterator[tuple[float, int, int]]:
        """Each join's distance, the set that grows and the one that it takes in.

        Sets of one `kin` join first, and those of -1 last of all, one by one.
        """
        n_sets, kin = len(kin), kin.copy()
        distances, is_left = np.full((n_sets, n_sets), np.inf), kin >= 0
        for own in np.flatnonzero(is_left).tolist():
            others = np.flatnonzero(is_left[:own])
            distances[others, own] = self._distances(own, others)
        kept = int(is_left.argmax())
        while is_left.sum() > 1:
            among_kin = np.where(kin[:, None] == kin, distances, np.inf)
            if np.isinf(among_kin.min()):
                kin[is_left], among_kin = 0, distances
            kept, gone = sorted(divmod(int(among_kin.argmin()), n_sets))
            yield float(among_kin.min()), kept, gone
            self._join(kept, gone)
            is_left[gone], distances[gone], distances[:, gone] = False, np.inf, np.inf
            others = np.flatnonzero(is_left & (np.arange(n_sets) != kept))
            distances[kept, others] = distances[others, kept] = self._distances(kept, others)
        for gone in np.flatnonzero((kin < 0) & (np.arange(n_sets) != kept)).tolist():
            yield float(self._distances(kept, np.array([gone]))[0]), kept, gone

    def _join(self, kept: int, gone: int) -> None:
        profiles, sizes = self._profiles, self._profiles.sizes
        sizes[kept] += sizes[gone]
        for means in (profiles.means, profiles.squares):
            means[kept] += sizes[gone] / sizes[kept] * (means[gone] - means[kept])
        for rows in (self._contacts, self._contacts.T):
            rows[kept], rows[gone] = rows[kept] + rows[gone], 0

    def _distances(self, own: int, others: Codes) -> Values:
        sizes, all_contacts = self._profiles.sizes, np.maximum(1, self._contacts.sum(1))
        theirs, ours = (
            self._contacts[others, own] / all_contacts[others],
            self._contacts[own, others] / all_contacts[own],
        )
        distances = -np.log10(np.where(sizes[others] < sizes[own], theirs, ours) + _NO_CONTACT)
        near = distances < self._farthest
        distances[near] += best_effects(self._profiles[[own]], self._profiles[others[near]])
        return distances
