"""The comparisons that `groups` and `reference` ask for, in terms of the merged clusters."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from . import decide
from .design import Design
from .evidence import ClusterMap, Link, Pairs
from .groups import Groups
from .labelling import REST, Labelling
from .measure import Measured, measure_pairs
from .neighbors import closest, links
from .tree import sides_of


@dataclass(frozen=True)
class Tested:
    """One comparison whose genes are handed out."""

    label_sides: Array
    """Of the two labels themselves, whatever they are merged with."""
    merged_sides: Array
    """Of the labels that are tested as one with each."""
    tested_sides: Array | None
    """Over the halves' groups. None if no group tells the two sides apart."""


@dataclass(frozen=True)
class Asked(Tested):
    label: int
    reference: int
    """A label, or `REST`."""
    link: Link | None = None
    """None against the rest."""


def plan_comparisons(
    labelling: Labelling,
    measured: Measured,
    pairs: Pairs,
    cluster_map: ClusterMap,
    groups: Groups,
    limits: decide.Thresholds,
) -> list[Asked]:
    if labelling.reference == REST:
        return [_against_rest(measured, cluster_map, groups, label) for label in labelling.wanted]
    to_nearest, singles = labelling.reference is None, np.eye(len(labelling.names), dtype=bool)
    ends = [
        (label, _nearest(measured, cluster_map, singles[label]) if labelling.reference is None else labelling.reference)
        for label in labelling.wanted
    ]
    all_sides = [_sides(cluster_map, label, other, to_nearest=to_nearest) for label, other in ends]
    pairs = measure_pairs(measured, pairs, all_sides, limits)
    return [
        Asked(
            label=label,
            reference=other,
            label_sides=sides_of(singles[label], singles[other]),
            merged_sides=link.sides,
            tested_sides=None if link.pair.untestable else groups.between(link.sides),
            link=link,
        )
        for (label, other), link in zip(ends, links(measured, pairs, cluster_map.found, all_sides, limits), strict=True)
    ]


def against_rest(design: Design, groups: Groups, members: Array) -> Array | None:
    """The sides over the groups. Cells in no group are among the rest, and those of confounded labels are not."""
    if (sides := groups.against_others(sides_of(members, ~design.confounded))) is not None:
        sides[-1] = 0
    return sides


def _against_rest(measured: Measured, cluster_map: ClusterMap, groups: Groups, label: int) -> Asked:
    design, members = measured.design, _tested_as(cluster_map, label, REST)
    is_label = np.arange(len(members)) == label
    tested = against_rest(design, groups, members) if design.testable[label] else None
    return Asked(sides_of(is_label, ~is_label), sides_of(members, ~members), tested, label, REST)


def _nearest(measured: Measured, cluster_map: ClusterMap, own: Array) -> int:
    """If all others are flagged, the largest of them."""
    found = closest(measured, cluster_map, own)
    return int((cluster_map.sizes * ~own).argmax()) if found is None else found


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
