"""The tables of genes: for each comparison its selected genes, or else its candidates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._result.modes.protocol import Side
from ..._result.view import View

# A row takes about 110 bytes, so all tables together stay near 1 MB.
_MOST_ROWS, _ALL_ROWS = 200, 8000
# By judgement: enough to recognise a type by, and too few to pass for a list of markers.
_N_CANDIDATES = 10
# Each column's heading and format.
_COLUMNS = {
    "logfoldchanges": ("log2 fold change", "{:.2f}"),
    "pct_group": ("Seen in {}", "{:.0%}"),
    "pct_reference": ("Seen in {}", "{:.0%}"),
    "scores": ("Statistic", "{:.1f}"),
    "qvalue": ("q-value", "{:.2g}"),
}


@dataclass(frozen=True)
class Table:
    about: dict[str, Any]
    """Its row of the summary."""
    caption: str
    are_candidates: bool
    headings: list[str]
    rows: list[tuple[str, ...]]
    """A gene's name, and then its figures."""


def tables(view: View, summary: list[dict[str, Any]]) -> list[Table]:
    n_rows = int(np.clip(_ALL_ROWS // max(1, len(summary)), _N_CANDIDATES, _MOST_ROWS))
    return [_table(view, index, row, n_rows) for index, row in enumerate(summary)]


def _table(view: View, index: int, row: dict[str, Any], n_rows: int) -> Table:
    genes, n_selected = view.table(Side(index)), row["n_selected"]
    if n_selected:
        shown = genes[genes["selected"]]
        if view.result.params["groupby"] is None:
            # Both sides have their markers in this one table, so they take turns.
            shown = shown.iloc[shown.groupby(shown["scores"] > 0).cumcount().argsort(kind="stable")]
        shown = shown.head(n_rows)
        caption = f"{n_selected:,} gene{'s are' if n_selected > 1 else ' is'} selected."
        caption += f" The best {len(shown)} are listed here." * (len(shown) < n_selected)
        if row.get("tested_as", row["group"]) != row["group"]:
            caption += f" They were selected for the merged cluster {row['tested_as']}."
    else:
        shown = _candidates(view, index, genes)
        caption = "No gene is selected."
        if len(shown):
            caption += (
                " These candidate genes are unconfirmed: they were ranked with the help of the labels, and no false"
                " discovery rate holds for them."
            )
    is_path = view.label_column is None and not row["reference"]
    sides = ("late cells", "early cells") if is_path else (row["group"], row["reference"])
    sides = ("the top tenth", "other cells") if view.mode.name == "programs" else sides
    sides = ("the cluster", "the rest") if row["reference"] == "rest" == view.result.params["reference"] else sides
    names = dict(zip(("pct_group", "pct_reference"), sides, strict=True))
    # A candidate's statistic and q-value are those of a test that found nothing, or was never made.
    wanted = [name for name in _COLUMNS if n_selected or name not in ("scores", "qvalue")]
    columns = [name for name in wanted if shown[name].notna().any()]
    cells = [
        ["" if np.isnan(value) else _COLUMNS[name][1].format(value) for value in shown[name].tolist()]
        for name in columns
    ]
    headings = [_COLUMNS[name][0].format(names.get(name)) for name in columns]
    if n_selected and "specific" in shown:
        headings, cells = [*headings, "Specific"], [*cells, np.where(shown["specific"], "yes", "").tolist()]
    return Table(row, caption, not n_selected, headings, list(zip(shown["names"], *cells, strict=True)))


def _candidates(view: View, index: int, genes: pd.DataFrame) -> pd.DataFrame:
    """Only a result that ranks each cluster's own genes has any."""
    if (scores := view.result.evidence.marker_scores) is None or view.result.params["groupby"] is None:
        return genes.head(0)
    return genes[scores[index][genes.index] > 0].head(_N_CANDIDATES)
