"""All that the page shows of one stored result. A report has one, and another if programs are stored beside it."""

from dataclasses import dataclass

from ..._result.keys import PROGRAMS_KEY
from ..._result.view import View
from .._kind import Kind, is_against_rest, kind_of
from . import provenance
from .columns import COLUMNS, Column
from .figures import Picture, pictures_of
from .gene_tables import GeneTable, tables_of
from .hierarchy import Hierarchy, hierarchy_of
from .methods import methods_of
from .verdicts import Row, rows_of
from .words import meanings

_NOUNS = {Kind.CLUSTERS: "cluster", Kind.TWO_GROUPS: "group", Kind.PATH: "list", Kind.PROGRAMS: "program"}


@dataclass(frozen=True)
class Part:
    view: View
    rows: list[Row]
    tables: list[GeneTable]
    hierarchy: Hierarchy | None
    pictures: list[Picture]
    methods: str

    @classmethod
    def of(cls, view: View, gene_symbols: str | None, groupby: str | None = None) -> "Part":
        rows = rows_of(view)
        tables = tables_of(view, rows)
        hierarchy = hierarchy_of(view, rows, tables)
        anchors = hierarchy.anchors if hierarchy else {row.group: each.anchor for each in tables for row in each.rows}
        return cls(view, rows, tables, hierarchy, pictures_of(view, gene_symbols, anchors, groupby), methods_of(view))

    @property
    def type_tables(self) -> list[GeneTable]:
        return [each.table for each in self.hierarchy.types if each.table] if self.hierarchy else []

    @property
    def state_tables(self) -> list[GeneTable]:
        types = self.hierarchy.types if self.hierarchy else []
        return [state.within_type for each in types for state in each.states if state.within_type]

    @property
    def all_tables(self) -> list[GeneTable]:
        return [*self.type_tables, *self.state_tables, *self.tables]

    @property
    def warnings(self) -> list[str] | None:
        """None for a release that did not store them."""
        params = self.view.result.params
        return params["warnings"].splitlines() if "warnings" in params else None

    @property
    def remarks(self) -> list[str]:
        return self.view.result.params["remarks"].splitlines()

    @property
    def parameters(self) -> dict[str, str]:
        return provenance.parameters(self.view.result.params)

    @property
    def is_of_pairs(self) -> bool:
        return kind_of(self.view) is Kind.CLUSTERS and not is_against_rest(self.view)

    @property
    def noun(self) -> str:
        """What each of its `tables` describes."""
        return "comparison" if self.is_of_pairs else _NOUNS[kind_of(self.view)]

    @property
    def sentence(self) -> str:
        return self.view.mode.sentence(self.view.result)

    @property
    def meanings(self) -> dict[str, str]:
        return meanings(kind_of(self.view), of_pairs=self.is_of_pairs)

    @property
    def columns(self) -> list[Column]:
        """Those that any of its tables has."""
        shown = {column for table in self.all_tables for column in table.columns}
        return [column for column in COLUMNS if column in shown]

    def figure(self, row: Row, column: str) -> float:
        """From the summary. A part of a merged cluster has its own cells, so it doesn't show the genes of the whole."""
        is_of_the_whole = column in ("n_selected", "n_specific") and self.table_of(row).is_merged
        return float("nan") if is_of_the_whole else row.stored[column]

    def table_of(self, row: Row) -> GeneTable:
        return next(table for table in self.tables if any(each is row for each in table.rows))


def programs_beside(view: View, gene_symbols: str | None) -> Part | None:
    if kind_of(view) is Kind.PROGRAMS or PROGRAMS_KEY not in view.adata.uns or view.keys.uns == PROGRAMS_KEY:
        return None
    beside = View.of(view.adata, PROGRAMS_KEY, gene_symbols)
    return Part.of(beside, gene_symbols, view.label_column) if kind_of(beside) is Kind.PROGRAMS else None
