"""Which clusters lie beside each other, and the map that holds the evidence on them."""

from dataclasses import replace

import numpy as np

from ..._base.types import Array
from . import decide
from .evidence import ClusterMap, Found, Link, Merges, Pairs
from .labelling import MIN_GROUP
from .measure import MEASURING, Measured, measure_pairs
from .tree import LabelTree, sides_of


def draw_map(
    measured: Measured,
    pairs: Pairs,
    merges: Merges,
    found: Found,
    tree: LabelTree,
    types: Array,
    limits: decide.Thresholds,
) -> ClusterMap:
    """Without gaps and genes, which take passes over the matrix."""
    design, neighbors = measured.design, _neighbor_sides(measured, merges, found, tree)
    pairs = measure_pairs(measured, pairs, [*tree.join_sides, *neighbors], limits)
    return ClusterMap(
        sizes=design.sizes,
        distances=measured.distances,
        untestable=[each.reason for each in design.against_rest],
        flags=measured.flags,
        merges=merges,
        tree=tree,
        types=types,
        found=found,
        joins=[Link(sides, _ends(measured.distances, sides), pairs[sides]) for sides in tree.join_sides],
        neighbors=links(measured, pairs, found, neighbors, limits),
    )


def links(
    measured: Measured, pairs: Pairs, found: Found, all_sides: list[Array], limits: decide.Thresholds
) -> list[Link]:
    found_sets = {each.tobytes() for each in _testable_sets(measured, found)}

    def link(sides: Array) -> Link:
        both_found = not pairs[sides].untestable and all((sides == side).tobytes() in found_sets for side in (0, 1))
        ends = _ends(measured.distances, _dominant_only(sides, measured.design.sizes, limits))
        return Link(sides, ends, replace(pairs[sides], both_found=both_found))

    return [link(sides) for sides in all_sides]


def closest(measured: Measured, cluster_map: ClusterMap, own: Array) -> int | None:
    """The nearest other label in the smallest subtree around some labels that has one; None if there is none at all.

    It is sound, large enough to be tested, and shares a batch with them, as far as any is.
    """
    sizes, tree, is_sound = cluster_map.sizes, cluster_map.tree, ~own & ~cluster_map.is_flagged
    comparable = measured.design.comparable(own[None], np.eye(len(sizes)))[0]
    subtrees, distances = tree.members[~(~tree.members @ own)], measured.distances[own].min(0)
    for wanted in (is_sound & (sizes >= MIN_GROUP) & comparable, is_sound & (sizes >= MIN_GROUP), is_sound):
        if len(around := subtrees[subtrees @ wanted]):
            return int(np.where(around[0] & wanted, distances, np.inf).argmin())
    return None


def set_distances(distances: Array, sets: Array, others: Array) -> Array:
    """Sets x others: the distance of their closest labels."""
    to_labels = np.array([distances[own].min(0) for own in sets]).reshape(len(sets), len(distances))
    return np.array([to_labels[:, own].min(1) for own in others]).T.reshape(len(sets), len(others))


def _neighbor_sides(measured: Measured, merges: Merges, found: Found, tree: LabelTree) -> list[Array]:
    """What the halves find is held against its neighbours, also across each join; all else against its nearest.

    A flagged label is nobody's neighbour.
    """
    design, is_flagged, sets = measured.design, measured.is_flagged, _testable_sets(measured, found)
    flagged, sets = sets[sets @ is_flagged], sets[~(sets @ is_flagged)]
    distances = np.where(design.comparable(sets, sets), set_distances(measured.distances, sets, sets), np.inf)
    places = _nearest_unblocked(distances)
    places |= _most_in_contact(np.where(np.isfinite(distances), sets @ measured.contacts @ sets.T, 0))
    for sides in tree.join_sides:
        on_right, on_left = (~(sets & (sides != side)).any(1) for side in (0, 1))
        across = np.where(np.outer(on_right, on_left), distances, np.inf)
        if np.isfinite(across).any():
            first, second = sorted(np.unravel_index(across.argmin(), across.shape))
            places.add((int(first), int(second)))
    pairs = [(sets[first], sets[second]) for first, second in sorted(places)]

    states = merges.tree.members[np.unique(merges.clusters[design.testable])]
    for own, others in ((flagged, sets), (states, states[~(states @ is_flagged)])):
        between = np.where(own @ others.T, np.inf, set_distances(measured.distances, own, others))
        pairs += [
            (each, others[row.argmin()]) for each, row in zip(own, between, strict=True) if np.isfinite(row).any()
        ]
    return list({frozenset(each.tobytes() for each in pair): sides_of(*pair) for pair in pairs}.values())


def _nearest_unblocked(distances: Array) -> set[tuple[int, int]]:
    """Each one's few nearest, unless another lies between them, as in a Gabriel graph."""
    squares, pairs = distances.astype(float) ** 2, set()
    np.fill_diagonal(squares, np.inf)
    for own, row in enumerate(squares):
        for other in np.argsort(row, kind="stable")[: MEASURING.n_neighbors].tolist():
            if np.isfinite(row[other]) and not (row + squares[other] < row[other]).any():
                pairs.add((min(own, other), max(own, other)))
    return pairs


def _most_in_contact(contacts: Array) -> set[tuple[int, int]]:
    """The core of a continuum lies in no direction, so it is nobody's nearest, though it touches all the rest."""
    others = contacts * ~np.eye(len(contacts), dtype=bool)
    partners = [(own, int(row.argmax())) for own, row in enumerate(others) if row.any()]
    return {(min(pair), max(pair)) for pair in partners}


def _testable_sets(measured: Measured, found: Found) -> Array:
    return found.sets[found.sets @ measured.design.testable]


def _dominant_only(sides: Array, sizes: Array, limits: decide.Thresholds) -> Array:
    """A label that dominates its side stands for it."""
    kept = [(sides == side) & (sizes >= limits.dominant * (sizes @ (sides == side))) for side in (1, 0)]
    return sides_of(*(own if own.any() else sides == side for own, side in zip(kept, (1, 0), strict=True)))


def _ends(distances: Array, sides: Array) -> tuple[int, int]:
    group, reference = np.flatnonzero(sides == 1), np.flatnonzero(sides == 0)
    row, column = divmod(int(distances[np.ix_(group, reference)].argmin()), len(reference))
    return int(group[row]), int(reference[column])
