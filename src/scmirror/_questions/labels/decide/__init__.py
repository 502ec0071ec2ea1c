"""Every rule that turns evidence into a flag, a merge, a type or a verdict. None looks at a cell.

`thresholds` has the numbers. `flags` judges one label, `rules` one pair or one cluster, `merging` makes the states,
`types` the tree above them, and `verdicts` judges the whole map.
"""

from .flags import DAMAGED, DOUBLETS, MIXED, flag
from .merging import merge, merge_pieces, merge_unconfirmed, set_aside, wanted_for_merge
from .rules import VERDICTS, gap_pvalues, is_barely_parted, is_found, is_gap_settled, is_valley_settled, needs_full_look
from .thresholds import Thresholds
from .types import rough_types, type_tree
from .verdicts import Verdict, Verdicts, on_set, verdicts

__all__ = [
    "DAMAGED",
    "DOUBLETS",
    "MIXED",
    "VERDICTS",
    "Thresholds",
    "Verdict",
    "Verdicts",
    "flag",
    "gap_pvalues",
    "is_barely_parted",
    "is_found",
    "is_gap_settled",
    "is_valley_settled",
    "merge",
    "merge_pieces",
    "merge_unconfirmed",
    "needs_full_look",
    "on_set",
    "rough_types",
    "set_aside",
    "type_tree",
    "verdicts",
    "wanted_for_merge",
]
