"""What a run on clusters comes to: its types and states, what to merge and split, and what is in doubt."""

from dataclasses import dataclass, replace
from string import ascii_uppercase

import pandas as pd

from ..._result.joined import named_types
from ..._result.modes.protocol import Side
from ..._result.view import View
from .._kind import is_against_rest
from .._style import colors
from .gene_tables import GeneTable
from .verdicts import Row

# By eye: what fits on a line.
_N_MARKERS = 6
# By eye, as a share of the largest state's cells: a few dividing cells should not decide a type's markers.
_LARGER = 0.25
# By the reason, for the clusters that are neither confirmed nor to be merged.
_DOUBTS = {
    "unconfirmed": "The halves did not find these by themselves, nor are they clearly the same as another cluster. "
    "Keep them apart, and seek other evidence before you name them.",
    "small": "These have too few cells to be tested. More cells could settle them.",
    "confounded": "These can't be told from a batch or a covariate, so they were not tested.",
    "alone": "The halves confirm no way to divide these cells. Treat them as one type.",
    "": "The halves don't confirm these. Don't name them by this run alone.",
}


@dataclass(frozen=True)
class Cluster:
    name: str
    color: str
    n_cells: int
    verdict: str
    is_split: bool | None
    """None if the run did not say."""
    row: Row | None
    """Against the rest. A run with `groups` or a `reference` has none for some or all."""
    table: GeneTable | None
    flag: str

    @property
    def anchor(self) -> str:
        return "" if self.table is None else self.table.anchor

    @property
    def could_be(self) -> str:
        return "" if self.row is None else self.row.could_be


@dataclass(frozen=True)
class Marker:
    name: str
    is_specific: bool


@dataclass(frozen=True)
class State:
    clusters: list[Cluster]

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
    def is_split(self) -> bool:
        return any(each.is_split for each in self.clusters)

    @property
    def genes(self) -> pd.DataFrame | None:
        """Its markers, if it has any."""
        tables = [each.table for each in (self.largest, *self.clusters) if each.table is not None]
        return next((markers for table in tables if len(markers := table.markers)), None)

    @property
    def markers(self) -> list[Marker]:
        if (genes := self.genes) is None:
            return []
        return [Marker(row["names"], row.get("specific", False)) for _, row in genes.head(_N_MARKERS).iterrows()]


@dataclass(frozen=True)
class Type:
    name: str
    states: list[State]
    """The largest first."""
    own_markers: list[Marker] | None
    """None if the run did not test the types."""

    @property
    def n_cells(self) -> int:
        return sum(each.n_cells for each in self.states)

    @property
    def markers(self) -> list[Marker]:
        """A type that was not tested as a whole gets the genes that mark each of its larger states with markers."""
        if self.own_markers is not None:
            return self.own_markers
        larger = [state for state in self.states if state.n_cells >= _LARGER * self.states[0].n_cells]
        with_genes = [(state, genes) for state in larger if (genes := state.genes) is not None]
        if len(with_genes) <= 1:
            return [marker for state, _ in with_genes for marker in state.markers]
        ranks = [pd.Series(range(len(genes)), genes.index) for _, genes in with_genes]
        worst_ranks = pd.concat(ranks, axis=1, join="inner").max(axis=1).sort_values(kind="stable")
        names = with_genes[0][1]["names"][worst_ranks.index[:_N_MARKERS]]
        return [Marker(name, is_specific=False) for name in names]


@dataclass(frozen=True)
class Overview:
    clusters: list[Cluster]
    states: list[tuple[str, State]]
    """Each with its type's name."""
    types: list[Type]
    """Empty for a result from before there were types."""
    has_markers: bool

    @property
    def clusters_are_types(self) -> bool:
        """As in a second run, on the named types. One table under the user's names then says it all."""
        return len(self.types) == len(self.clusters)

    @property
    def has_types_table(self) -> bool:
        return bool(self.types) and not self.clusters_are_types

    @property
    def merges(self) -> list[State]:
        return [state for _, state in self.states if len(state.clusters) > 1]

    @property
    def splits(self) -> list[Cluster] | None:
        """None if the run did not look."""
        if all(each.is_split is None for each in self.clusters):
            return None
        return [each for each in self.clusters if each.is_split]

    @property
    def borderline(self) -> list[Cluster]:
        return [each for each in self.clusters if each.could_be]

    @property
    def unconfirmed(self) -> list[Cluster]:
        merged = {each.name for state in self.merges for each in state.clusters}
        doubtful = [each for each in self.clusters if each.verdict in ("undecided", "unsupported")]
        return [each for each in doubtful if each.name not in merged]

    @property
    def doubts(self) -> dict[str, list[Cluster]]:
        """The unconfirmed clusters, under the advice on them."""
        by_advice: dict[str, list[Cluster]] = {advice: [] for advice in _DOUBTS.values()}
        for each in self.unconfirmed:
            reason = each.row.stored.get("reason", "") if each.row else ""
            by_advice[_DOUBTS.get(reason, _DOUBTS[""])].append(each)
        return {advice: clusters for advice, clusters in by_advice.items() if clusters}


