"""All selected genes, packed once into the page for its tables, its search and its spreadsheet."""

import gzip
import json
from base64 import b64encode
from typing import Any

import numpy as np

from ..._base.frames import frame
from ..._result.view import View
from .columns import COLUMNS, Column
from .gene_tables import GeneTable
from .opening import Opening
from .part import Part

# By what its tables describe: a sheet's name, and what a search says of a gene that is in such a table.
_WORDS = {
    "type": ("Types", "marks"),
    "state": ("States", "marks"),
    "cluster": ("Markers", "marks"),
    "comparison": ("Markers", "is higher in"),
    "group": ("Markers", "marks"),
    "list": ("Genes", "is in"),
    "program": ("Programs", "is in"),
}
# Higher levels take several times as long, for a few percent.
_COMPRESSION = 5


def pack(parts: list[Part], opening: Opening, gene_symbols: str | None) -> str:
    """JSON, compressed, in base64, which also keeps any name from ending the element that holds it."""
    packed = {
        "parts": [_part(each) for each in parts],
        "untested": _untested(parts[0].view, gene_symbols),
        "about": _about(parts, opening),
        "name": opening.data_name,
    }
    text = json.dumps(packed, separators=(",", ":"))
    return b64encode(gzip.compress(text.encode(), _COMPRESSION, mtime=0)).decode()


def _about(parts: list[Part], opening: Opening) -> list[tuple[str, str]]:
    """The spreadsheet's last sheet, so that it can be understood without the page."""
    columns = {column.title: column.meaning for part in parts for column in part.columns}
    methods = [("Methods", part.methods) for part in parts]
    return [("Report", opening.title), *opening.facts.items(), *columns.items(), *methods]


def _untested(view: View, gene_symbols: str | None) -> list[str]:
    """The names and symbols of the genes that the data have, but the run left out."""
    frames = [frame(view.adata, "var"), *([] if view.adata.raw is None else [frame(view.adata.raw, "var")])]
    names = {str(name) for var in frames for name in var.index}
    names |= {str(name) for var in frames if gene_symbols in var for name in var[gene_symbols].dropna()}
    return sorted(names - {*view.names, *view.result.evidence.genes})


def _part(part: Part) -> dict[str, Any]:
    """One result. Its tables refer to genes by their places in `names`."""
    view, stored = part.view, part.view.result.evidence.genes
    above = [
        _level(tables, noun) for tables, noun in ((part.type_tables, "type"), (part.state_tables, "state")) if tables
    ]
    return {
        "names": [str(each) for each in view.names],
        "ids": None if np.array_equal(view.names, stored) else [str(each) for each in stored],
        "levels": [*above, _level(part.tables, part.noun)],
    }


def _level(tables: list[GeneTable], noun: str) -> dict[str, Any]:
    """The tables that share a sheet of the download, and a paragraph of a search's answer."""
    sheet, verb = _WORDS[noun]
    titles = [column.title for column in COLUMNS if any(column in table.columns for table in tables)]
    return {"sheet": sheet, "noun": noun, "verb": verb, "titles": titles, "tables": [_table(each) for each in tables]}


def _table(table: GeneTable) -> dict[str, Any]:
    stored = table.rows[0].stored
    return {
        "anchor": table.anchor,
        "name": table.name,
        "verdict": table.verdict,
        "type": table.type_name or stored.get("type"),
        "flag": stored.get("flag"),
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
