"""All selected genes, packed once into the page for its tables, its search and its spreadsheet."""

import gzip
import json
from base64 import b64encode
from typing import Any

import numpy as np

from .._kind import Kind, kind_of
from .columns import Column
from .gene_tables import GeneTable
from .opening import Opening
from .part import Part

# The sheet's name, what its first column holds, and what a search says of a gene that is in such a table.
_WORDS = {
    Kind.CLUSTERS: ("Markers", "cluster", "marks"),
    Kind.TWO_GROUPS: ("Markers", "group", "marks"),
    Kind.PATH: ("Genes", "list", "is in"),
    Kind.PROGRAMS: ("Programs", "program", "is in"),
}
_FOR_PAIRS = ("Markers", "comparison", "is higher in")
# Higher levels take several times as long, for a few percent.
_COMPRESSION = 5


def pack(parts: list[Part], opening: Opening) -> str:
    """JSON, compressed, in base64, which also keeps any name from ending the element that holds it."""
    packed = {"parts": [_part(each) for each in parts], "about": _about(parts, opening), "name": opening.data_name}
    text = json.dumps(packed, separators=(",", ":"))
    return b64encode(gzip.compress(text.encode(), _COMPRESSION, mtime=0)).decode()


def _about(parts: list[Part], opening: Opening) -> list[tuple[str, str]]:
    """The spreadsheet's last sheet, so that it can be understood without the page."""
    columns = {column.title: column.meaning for part in parts for column in part.columns}
    methods = [("Methods", part.methods) for part in parts]
    return [("Report", opening.title), *opening.facts.items(), *columns.items(), *methods]


def _part(part: Part) -> dict[str, Any]:
    """One result. Its tables refer to genes by their places in `names`."""
    view = part.view
    sheet, noun, verb = _FOR_PAIRS if part.is_of_pairs else _WORDS[kind_of(view)]
    stored = view.result.evidence.genes
    return {
        "sheet": sheet,
        "noun": noun,
        "verb": verb,
        "titles": [column.title for column in part.columns],
        "names": [str(each) for each in view.names],
        "ids": None if np.array_equal(view.names, stored) else [str(each) for each in stored],
        "tables": [_table(each) for each in part.tables],
    }


def _table(table: GeneTable) -> dict[str, Any]:
    return {
        "anchor": table.anchor,
        "name": table.name,
        "clusters": [row.group for row in table.rows],
        "verdict": table.verdict,
        "reference": table.sides[1],
        "areCandidates": table.are_candidates,
        "genes": table.genes.index.tolist(),
        "isHigher": table.genes["is_higher"].astype(int).tolist(),
        "columns": [_column(table, each) for each in table.columns],
    }


def _column(table: GeneTable, column: Column) -> dict[str, Any]:
    values = column.values(table.genes)
    known = np.where(np.isfinite(values), values.astype(object), np.array(None))
    return {"title": column.title, "style": column.style, "values": known.tolist()}
