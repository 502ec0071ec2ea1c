"""Reads a Matrix Market file by its content, a piece at a time, so that memory follows what the file really holds."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from scipy import sparse

from .._base.checks import damaged
from .._base.types import Array
from .unpacking import most_content, opened

# Set by timing: larger pieces are parsed no faster.
_PIECE_BYTES = 2**22
# The format allows lines of 1,024 letters. By judgement: Cell Ranger's comment is longer, and far shorter than this.
_LONGEST_HEADER = 2**20
# Positions are kept as int32.
_LONGEST_SIDE = 2**31 - 1
_N_FIELDS = {"coordinate": 3, "pattern": 2, "array": 1}


@dataclass(frozen=True)
class Header:
    n_rows: int
    n_columns: int
    n_entries: int
    n_fields: int
    """On each line: a row, a column and a value; a position alone; or a value alone, in a dense matrix."""


def read_header(path: Path) -> Header:
    with opened(path) as file:
        return _header(path, file)


def read_transposed(path: Path) -> sparse.csr_matrix:
    parts, n_read = [(np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0, np.int32))], 0
    with opened(path) as file:
        header = _header(path, file)
        for piece in _whole_lines(path, file):
            table = _numbers(path, piece, header.n_fields)
            if n_read + len(table) > header.n_entries:
                raise damaged(path.name, f"it has more than the {header.n_entries:,} entries that its header gives")
            parts.append(_entries(path, table, header, n_read))
            n_read += len(table)
    if n_read < header.n_entries:
        raise damaged(path.name, f"it is cut short after {n_read:,} of its {header.n_entries:,} entries")
    values, rows, columns = (np.concatenate(each) for each in zip(*parts, strict=True))
    parts.clear()
    return sparse.csr_matrix((values, (columns, rows)), shape=(header.n_columns, header.n_rows))


def _header(path: Path, file: IO[bytes]) -> Header:
    words = file.readline(_LONGEST_HEADER).decode("utf-8-sig", "replace").lower().split()
    if words[:2] != ["%%matrixmarket", "matrix"] or len(words) < 5 or words[2] not in ("coordinate", "array"):
        raise damaged(path.name, "it does not start with '%%MatrixMarket matrix coordinate'")
    layout, kind, symmetry = words[2:5]
    if kind == "complex" or symmetry != "general":
        raise ValueError(f"{path.name} holds no counts of genes in cells; save them as an 'integer general' matrix")
    line = b"%"
    while line and (line.isspace() or line.lstrip().startswith(b"%")) and file.tell() < _LONGEST_HEADER:
        line = file.readline(_LONGEST_HEADER)
    sizes = line.split()
    if len(sizes) != (2 if layout == "array" else 3) or not all(size.isdigit() and len(size) < 20 for size in sizes):
        raise damaged(path.name, "its header does not give the numbers of rows, columns and entries")
    n_rows, n_columns = int(sizes[0]), int(sizes[1])
    n_entries = n_rows * n_columns if layout == "array" else int(sizes[2])
    n_fields = _N_FIELDS["pattern" if (layout, kind) == ("coordinate", "pattern") else layout]
    # A number takes at least a digit and a space.
    if 2 * n_fields * n_entries > most_content(path) or max(n_rows, n_columns) > _LONGEST_SIDE:
        raise damaged(
            path.name,
            f"its header claims {n_entries:,} entries in {n_rows:,} rows and {n_columns:,} columns, more than a file "
            f"of {path.stat().st_size:,} bytes can hold",
        )
    return Header(n_rows, n_columns, n_entries, n_fields)


def _whole_lines(path: Path, file: IO[bytes]) -> Iterator[bytes]:
    while piece := file.read(_PIECE_BYTES):
        rest = file.readline(_LONGEST_HEADER)
        if len(rest) == _LONGEST_HEADER:
            raise damaged(path.name, "it has a line without an end")
        yield piece + rest


def _numbers(path: Path, piece: bytes, n_fields: int) -> Array:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*contained no data")
            table = np.loadtxt(io.BytesIO(piece), comments="%", ndmin=2, encoding="latin-1")
    except ValueError:
        table = np.zeros((1, 0))
    if len(table) and table.shape[1] != n_fields:
        raise damaged(path.name, f"some of its lines don't hold {n_fields} number{'s' * (n_fields > 1)}")
    return table.reshape(-1, n_fields)


def _entries(path: Path, table: Array, header: Header, n_before: int) -> tuple[Array, Array, Array]:
    """Values, and their rows and columns from 0."""
    if header.n_fields == 1:
        filled = np.flatnonzero(table[:, 0])
        values, (columns, rows) = table[filled, 0], np.divmod(n_before + filled, max(1, header.n_rows))
    else:
        values, rows, columns = table[:, 2] if header.n_fields == 3 else np.ones(len(table)), *(table[:, :2].T - 1)
        for places, size in ((rows, header.n_rows), (columns, header.n_columns)):
            if not ((places >= 0) & (places < size) & (places == np.round(places))).all():
                raise damaged(path.name, f"it has entries outside its {header.n_rows:,} by {header.n_columns:,} values")
    with np.errstate(over="ignore"):  # refused later, as infinite
        return values.astype(np.float32), rows.astype(np.int32), columns.astype(np.int32)
