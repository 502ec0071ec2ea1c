"""The tables of genes: one for each cluster, each side of a comparison, or each program."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from ..._result.modes.protocol import Side
from ..._result.view import View
from .._kind import Kind, ends_of_path, has_direction, is_against_rest, kind_of
from .._style import color
from .columns import Column, columns_for
from .merged import Tested, merged_genes, sides_tested
from .sizes import sizes_of_groups
from .verdicts import Row
from .words import counted, listed

# By judgement: enough to recognise a type by, and too few to pass for a list of markers.
_N_CANDIDATES = 10
N_TOP = 6
"""By eye: so many genes fit on a line."""


@dataclass(frozen=True)
class GeneTable:
    anchor: str
    name: str
    color: str
    verdict: str
    rows: list[Row]
    """The comparisons whose genes it holds, the largest first."""
    sides: tuple[str, str]
    """What the headings call the cells that it describes, and those that they are compared with."""
    caption: str
    genes: pd.DataFrame
    """All that are selected, in the order to show; or else the candidates."""
    are_candidates: bool = False
    is_merged: bool = False
    n_cells: int | None = None
    type_name: str | None = None
    """For a state that is compared with the rest of its type."""

    @cached_property
    def columns(self) -> list[Column]:
        return columns_for(self.genes, are_candidates=self.are_candidates)

    def top(self, *, only_specific: bool = False) -> list[tuple[str, bool]]:
        """The best of the selected genes that are higher, and whether each is specific."""
        genes = self.genes.assign(specific=self.genes.get("specific", False))
        top = genes[genes["selected"] & genes["is_higher"] & (genes["specific"] | (not only_specific))].head(N_TOP)
        return list(zip(top["names"], top["specific"], strict=True))

    def heading(self, column: Column) -> str:
        return column.heading.format(group=self.sides[0], reference=self.sides[1])

    def cells(self, n_rows: int) -> list[tuple[str, ...]]:
        """The first rows as text: a gene's name, and then its figures."""
        top = self.genes.head(n_rows)
        return list(zip(top["names"], *(map(each.text, each.values(top)) for each in self.columns), strict=True))


def tables_of(view: View, rows: list[Row]) -> list[GeneTable]:
    return _BUILDERS[kind_of(view)](view, rows)


def _of_clusters(view: View, rows: list[Row]) -> list[GeneTable]:
    by_test: dict[Tested, list[Row]] = {}
    for row, tested in zip(rows, sides_tested(view, rows), strict=True):
        by_test.setdefault(tested, []).append(row)
    return [_of_cluster(view, tested, sorted(parts, key=lambda row: -row.n_cells)) for tested, parts in by_test.items()]


def _of_cluster(view: View, tested: Tested, parts: list[Row]) -> GeneTable:
    largest, is_merged = parts[0], len(tested.group) > 1
    genes = view.table(Side(largest.index)) if tested.is_as_labelled else merged_genes(view, tested, parts)
    genes = genes.assign(is_higher=genes["scores"] > 0)

    are_candidates = not genes["selected"].any()
    if not are_candidates:
        shown = genes[genes["selected"]]
    elif (scores := view.result.evidence.marker_scores) is None:
        shown = genes.head(0)
    else:
        shown = genes[scores[largest.index][genes.index] > 0].head(_N_CANDIDATES)
    group, reference = "+".join(tested.group), "+".join(tested.reference)
    sentences = [
        _on_merging(tested, shown),
        _on_candidates(shown)
        if are_candidates
        else _on_selected(shown, f"cluster {reference}" if reference else "all other cells"),
        _on_batches(shown),
    ]
    is_merged_away = is_merged and is_against_rest(view) and largest.verdict == "unsupported"
    return GeneTable(
        anchor=f"markers-{min(row.index for row in parts) + 1}",
        name=f"{group} vs {reference}" if reference else group,
        color=largest.color,
        verdict="merged" if is_merged_away else largest.verdict,
        rows=parts,
        sides=(group, reference) if reference else ("the cluster", "the rest"),
        caption=" ".join(filter(None, sentences)),
        genes=shown,
        are_candidates=are_candidates,
        is_merged=is_merged,
        n_cells=sum(row.n_cells for row in parts) if len(parts) == len(tested.group) else None,
    )


def table_of_level(genes: pd.DataFrame, row: Row, anchor: str, name: str, type_name: str | None) -> GeneTable:
    """For a type, or with `type_name` for a state within it. Any candidates are in the tables of their clusters."""
    shown = genes[genes["selected"]].assign(is_higher=lambda each: each["scores"] > 0)
    reference = "all other cells" if type_name is None else "the rest of its type"
    caption = f"{_on_selected(shown, reference)} {_on_batches(shown)}".strip()
    return GeneTable(
        anchor=anchor,
        name=name,
        color=row.color,
        verdict=row.verdict,
        rows=[row],
        sides=("the type", "the rest") if type_name is None else ("the state", "the rest of its type"),
        caption=caption if len(shown) else f"No gene is selected against {reference}.",
        genes=shown,
        n_cells=row.n_cells,
        type_name=type_name,
    )


