"""Splits a text table into fields, however R, pandas or a spreadsheet saved it."""

import codecs
import csv
import re
from pathlib import Path

from .unpacking import opened

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ZIP_MARK = b"PK\x03\x04"
# By judgement: three times the barcodes of an unfiltered 10x matrix, which are 130 MB. No real table of more than the
# second size packs by the third factor.
MOST_BYTES, _SMALL_BYTES, _BEST_PACKING = 400_000_000, 1_000_000, 50
# By judgement: far more than an ID, a name, a type and a description need.
_LONGEST_LINE, _MOST_FIELDS = 10_000, 50
# Blank rows, a spreadsheet's empty ones and its "sep=" line, comments, and the end-of-file mark of DOS.
_NO_DATA = re.compile(r"""[\s,;"\x1a]*|sep=.?|#.*""")
_PADDING = " \t\xa0\u200b\ufeff"


def read_lines(path: Path) -> list[str]:
    """The lines that hold data."""
    lines = [line for line in re.findall(r"[^\r\n]+", _text(path)) if not _NO_DATA.fullmatch(line)]
    if max(map(len, lines), default=0) > _LONGEST_LINE:
        raise ValueError(f"{path.name} has a line of over {_LONGEST_LINE:,} letters; give each cell or gene its own")
    return lines


def find_separator(lines: list[str]) -> str:
    """The first separator that most lines have: a title may lack it, and a few names may hold another."""
    stripped = [line.strip(" ") for line in lines]
    return next((mark for mark in "\t,;| " if 2 * sum(mark in line for line in stripped) > len(lines)), "\t")


def split(line: str, separator: str) -> list[str]:
    """One line at a time, so that a stray quote can't swallow the lines after it."""
    line = line.strip(" ")
    if '"' in line and line.count('"') % 2 == 0:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        fields = line.split(None if separator == " " else separator)
    fields = [_unquoted(field.strip(_PADDING)) for field in fields[:_MOST_FIELDS]]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields


def _unquoted(field: str) -> str:
    return field[1:-1] if len(field) > 2 and field[0] == field[-1] == "'" else field


def _text(path: Path) -> str:
    size = path.stat().st_size
    most = min(MOST_BYTES, _SMALL_BYTES + _BEST_PACKING * size)
    with opened(path) as file:
        # Measured first, so that a refusal takes no memory.
        if size > most or (file.seek(most) == most and file.read(1)):
            raise ValueError(f"{path.name} is damaged, or no table of names: it holds over {most:,} bytes")
        file.seek(0)
        data = file.read()
    if data.startswith(_ZIP_MARK):
        raise ValueError(f"{path.name} is a workbook or a zip archive; save it as tab-separated text")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} of {path.name} has a letter in an encoding that the file does not name; save it as UTF-8"
        ) from error
