"""The tree above the states, and the types, which are one cut of it."""

from collections.abc import Iterator

import numpy as np

from ...._association.specific import GroupSums
from ...._base.types import Codes, Mask, Values
from ...._data.nuisance import dense_codes
from ..evidence import Merges
from ..tree import LabelTree
from .thresholds import Thresholds

# As many as a biologist reads of a marker list.
_N_GENES = 5
# In standard errors: about what the best of thousands of genes shows by chance, and no more.
_BY_CHANCE = 2
# Sets whose cells are neighbours less often than this don't touch at all.
_NO_CONTACT = 1e-3
# By judgement: a gene whose mean log value is below this in every label tells none apart.
_FAINT_GENE = 0.05


def rough_types(logs: GroupSums, contacts: Values, limits: Thresholds, *, has_counts: bool) -> Codes:
    """A type for each label, before any is merged or flagged."""
    types = np.arange(len(contacts))
    sets = _Sets(np.eye(len(contacts), dtype=bool), logs, contacts, has_counts, limits.type_distance)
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
    *,
    has_counts: bool,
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
    sets, height = _Sets(members, logs, contacts * np.outer(~is_flagged, ~is_flagged), has_counts), 0.0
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

    def __init__(
        self, members: Mask, logs: GroupSums, contacts: Values, has_counts: bool, farthest: float = np.inf
    ) -> None:
        """Distances beyond `farthest` need not be exact."""
        member = members.astype(np.float32)
        is_seen = (np.abs(logs.sums) >= _FAINT_GENE * logs.n_cells[:, None]).any(0)
        self._sizes, self._contacts = members @ logs.n_cells, member @ contacts @ member.T
        self._means, self._squares = (
            (members @ each[:, is_seen] / self._sizes[:, None]).astype(np.float32) for each in (logs.sums, logs.squares)
        )
        self._has_counts, self._farthest = has_counts, farthest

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
        share = self._sizes[gone] / (self._sizes[kept] + self._sizes[gone])
        for each in (self._means, self._squares):
            each[kept] += share * (each[gone] - each[kept])
        self._sizes[kept] += self._sizes[gone]
        for rows in (self._contacts, self._contacts.T):
            rows[kept], rows[gone] = rows[kept] + rows[gone], 0

    def _distances(self, own: int, others: Codes) -> Values:
        sizes, all_contacts = self._sizes, np.maximum(1, self._contacts.sum(1))
        theirs, ours = (
            self._contacts[others, own] / all_contacts[others],
            self._contacts[own, others] / all_contacts[own],
        )
        distances = -np.log10(np.where(sizes[others] < sizes[own], theirs, ours) + _NO_CONTACT)
        if (near := distances < self._farthest).any() and self._means.size:
            by_chance = _BY_CHANCE * np.sqrt(1 / sizes[own] + 1 / sizes[others[near]])
            distances[near] += np.maximum(0, self._best_effects(own, others[near]) - by_chance)
        return distances

    def _best_effects(self, own: int, others: Codes) -> Values:
        """The mean Cohen's d of the best genes. As in the marker score, one that only shifts counts for less."""
        ours, theirs = self._means[own], self._means[others]
        variances = (self._squares[own] - ours**2 + self._squares[others] - theirs**2) / 2
        changes = np.abs(ours - theirs)
        squares = changes**2 / np.maximum(variances, 1e-6)
        if self._has_counts:
            squares *= changes / np.maximum(np.maximum(ours, theirs), 1e-9)
        n_best = min(_N_GENES, squares.shape[1])
        return np.sqrt(np.partition(squares, -n_best, axis=1)[:, -n_best:]).mean(1)
