"""Which clusters lie beside each other, and the map that holds the evidence on them."""

from dataclasses import replace

import numpy as np

from ..._base.types import Array
from . import decide
from .evidence import ClusterMap, Found, Link, Merges, Pairs
from .labelling import MIN_GROUP
from .measure import MEASURING, Measured, measure_pairs
from .tree import sides_of


def draw_map(measured: Measured, pairs: Pairs, merges: Merges, found: Found, limits: decide.Thresholds) -> ClusterMap:
    """Without gaps and genes, which take passes over the matrix."""
    design, neighbors = measured.design, _neighbor_sides(measured, merges, found, limits)
    pairs = measure_pairs(measured, pairs, neighbors, limits)
    return ClusterMap(
        sizes=design.sizes,
        distances=measured.distances,
        untestable=[each.reason for each in design.against_rest],
        merges=merges,
        found=found,
        joins=[Link(sides, _ends(measured.distances, sides), pairs[sides]) for sides in merges.tree.join_sides],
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


def nearest(measured: Measured, cluster_map: ClusterMap, label: int, limits: decide.Thresholds) -> int:
    """Among the labels that can be tested; in its own merged cluster if it has one, and found if it is."""
    sizes, own, found = cluster_map.sizes, cluster_map.merges.members(label), cluster_map.found
    is_other = np.arange(len(sizes)) != label
    comparable = measured.design.comparable(own[None], np.eye(len(sizes)))[0]
    found_too = found.sets.any(0) & decide.is_found(found.matches[label, 0], limits)
    for preferred in (own, comparable & found_too, comparable, True):
        if (candidates := is_other & (sizes >= MIN_GROUP) & preferred).any():
            return int(np.where(candidates, measured.distances[label], np.inf).argmin())
    return int((sizes * is_other).argmax())


def set_distances(distances: Array, sets: Array, others: Array) -> Array:
    """Sets x others: the distance of their closest labels."""
    to_labels = np.array([distances[own].min(0) for own in sets]).reshape(len(sets), len(distances))
    return np.array([to_labels[:, own].min(1) for own in others]).T.reshape(len(sets), len(others))


def _neighbor_sides(measured: Measured, merges: Merges, found: Found, limits: decide.Thresholds) -> list[Array]:
    """What the halves find is held against its neighbours, also across each join; all else against its nearest."""
    design, sets = measured.design, _testable_sets(measured, found)
    distances = np.where(design.comparable(sets, sets), set_distances(measured.distances, sets, sets), np.inf)
    places = _nearest_unblocked(distances, sets @ design.sizes, 1 - limits.dominant)
    places |= _most_in_contact(np.where(np.isfinite(distances), sets @ measured.contacts @ sets.T, 0))
    for sides in merges.tree.join_sides:
        on_right, on_left = (~(sets & (sides != side)).any(1) for side in (0, 1))
        across = np.where(np.outer(on_right, on_left), distances, np.inf)
        if np.isfinite(across).any():
            first, second = sorted(np.unravel_index(across.argmin(), across.shape))
            places.add((int(first), int(second)))
    pairs = [(sets[first], sets[second]) for first, second in sorted(places)]

    clusters = merges.tree.members[np.unique(merges.clusters[design.testable])]
    if len(clusters) > 1:
        between = set_distances(measured.distances, clusters, clusters)
        np.fill_diagonal(between, np.inf)
        pairs += zip(clusters, clusters[between.argmin(1)], strict=True)
    return list({frozenset(each.tobytes() for each in pair): sides_of(*pair) for pair in pairs}.values())


def _nearest_unblocked(distances: Array, sizes: Array, least_share: float) -> set[tuple[int, int]]:
    """Each one's few nearest, unless another lies between them, as in a Gabriel graph.

    A far smaller one, such as a few doublets, stands in nobody's way.
    """
    squares, pairs = distances.astype(float) ** 2, set()
    np.fill_diagonal(squares, np.inf)
    for own, row in enumerate(squares):
        for other in np.argsort(row, kind="stable")[: MEASURING.n_neighbors].tolist():
            is_between = row + squares[other] < row[other]
            is_blocked = (is_between & (sizes >= least_share * min(sizes[own], sizes[other]))).any()
            if np.isfinite(row[other]) and not is_blocked:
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
