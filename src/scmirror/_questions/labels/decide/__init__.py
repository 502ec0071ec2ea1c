"""Every rule that turns evidence into a merge or a verdict. All are pure functions, and none looks at a cell.

`thresholds` has the numbers, `rules` judges one pair or one cluster, `merging` the tree, and `verdicts` the whole map.
"""

from .merging import merge, merge_pieces, merge_unconfirmed, set_aside, wanted_for_merge
from .rules import VERDICTS, gap_pvalues, is_found, is_parted, is_vetoed
from .thresholds import Thresholds
from .verdicts import Verdict, Verdicts, verdicts

__all__ = [
    "VERDICTS",
    "Thresholds",
    "Verdict",
    "Verdicts",
    "gap_pvalues",
    "is_found",
    "is_parted",
    "is_vetoed",
    "merge",
    "merge_pieces",
    "merge_unconfirmed",
    "set_aside",
    "verdicts",
    "wanted_for_merge",
]
