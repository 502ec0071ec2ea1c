"""A cells x genes matrix kept as CSR chunks, in memory or in a scratch folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from threading import Event

import numpy as np
from scipy import sparse

from .._types import Array
from .kernels import add_rows, gather_columns

# Every storage is cut at the same rows, so that sums round alike and results match exactly.
CHUNK_ROWS = 2048
_DENSE_ROWS = 128


class Stopped(Exception):
    """The run was abandoned, so this thread's work is not needed."""


def csr_view(data: Array, indices: Array, indptr: Array, n_genes: int) -> sparse.csr_array:
    """Wrap arrays as CSR. The constructor would copy slices of a larger matrix, and scan them."""
    view = sparse.csr_array((len(indptr) - 1, n_genes), dtype=data.dtype)
    view.data, view.indices, view.indptr = data, indices, indptr.astype(indices.dtype, copy=False)
    return view


def with_values(block: sparse.csr_array, values: Array) -> sparse.csr_array:
    return csr_view(values, block.indices, block.indptr, block.shape[1])


def per_entry(block: sparse.csr_array, per_cell: Array) -> Array:
    """Repeat a value per cell for each of that cell's stored entries."""
    return np.repeat(per_cell, np.diff(block.indptr), axis=0)


@dataclass(frozen=True)
class Block:
    """Some rows of one chunk, and their `place` among all the rows that were asked for."""

    place: slice
    chunk: sparse.csr_array
    rows: Array

    @classmethod
    def whole(cls, place: slice, values: sparse.csr_array) -> "Block":
        return cls(place, values, np.arange(values.shape[0]))

    def copy(self) -> sparse.csr_array:
        """The rows as a matrix of their own, in floating point."""
        values = self.chunk[self.rows]
        return values if values.dtype.kind == "f" else with_values(values, values.data.astype(np.float32))

    def add_by_code(self, out: Array, codes: Array | None = None, weights: Array | None = None, power: int = 1) -> None:
        """Add each cell's `weight * values**power` to the row of `out` that its code names.

        `codes` and `weights` cover all the rows asked for; they default to 0 and 1. A power of 0 counts entries.
        """
        n = len(self.rows)
        slots = np.zeros(n, np.int64) if codes is None else codes[self.place].astype(np.int64)
        factors = np.ones(n) if weights is None else weights[self.place].astype(np.float64)
        add_rows(self.chunk.data, self.chunk.indices, self.chunk.indptr, self.rows, slots, factors, power, out)

    def add_products(self, out: Array, columns: Array, power: int = 1) -> None:
        """Add `columns.T @ values**power` to `out`. Zero weights cost nothing, so many groups cost as one."""
        for index in range(columns.shape[1]):
            self.add_by_code(out[index : index + 1], None, columns[:, index], power)

    def dense(self, genes: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the values of `genes` in float32, so few rows at a time that they stay in the processor's cache."""
        columns = np.full(self.chunk.shape[1], len(genes), np.uint32)
        columns[genes] = np.arange(len(genes))
        for start in range(0, len(self.rows), _DENSE_ROWS):
            rows = self.rows[start : start + _DENSE_ROWS]
            out = np.empty((len(rows), len(genes)), np.float32)
            gather_columns(self.chunk.data, self.chunk.indices, self.chunk.indptr, rows, columns, out)
            yield slice(self.place.start + start, self.place.start + start + len(rows)), out


class SpooledChunks:
    """A list of chunks that holds none of them in memory."""

    def __init__(self, folder: Path, n_genes: int) -> None:
        self._folder, self._n_genes, self._length = folder, n_genes, 0

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> sparse.csr_array:
        with (self._folder / str(index)).open("rb") as file:
            data, indices, indptr = (np.load(file) for _ in range(3))
        return csr_view(data, indices, indptr, self._n_genes)

    def __setitem__(self, index: int, chunk: sparse.csr_array) -> None:
        with (self._folder / str(index)).open("wb") as file:
            for part in (chunk.data, chunk.indices, chunk.indptr):
                np.save(file, part)

    def append(self, chunk: sparse.csr_array) -> None:
        self[self._length] = chunk
        self._length += 1


@dataclass(frozen=True)
class Matrix:
    """Chunks of `CHUNK_ROWS` cells, with sorted indices and no stored zeros. They are never written to."""

    chunks: list[sparse.csr_array] | SpooledChunks
    n_genes: int
    stop: Event | None = None

    def blocks(self, rows: Array) -> Iterator[Block]:
        """Yield the sorted `rows` a chunk at a time."""
        bounds = np.searchsorted(rows, np.arange(len(self.chunks) + 1) * CHUNK_ROWS)
        for index in np.flatnonzero(np.diff(bounds)):
            if self.stop is not None and self.stop.is_set():
                raise Stopped
            place = slice(bounds[index], bounds[index + 1])
            yield Block(place, self.chunks[int(index)], rows[place] - index * CHUNK_ROWS)

    def take(self, rows: Array) -> sparse.csr_array:
        return sparse.vstack([block.copy() for block in self.blocks(rows)], format="csr")
