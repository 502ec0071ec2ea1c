"""The comparisons that `groups` and `reference` ask for, in terms of the merged clusters."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from . import decide
from .evidence import ClusterMap, Link, Pairs
from .labelling import REST, Labelling
from .measure import Measured, measure_pairs
from .neighbors import links, nearest
from .tree import sides_of


@dataclass(frozen=True)
class Asked:
    label: int
    reference: int
    """A label, or `REST`."""
    label_sides: Array
    """Of the two labels themselves, whatever they are merged with."""
    tested_as: Array
    """The labels that are tested as one with it."""
    tested_sides: Array | None
    """Over the found sets, and against the rest a last place for cells in none. None if the halves don't find it."""
    link: Link | None = None
    """None against the rest."""


def plan_comparisons(
    labelling: Labelling,
    measured: Measured,
    pairs: Pairs,
    cluster_map: ClusterMap,
    limits: decide.Thresholds,
) -> list[Asked]:
    if labelling.reference == REST:
        return [_against_rest(measured, cluster_map, label) for label in labelling.wanted]
    to_nearest, singles = labelling.reference is None, np.eye(len(labelling.names), dtype=bool)
    ends = [
        (label, nearest(measured, cluster_map, label, limits) if labelling.reference is None else labelling.reference)
        for label in labelling.wanted
    ]
    all_sides = [_sides(cluster_map, label, other, to_nearest=to_nearest) for label, other in ends]
    pairs = measure_pairs(measured, pairs, all_sides, limits)
    return [
        Asked(
            label=label,
            reference=other,
            label_sides=sides_of(singles[label], singles[other]),
            tested_as=_tested_as(cluster_map, label, other),
            tested_sides=cluster_map.found.translated(link.sides) if link.pair.both_found else None,
            link=link,
        )
        for (label, other), link in zip(ends, links(measured, pairs, cluster_map.found, all_sides, limits), strict=True)
    ]


def _against_rest(measured: Measured, cluster_map: ClusterMap, label: int) -> Asked:
    sets, testable = cluster_map.found.sets, measured.design.testable
    own_set, is_label = (sets == cluster_map.merges.members(label)).all(1), np.arange(len(testable)) == label
    tested = np.append(sides_of(own_set, sets @ testable), 0) if own_set.any() and testable[label] else None
    return Asked(label, REST, sides_of(is_label, ~is_label), _tested_as(cluster_map, label, REST), tested)


def _tested_as(cluster_map: ClusterMap, label: int, other: int) -> Array:
    """Merged labels are tested as one, unless they are to be told from each other."""
    members = cluster_map.merges.members(label)
    within_itself = members.all() or (other != REST and members[other])
    return np.arange(len(members)) == label if within_itself else members


def _sides(cluster_map: ClusterMap, label: int, other: int, *, to_nearest: bool) -> Array:
    own, theirs, sets = (
        _tested_as(cluster_map, label, other),
        _tested_as(cluster_map, other, label),
        cluster_map.found.sets,
    )
    # The nearest may be a piece that the halves find only together with others. A found label faces them all.
    if to_nearest and (sets == own).all(1).any():
        theirs = theirs | sets[sets[:, other]].any(0)
    return sides_of(own, theirs)