def _on_merging(tested: Tested, genes: pd.DataFrame) -> str:
    if tested.is_as_labelled:
        return ""
    said = [f"{listed(side)} were tested as one cluster." for side in (tested.group, tested.reference) if len(side) > 1]
    if tested.may_reach_further:
        said.append(f"The other side includes any clusters that the halves don't part from {tested.reference[0]}.")
    if genes["logfoldchanges"].notna().any():
        said.append("Fold changes are means over the halves.")
    return " ".join(said)


def _on_selected(genes: pd.DataFrame, reference: str) -> str:
    n_higher = int(genes["is_higher"].sum())
    said = f"Against {reference}, {_are(n_higher)} higher and {len(genes) - n_higher:,} lower."
    if "specific" not in genes:
        return said
    n_specific = int(genes["specific"].sum())
    return f"{said} {n_specific or 'None'} {'are specific markers' if n_specific > 1 else 'is a specific marker'}."


def _on_batches(genes: pd.DataFrame) -> str:
    if "batches_tested" not in genes or not len(genes):
        return ""
    n_batches = int(genes["batches_tested"].iloc[0])
    return f"The comparison can be made within {n_batches} batch{'' if n_batches == 1 else 'es'}."


def _on_candidates(genes: pd.DataFrame) -> str:
    if not len(genes):
        return "No gene is selected."
    return (
        "No gene is selected. These genes are only candidates: they were ranked with the help of the labels, "
        "and no false discovery rate holds for them."
    )


def _of_two_groups(view: View, rows: list[Row]) -> list[GeneTable]:
    (row,), sizes, tables = rows, sizes_of_groups(view), []
    for sign in (1, -1):
        own, other = (row.group, row.reference)[::sign]
        sides = f"group {own}", f"group {other}"
        table = _of_side(view, row, sign, f"Group {own}", sides, f"higher than in group {other}")
        tables.append(replace(table, color=color(view, own), n_cells=sizes.get(own)))
    return tables


def _of_paths(view: View, rows: list[Row]) -> list[GeneTable]:
    return [_of_path(view, row, sign) for row in rows for sign in (1, -1)]


def _of_path(view: View, row: Row, sign: int) -> GeneTable:
    if row.reference:
        own, other = (row.group, row.reference)[::sign]
        return _of_side(view, row, sign, f"{own} vs {other}", (own, other), f"higher in {own}, at equal times")
    own, other = ends_of_path(view)[::sign]
    if has_direction(view):
        name, sides = "Rising" if sign > 0 else "Falling", (f"the {own} half", f"the {other} half")
        finding = f"{name.lower()} along the path"
    else:
        name, sides = f"Higher towards {own}", (f"{own}'s half", f"{other}'s half")
        finding = f"higher towards {own}"
    if view.result.params["test"] == "spline":
        finding += " on the whole, though some may peak or dip on the way"
    if view.result.params["lineages"] is not None:
        name += f" along {row.group}"
    return _of_side(view, row, sign, name, sides, finding)


def _of_programs(view: View, rows: list[Row]) -> list[GeneTable]:
    sides = "its top tenth of cells", "other cells"
    tables = [_of_side(view, row, 1, row.group, sides, "in this program") for row in rows]
    return [replace(table, anchor=f"program-{number}") for number, table in enumerate(tables, 1)]


def _of_side(view: View, row: Row, sign: int, name: str, sides: tuple[str, str], finding: str) -> GeneTable:
    """The selected genes that are higher on one side of a comparison."""
    genes = view.table(Side(row.index, sign))
    is_own = genes["scores"] >= 0 if sign > 0 else genes["scores"] > 0
    shown = genes[genes["selected"] & is_own].assign(is_higher=True)
    return GeneTable(
        anchor=f"markers-{row.index + 1}{'' if sign > 0 else '-other'}",
        name=name,
        color=row.color if sign > 0 else color(view, "falling"),
        verdict=row.verdict,
        rows=[row],
        sides=sides,
        caption=f"{_are(len(shown))} {finding}." if len(shown) else "No gene is selected.",
        genes=shown,
    )


def _are(n_genes: int) -> str:
    return f"{counted(n_genes, 'gene')} {'is' if n_genes == 1 else 'are'}"


_BUILDERS: dict[Kind, Callable[[View, list[Row]], list[GeneTable]]] = {
    Kind.CLUSTERS: _of_clusters,
    Kind.TWO_GROUPS: _of_two_groups,
    Kind.PATH: _of_paths,
    Kind.PROGRAMS: _of_programs,
}
