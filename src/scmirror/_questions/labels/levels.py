"""The comparisons of the levels above the clusters: each type against the rest, and each state within its type."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Codes, Mask
from ..._data.nuisance import dense_codes
from .asked import Tested, against_rest
from .design import Design
from .evidence import ClusterMap
from .groups import Groups
from .tree import sides_of


@dataclass(frozen=True)
class Level:
    rows: list[Tested]
    contests: list[Mask]
    """For specific markers. Each is rows x labels, with no label for a row that takes no part."""


def plan_levels(design: Design, cluster_map: ClusterMap, groups: Groups, order: list[int]) -> dict[str, Level]:
    """The rows stand in the `order` of their first labels."""
    is_sound = ~cluster_map.is_flagged
    types, states = (sets_of(codes, order) for codes in (cluster_map.types, cluster_map.merges.clusters))
    of_types = [_tested(design, own, ~own, against_rest(design, groups, own)) for own in types]

    states = states[states @ is_sound]
    with_several = types[(types @ states.T).sum(1) > 1] & is_sound
    states = states[states @ with_several.any(0)]
    families = with_several[(states @ with_several.T).argmax(1)] if len(states) else states
    of_states = [
        _tested(design, own, family & ~own, groups.against_relatives(sides_of(own, family)))
        for own, family in zip(states, families, strict=True)
    ]
    return {
        "types": Level(of_types, [types & is_sound]),
        "states": Level(of_states, [states & family for family in with_several]),
    }


def sets_of(codes: Codes, order: list[int]) -> Mask:
    """Sets x labels, in the `order` of their first labels."""
    codes = dense_codes(codes)
    return np.array(list(dict.fromkeys(codes[order].tolist())))[:, None] == codes


def _tested(design: Design, own: Mask, others: Mask, over_groups: Codes | None) -> Tested:
    sides, is_testable = sides_of(own, others), others.any() and not design.between(own, others).reason
    return Tested(sides, sides, over_groups if is_testable else None)
