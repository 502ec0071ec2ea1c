"""A run on clusters as the page tells it: types, the states of each, and the clusters of each state."""

from dataclasses import dataclass, replace

import pandas as pd

from ..._result.joined import state_names
from ..._result.modes.protocol import Side
from ..._result.view import View
from .._kind import is_against_rest
from .._style import colors
from .._types import StoredType, genes_of_type, types_of
from .gene_tables import GeneTable, table_of_level
from .relatives import Relative, Relatives
from .verdicts import Row, rows_of

_ONLY_TYPE = "It is the only type, so it has no markers as a whole."


@dataclass(frozen=True)
class Cluster:
    name: str
    color: str
    n_cells: int
    verdict: str
    flag: str
    row: Row | None
    """A run with `groups` or a `reference` has none for some."""
    is_judged_by_row: bool
    """With a `reference`, the row's verdict is that of a pair."""

    def stored(self, column: str) -> object:
        """From the summary; None if the run did not say."""
        return None if self.row is None else self.row.stored.get(column)

    @property
    def could_be(self) -> str:
        return self.row.could_be if self.row is not None and self.is_judged_by_row else ""


@dataclass(frozen=True)
class State:
    name: str
    anchor: str
    """Empty if the run tested none of its clusters, so that it has no section."""
    clusters: list[Cluster]
    tables: list[GeneTable]
    """Of its clusters: one against all other cells, or those against a reference."""
    within_type: GeneTable | None
    relative: Relative | None

    @property
    def n_cells(self) -> int:
        return sum(each.n_cells for each in self.clusters)

    @property
    def largest(self) -> Cluster:
        return max(self.clusters, key=lambda each: each.n_cells)

    @property
    def verdict(self) -> str:
        """A cluster with nearly all the cells keeps its own."""
        return "merged" if len(self.clusters) > 1 and self.largest.verdict == "unsupported" else self.largest.verdict

    @property
    def flag(self) -> str:
        return self.largest.flag if all(each.flag for each in self.clusters) else ""

    @property
    def is_split(self) -> bool:
        return any(each.stored("split") for each in self.clusters)


@dataclass(frozen=True)
class Type:
    stored: StoredType
    anchor: str
    """Empty if it has no section."""
    states: list[State]
    """The largest first, and without those that are flagged."""
    table: GeneTable | None
    """None if the run did not test the types."""
    relative: Relative | None

    @property
    def name(self) -> str:
        return self.stored.name


@dataclass(frozen=True)
class Hierarchy:
    types: list[Type]
    """The largest first. Empty for a result from before there were types."""
    states: list[State]
    """All that are not set aside."""
    set_aside: list[tuple[State, StoredType]]
    """Those that are flagged, and then those of types with too few cells."""

    @property
    def all_states(self) -> list[State]:
        return [*self.states, *(state for state, _ in self.set_aside)]

    @property
    def clusters(self) -> list[Cluster]:
        return [cluster for state in self.all_states for cluster in state.clusters]

    @property
    def anchors(self) -> dict[str, str]:
        """The section of each cluster by its name, and of each type by its label."""
        anchors = {each.stored.label: each.anchor for each in self.types}
        anchors |= {own.label: state.anchor for state, own in self.set_aside if own.is_set_aside}
        anchors |= {cluster.name: state.anchor for state in self.all_states for cluster in state.clusters}
        return {name: anchor for name, anchor in anchors.items() if anchor}


def hierarchy_of(view: View, rows: list[Row], tables: list[GeneTable]) -> Hierarchy | None:
    """None unless the result has a verdict on each cluster."""
    if (stored := _stored_clusters(view)) is None:
        return None
    stored_types = sorted(types_of(view), key=lambda each: -each.n_cells)
    type_of = {stored["group"][place]: each for each in stored_types for place in each.clusters}
    relatives = Relatives(view)
    states = _states(view, stored, rows, tables, relatives)
    aside = [
        (state, own)
        for state in sorted(states, key=lambda each: not each.flag)
        if (own := type_of.get(state.largest.name)) is not None and (own.is_set_aside or state.flag)
    ]
    names_aside = {state.name for state, _ in aside}
    sound = [state for state in states if state.name not in names_aside]
    # Read anew, so that the user is warned if the column of the types has changed in more than its names.
    of_types = rows_of(View.of(view.adata, view.keys.uns, level="types")) if "types" in view.result.levels else []
    counted = [each for each in stored_types if not each.is_set_aside]
    by_row = {row.group: each for each in counted for row in of_types if row.index == each.index}
    types = []
    for own in counted:
        its_states = [state for state in sound if type_of[state.largest.name] is own]
        anchor = f"type-{own.index + 1}" if any(state.anchor for state in its_states) else ""
        table = relative = None
        if of_types:
            row = of_types[own.index]
            table = table_of_level(genes_of_type(view, own), row, f"{anchor}-markers", own.name, None)
            if len(counted) == 1 and table.genes.empty:
                # Its stored verdict is on a border with nothing, or with a few stray cells.
                table = replace(table, verdict="", caption=_ONLY_TYPE, rows=[replace(row, sentences=[])])
            if closest := by_row.get(row.stored["closest"]):
                relative = relatives.of_type(own, closest)
        types.append(Type(own, anchor, its_states, table, relative))
    return Hierarchy(types, sound, aside)


def _stored_clusters(view: View) -> pd.DataFrame | None:
    if view.result.evidence.pairs is not None:
        return view.cluster_map()[0]
    if not is_against_rest(view):
        return None
    # The first release had no map, and merged nothing.
    summary = view.result.outcome.summary
    return summary[["group", "n_cells", "verdict"]].reset_index(drop=True).assign(merged=range(len(summary)))


def _states(
    view: View, stored: pd.DataFrame, rows: list[Row], tables: list[GeneTable], relatives: Relatives
) -> list[State]:
    """The largest first."""
    level = replace(view, result=view.result.levels["states"]) if "states" in view.result.levels else None
    row_of, of_states = ({row.group: row for row in each} for each in (rows, rows_of(level) if level else []))
    flags, shades = stored.get("flag", [""] * len(stored)), colors(view, stored["group"])
    facts = zip(stored["group"], shades, stored["n_cells"], stored["verdict"], flags, strict=True)
    members: dict[str, list[Cluster]] = {}
    for name, each in zip(state_names(stored).values(), facts, strict=True):
        members.setdefault(name, []).append(Cluster(*each, row_of.get(each[0]), is_against_rest(view)))

    states = []
    for number, (name, clusters) in enumerate(members.items(), 1):
        names, anchor = [each.name for each in clusters], f"state-{number}"
        own_tables, within = [table for table in tables if table.rows[0].group in names], None
        closest = [str(each.stored("closest") or "") for each in sorted(clusters, key=lambda each: -each.n_cells)]
        if level is not None and (row := of_states.get(name)) is not None:
            genes = level.table(Side(row.index))
            within = table_of_level(genes, row, f"{anchor}-markers", name, str(clusters[0].stored("type")))
            # The parts of a merged cluster are often each other's closest.
            closest += [each.name for each in members.get(row.stored["closest"], [])]
        relative = relatives.of_state(names, closest)
        states.append(State(name, anchor if own_tables else "", clusters, own_tables, within, relative))
    return sorted(states, key=lambda each: -each.n_cells)
