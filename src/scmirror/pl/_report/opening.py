"""The top of the page: what was asked, of which data, and the answer in a sentence."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ..._result.modes.labels import FEWEST_CELLS
from ..._result.view import View
from .._kind import Kind, has_direction, is_against_rest, kind_of
from .hierarchy import Hierarchy
from .sizes import n_cells_analysed, sizes_of_groups
from .verdicts import Row
from .words import counted, listed

_TITLES = {
    Kind.CLUSTERS: "The clusters in “{column}”",
    Kind.TWO_GROUPS: "Two groups of cells",
    Kind.PATH: "Genes along a pseudotime",
    Kind.PROGRAMS: "Gene programs",
}
_NO_ROOT = (
    "No root was given, so nothing says where the path starts. "
    "Its ends are called A, where the pseudotime is lowest, and B."
)


@dataclass(frozen=True)
class Opening:
    title: str
    data_name: str
    facts: dict[str, str]
    headline: str
    detail: str


def opening_of(view: View, rows: list[Row], hierarchy: Hierarchy | None, data_name: str | None) -> Opening:
    data_name = _own_name(view) if data_name is None else data_name
    return Opening(
        title=_TITLES[kind_of(view)].format(column=view.label_column),
        data_name=data_name,
        facts=_facts(view, data_name),
        headline=_headline(view, rows, hierarchy),
        detail=_detail(view),
    )


def _own_name(view: View) -> str:
    """CELLxGENE's files have a title, and a backed object has a file."""
    if isinstance(title := view.adata.uns.get("title"), str):
        return title
    return Path(view.adata.filename).name if view.adata.filename else ""


def _facts(view: View, data_name: str) -> dict[str, str]:
    n_cells = n_cells_analysed(view)
    facts = {
        "Data": data_name,
        "Cells": f"{view.adata.n_obs:,} in the data" if n_cells is None else f"{n_cells:,}",
        "Genes": f"{len(view.result.evidence.genes):,}",
        "False discovery rate": f"{view.result.params['fdr']:g}",
        "Written": date.today().isoformat(),
    }
    return {name: value for name, value in facts.items() if value}


def _headline(view: View, rows: list[Row], hierarchy: Hierarchy | None) -> str:
    if kind_of(view) is not Kind.CLUSTERS:
        return view.mode.sentence(view.result)
    if hierarchy is not None and len(hierarchy.clusters) == 1:
        return "The halves confirm no way to divide these cells, so they are one cluster."
    said = [] if hierarchy is None else _on_types(hierarchy)
    n_confirmed = sum(row.verdict in ("distinct", "gradient") for row in rows)
    asked = counted(len(rows), "cluster" if is_against_rest(view) else "comparison")
    return " ".join([*said, f"{n_confirmed} of {asked} {'is' if n_confirmed == 1 else 'are'} confirmed."])


def _on_types(hierarchy: Hierarchy) -> list[str]:
    said, aside = [], [cluster for state, _ in hierarchy.set_aside for cluster in state.clusters]
    if hierarchy.types:
        n_clusters, n_types, n_states = (
            len(hierarchy.clusters) - len(aside),
            len(hierarchy.types),
            len(hierarchy.states),
        )
        made = f"make{'s' * (n_clusters == 1)} {counted(n_types, 'type')} and {counted(n_states, 'state')}"
        said.append(f"{'The ' * (not aside)}{counted(n_clusters, 'cluster')} {made}.")
    if aside:
        n_flagged = sum(bool(each.flag) for each in aside)
        kinds = {"with a flag": n_flagged, f"with fewer than {FEWEST_CELLS} cells and no type": len(aside) - n_flagged}
        which = listed([f"{counted(count, 'cluster')} {kind}" for kind, count in kinds.items() if count])
        said.append(f"Set aside: {which}.")
    return said


def _detail(view: View) -> str:
    if kind_of(view) is Kind.TWO_GROUPS and (sizes := sizes_of_groups(view)):
        said = listed([f"group {name} has {counted(size, 'cell')}" for name, size in sizes.items()])
        return f"{said[0].upper()}{said[1:]}."
    return _NO_ROOT if kind_of(view) is Kind.PATH and not has_direction(view) else ""