def overview_of(view: View, rows: list[Row], tables: list[GeneTable]) -> Overview | None:
    """None unless the result has a verdict on each cluster."""
    if (stored := _stored_clusters(view)) is None:
        return None
    clusters = _clusters(view, stored, rows, tables)
    if "type" not in stored:
        return Overview(clusters, [("", each) for each in _states(stored, clusters)], [], is_against_rest(view))
    by_size = sorted((own for _, own in stored.groupby("type", sort=False)), key=lambda own: -own["n_cells"].sum())
    types = [_type(view, own, clusters, number) for number, own in enumerate(by_size)]
    states = [(each.name, state) for each in types for state in each.states]
    return Overview(clusters, states, types, is_against_rest(view))


def _type(view: View, stored: pd.DataFrame, clusters: list[Cluster], number: int) -> Type:
    """From its rows of the stored table. A name that the user gave it goes before ours."""
    states, level = _states(stored, clusters), view.result.levels.get("types")
    are_named = any(letter.isalpha() for each in clusters for letter in each.name)
    name = _after_largest(states) if are_named else f"Type\N{NO-BREAK SPACE}{_letter(number)}"
    name = named_types(view.cluster_map()[0]).get(stored["type"].iloc[0], name)
    if level is None:
        return Type(name, states, None)
    # The level's rows stand in the order of the types' first clusters.
    row = list(dict.fromkeys(view.cluster_map()[0]["type"])).index(stored["type"].iloc[0])
    genes = replace(view, result=level).selected(Side(row)).query("scores > 0").head(_N_MARKERS)
    return Type(name, states, [Marker(*each) for each in zip(genes["names"], genes["specific"], strict=True)])


def _stored_clusters(view: View) -> pd.DataFrame | None:
    if view.result.evidence.pairs is not None:
        return view.cluster_map()[0]
    if not is_against_rest(view):
        return None
    # The first release had no map, and merged nothing.
    summary = view.result.outcome.summary
    return summary[["group", "n_cells", "verdict"]].reset_index(drop=True).assign(merged=range(len(summary)))


def _clusters(view: View, stored: pd.DataFrame, rows: list[Row], tables: list[GeneTable]) -> list[Cluster]:
    row_of = {row.group: row for row in rows if is_against_rest(view)}
    is_split = {row.group: row.stored.get("split") for row in rows}
    table_of = {row.group: table for table in tables for row in table.rows}
    facts = zip(stored["group"], colors(view, stored["group"]), stored["n_cells"], stored["verdict"], strict=True)
    return [
        Cluster(name, shade, int(n_cells), verdict, is_split.get(name), row_of.get(name), table_of.get(name), flag)
        for (name, shade, n_cells, verdict), flag in zip(facts, stored.get("flag", [""] * len(stored)), strict=True)
    ]


def _states(stored: pd.DataFrame, clusters: list[Cluster]) -> list[State]:
    """Of some rows of the stored table, the largest first."""
    states = [State([clusters[place] for place in own.index]) for _, own in stored.groupby("merged", sort=False)]
    return sorted(states, key=lambda each: -each.n_cells)


def _after_largest(states: list[State]) -> str:
    """Beside the user's own names, such as "B", a letter would mislead."""
    n_others = sum(len(each.clusters) for each in states) - 1
    return states[0].largest.name + (f" and {n_others} more" if n_others else "")


def _letter(number: int) -> str:
    """A to Z, and then AA. A number would be taken for a cluster's."""
    before, last = divmod(number, len(ascii_uppercase))
    return (_letter(before - 1) if before else "") + ascii_uppercase[last]
