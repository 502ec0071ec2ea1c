"""Splits a text table into fields, however R, pandas or a spreadsheet saved it."""

import codecs
import csv
import gzip
import re
import zlib
from pathlib import Path

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP_MARK, _ZIP_MARK = b"\x1f\x8b", b"PK\x03\x04"
# Blank rows, a spreadsheet's empty ones and its "sep=" line, comments, and the end-of-file mark of DOS.
_NO_DATA = re.compile(r"""[\s,;"\x1a]*|sep=.?|#.*""")
_PADDING = " \t\xa0\u200b\ufeff"


def read_lines(path: Path) -> list[str]:
    """The lines that hold data."""
    return [line for line in re.split(r"\r\n?|\n", _text(path)) if not _NO_DATA.fullmatch(line)]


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
    fields = [_unquoted(field.strip(_PADDING)) for field in fields]
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields


def _unquoted(field: str) -> str:
    return field[1:-1] if len(field) > 2 and field[0] == field[-1] == "'" else field


def _text(path: Path) -> str:
    data = path.read_bytes()
    if data.startswith(_GZIP_MARK):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path.name} is damaged or cut short; copy or download it again") from error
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
