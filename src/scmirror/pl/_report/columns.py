"""The columns of a table of genes: their headings, their formats and their meanings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._base.types import Array


@dataclass(frozen=True)
class Column:
    key: str
    """As in `View.table`."""
    heading: str
    """It may hold the name of a side."""
    title: str
    """In the spreadsheet, where it must suit R and pandas too."""
    style: str
    """A key of `_FORMATS`, and of `FORMATS` in tables.js."""
    digits: int
    """The decimals that the page keeps."""
    meaning: str

    def values(self, genes: pd.DataFrame) -> Array:
        return genes[self.key].to_numpy(np.float64).round(self.digits)

    def text(self, value: float) -> str:
        if np.isnan(value):
            return ""
        return ("yes" if value else "") if self.style == "flag" else format(value, _FORMATS[self.style])


_FORMATS = {"whole": ".0f", "tenths": ".1f", "hundredths": ".2f", "percent": ".0%", "level": ".2g"}
COLUMNS = (
    Column(
        "specific",
        "Specific",
        "specific",
        "flag",
        0,
        "The gene is higher here than in each rival, taken one by one: the other types for a type, the rest of its "
        "type's states for a state, and the other states for a cluster. Choose names by these. Other markers are "
        "higher than in the other side's cells taken together, and may be just as high in a relative.",
    ),
    Column(
        "logfoldchanges",
        "log2 fold change",
        "log2_fold_change",
        "hundredths",
        2,
        "1 means twice the mean expression of the other side, and -1 means half, allowing for sequencing depth.",
    ),
    Column(
        "pct_group",
        "Seen in {group}",
        "share_of_cells",
        "percent",
        3,
        "The share of the cells on this side in which the gene is detected.",
    ),
    Column(
        "pct_reference",
        "Seen in {reference}",
        "share_of_other_cells",
        "percent",
        3,
        "The same for the cells that they are compared with.",
    ),
    Column(
        "batches_agree",
        "Batches",
        "batches_agree",
        "whole",
        0,
        "In how many batches the gene clearly changes the same way.",
    ),
    Column(
        "scores",
        "Statistic",
        "statistic",
        "tenths",
        1,
        "The test statistic in half of the cells, averaged over all halves. The farther from 0, the stronger "
        "the evidence.",
    ),
    Column(
        "qvalue",
        "q-value",
        "q_value",
        "level",
        7,
        "The smallest false discovery rate at which the gene is selected. It is not a p-value, and the best genes "
        "of a list share one.",
    ),
)
# A candidate has these from a test that found nothing, or that was never made.
_OF_THE_TEST = ("specific", "scores", "qvalue")


def columns_for(genes: pd.DataFrame, *, are_candidates: bool) -> list[Column]:
    """Those with something to show."""
    wanted = [each for each in COLUMNS if not (are_candidates and each.key in _OF_THE_TEST)]
    return [each for each in wanted if each.key in genes and genes[each.key].notna().any()]
