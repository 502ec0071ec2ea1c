"""All that the page shows of one stored result. A report has one, and another if programs are stored beside it."""

from dataclasses import dataclass

from ..._result.keys import PROGRAMS_KEY
from ..._result.view import View
from .._kind import Kind, is_against_rest, kind_of
from .columns import COLUMNS, Column
from .figures import Picture, pictures_of
from .gene_tables import GeneTable, tables_of
from .methods import methods_of
from .verdicts import Row, rows_of
from .words import meanings


@dataclass(frozen=True)
class Part:
    view: View
    rows: list[Row]
    tables: list[GeneTable]
    pictures: list[Picture]
    methods: str

    @classmethod
    def of(cls, view: View, gene_symbols: str | None, groupby: str | None = None) -> "Part":
        rows = rows_of(view)
        tables = tables_of(view, rows)
        anchors = {row.group: table.anchor for table in tables for row in table.rows}
        return cls(view, rows, tables, pictures_of(view, gene_symbols, anchors, groupby), methods_of(view))

    @property
    def is_of_pairs(self) -> bool:
        return kind_of(self.view) is Kind.CLUSTERS and not is_against_rest(self.view)

    @property
    def sentence(self) -> str:
        return self.view.mode.sentence(self.view.result)

    @property
    def meanings(self) -> dict[str, str]:
        return meanings(kind_of(self.view), of_pairs=self.is_of_pairs)

    @property
    def columns(self) -> list[Column]:
        """Those that any of its tables has."""
        shown = {column for table in self.tables for column in table.columns}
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
