"""The report's section on gene programs."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._base.frames import frame
from ..._result.keys import PROGRAMS_KEY
from ..._result.modes.programs import ProgramsMode
from ..._result.view import View, plain
from .._programs import programs, programs_size
from .figures import Picture, draw_one

# By judgement: enough to recognise a program by.
_N_GENES = 30


@dataclass(frozen=True)
class Section:
    headline: str
    picture: Picture
    rows: list[dict[str, Any]]


def section(view: View, gene_symbols: str | None) -> Section | None:
    """Of the result itself if it holds programs, or else of those that are stored beside it."""
    groupby = view.label_column
    if view.mode.name != ProgramsMode.name:
        if PROGRAMS_KEY not in view.adata.uns:
            return None
        view = View.of(view.adata, PROGRAMS_KEY, gene_symbols)
        if view.mode.name != ProgramsMode.name:
            return None
    rows: list[dict[str, Any]] = plain(view.result.outcome.summary).to_dict("records")  # type: ignore[assignment]
    for row, side in zip(rows, view.sides().values(), strict=True):
        row["genes"] = view.selected(side)["names"][:_N_GENES].tolist()
    obs = frame(view.adata, "obs")
    groupby = next((name for name in (groupby, view.result.params["groupby"]) if name in obs), None)
    size = programs_size(len(rows), 0 if groupby is None else obs[groupby].nunique())
    picture = draw_one(view, "The programs", partial(programs, groupby=groupby, gene_symbols=gene_symbols), size)
    return Section(view.mode.sentence(view.result), picture, rows)
