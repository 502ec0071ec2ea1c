"""Reads the tables of features and barcodes, which may have gained a header or row numbers."""

import re
from pathlib import Path

import pandas as pd

from .delimited import find_separator, read_lines, split
from .features import TYPES, plain, standard_type

Rows = list[list[str]]

_TITLE = re.compile(r"(gene|feature|ensembl|cell|barcode|symbol|name|short|id|type|index|value|genome|s)+")
# The titles that R, pandas and spreadsheets make up. A cell may be called the same.
_MADE_UP_TITLE = re.compile(r"(x|v|column|unnamed)?\d{0,2}")
_ID_TITLE = re.compile(r"(ensembl)?(gene|feature)?ids?|ensembl")
_NAME_TITLE = re.compile(r"(gene|feature)?(short)?(symbol|name)s?")
_BARCODE_TITLE = re.compile(r"(cell)?barcodes?")
_BARE_TYPE = re.compile(rf"(?<= )({'|'.join(TYPES)})(?= |$)", re.I)
_PEAK = re.compile(r'"?([^\s,"]+)"?[\s,]+(\d+)[\s,]+(\d+)(?:[\s,]|$)')
_ENSEMBL = re.compile(r"ENS[A-Z]*G\d+")
# With several genomes, Cell Ranger puts the genome's name before each ID.
_GENOME = r"^(.*?[^_])_+ENS[A-Z]*G\d+"


def read_barcodes(path: Path, expected: int) -> pd.DataFrame:
    lines = read_lines(path)
    separator = find_separator(lines)
    titles, rows = _without_header([split(line, separator) for line in lines], expected)
    titled = _titled(titles, _BARCODE_TITLE)
    if titled is not None and (titled > 0 or len(titles) > 1):
        names = _column(rows, titled)
    else:
        rows = [row[1:] for row in rows] if _is_numbered(rows) else rows
        # Without a sign that the file has columns, a space or a comma is part of the name.
        has_columns = separator == "\t" or len(titles) > 1 or ".csv" in path.suffixes
        names = [row[0] if has_columns else separator.join(row) for row in rows]
    return pd.DataFrame(index=names)


def read_features(path: Path, expected: int) -> pd.DataFrame:
    lines = read_lines(path)
    if (peaks := _peaks(lines)) is not None:
        return peaks
    separator = find_separator(lines)
    if separator == " ":
        lines = [_BARE_TYPE.sub(r'"\1"', line) for line in lines]
    titles, rows = _without_header([split(line, separator) for line in lines], expected)
    columns = [_column(rows, index) for index in range(max(map(len, rows), default=1))]
    kind = next((index for index in range(len(columns)) if len(columns) > 1 and _holds_types(columns[index])), None)

    # The ID and the name come before the type, and row numbers or row names before them.
    places = list(range(len(columns) if kind is None else kind))
    if kind is not None or _is_numbered(rows) or titles[:1] == [""]:
        places = places[1:] if len(places) > 2 else places
    if kind is not None and kind < 2:
        places = [place for place in range(len(columns)) if place != kind]
    id_place, name_place = _titled(titles, _ID_TITLE), _titled(titles, _NAME_TITLE)
    if id_place is None:
        # Ensembl IDs can be told from names in any order of the columns.
        places.sort(key=lambda place: not all(_ENSEMBL.search(value) for value in columns[place][:1]))
        id_place = next((place for place in places if place != name_place), places[0])
    if name_place is None:
        name_place = next((place for place in places if place != id_place), id_place)

    ids = _column(rows, id_place)
    names = [name or gene_id for name, gene_id in zip(_column(rows, name_place), ids, strict=True)]
    var = pd.DataFrame({"gene_ids": ids}, index=names)
    if kind is not None:
        var["feature_types"] = [standard_type(name) for name in columns[kind]]
    genomes = var["gene_ids"].astype(str).str.extract(_GENOME, expand=False)
    if genomes.nunique() > 1:
        var["genome"] = genomes.fillna("").to_numpy()
    return var


def _peaks(lines: list[str]) -> pd.DataFrame | None:
    """A BED file by its content, whatever it is called. Names are those of Cell Ranger's `.h5` files."""
    found = [_PEAK.match(line) for line in lines if not line.startswith(("#", "track ", "browser "))]
    found = found[1:] if len(found) > 1 and found[0] is None else found
    if not found or not all(each and int(each[2]) < int(each[3]) for each in found):
        return None
    names = [f"{each[1]}:{each[2]}-{each[3]}" for each in found if each]
    return pd.DataFrame({"gene_ids": names, "feature_types": "Peaks"}, index=names)


def _without_header(rows: Rows, expected: int) -> tuple[list[str], Rows]:
    """The columns' titles, if any, and the rows below them.

    A line too many is not enough to tell a header: dropping a gene's line would give every gene its neighbour's name.
    """
    extra = len(rows) - expected
    if extra > 0 and expected > 0:
        titles, body = [plain(field) for field in rows[extra - 1]], rows[extra:]
        known = all(_TITLE.fullmatch(title) or _MADE_UP_TITLE.fullmatch(title) for title in titles)
        if (known and not _counts_on(rows[extra - 1], body[0])) or _stands_out(rows[:extra], body):
            # R gives the column of row names no title.
            return [""] * (len(body[0]) - len(titles) == 1) + titles, body
    if rows and all(_TITLE.fullmatch(plain(field)) for field in rows[0]):
        return [], rows[1:]
    return [], rows


def _counts_on(row: list[str], following: list[str]) -> bool:
    """Whether two rows are named like 1 and 2, or V1 and V2."""
    first, second = (re.fullmatch(r"(\D*)(\d+)", each[0]) for each in (row, following))
    return bool(first and second and first[1] == second[1] and int(second[2]) == int(first[2]) + 1)


def _stands_out(top: Rows, body: Rows) -> bool:
    """IDs have digits, and barcodes have digits or are bases. Titles in any words have neither."""

    def is_data(row: list[str]) -> bool:
        return re.search(r"\d|[ACGT]{8}", row[0]) is not None

    return not any(map(is_data, top)) and all(map(is_data, body))


def _titled(titles: list[str], pattern: re.Pattern[str]) -> int | None:
    return next((index for index, title in enumerate(titles) if pattern.fullmatch(title)), None)


def _column(rows: Rows, index: int) -> list[str]:
    return [row[index] if index < len(row) else "" for row in rows]


def _is_numbered(rows: Rows) -> bool:
    return all(len(row) > 1 and row[0].isdecimal() for row in rows)


def _holds_types(column: list[str]) -> bool:
    """Most of a column of types are Cell Ranger's, or it has few values; a lone gene may be named "Custom"."""
    values = set(column)
    known = {value for value in values if standard_type(value) in TYPES}
    return bool(known) and (2 * len(known) > len(values) or 2 * len(values) <= len(column))
