"""Some rows of a CSR chunk, and what can be added up over them where they lie."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.types import Array
from .kernels import add_rows, add_to_tally, gather_columns

# Set by timing: this many rows of 2,000 float32 genes stay in the processor's cache.
DENSE_ROWS = 128


def csr_view(data: Array, indices: Array, indptr: Array, n_genes: int) -> sparse.csr_array:
    """Wrap arrays as CSR. The constructor would copy slices of a larger matrix, and scan them."""
    view = sparse.csr_array((len(indptr) - 1, n_genes), dtype=data.dtype)
    view.data, view.indices, view.indptr = data, indices, indptr.astype(indices.dtype, copy=False)
    return view


def row_range(values: sparse.csr_array, first: int, last: int) -> sparse.csr_array:
    """Without a copy."""
    indptr = values.indptr[first : last + 1]
    stored = slice(indptr[0], indptr[-1])
    return csr_view(values.data[stored], values.indices[stored], indptr - indptr[0], values.shape[1])


def with_values(block: sparse.csr_array, values: Array) -> sparse.csr_array:
    return csr_view(values, block.indices, block.indptr, block.shape[1])


def per_entry(block: sparse.csr_array, per_cell: Array) -> Array:
    """Repeat a value per cell for each of that cell's stored entries."""
    return np.repeat(per_cell, np.diff(block.indptr), axis=0)


def stacked(parts: list[sparse.csr_array]) -> sparse.csr_array:
    return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")


@dataclass(frozen=True)
class Block:
    """Some rows of one chunk, and their `place` among all the rows that were asked for."""

    place: slice
    chunk: sparse.csr_array
    rows: Array

    @classmethod
    def whole(cls, place: slice, values: sparse.csr_array) -> "Block":
        return cls(place, values, np.arange(values.shape[0]))

    @property
    def entries(self) -> tuple[Array, Array, Array, Array]:
        """The first arguments of every kernel."""
        return self.chunk.data, self.chunk.indices, self.chunk.indptr, self.rows

    def columns(self, genes: Array) -> Array:
        """Each gene's place in `genes`, or the place past the last."""
        columns = np.full(self.chunk.shape[1], len(genes), np.uint32)
        columns[genes] = np.arange(len(genes))
        return columns

    def copy(self) -> sparse.csr_array:
        """The rows as a matrix of their own, in floating point."""
        values = self.chunk[self.rows]
        return values if values.dtype.kind == "f" else with_values(values, values.data.astype(np.float32))

    def add_by_code(self, out: Array, codes: Array | None = None, weights: Array | None = None, power: int = 1) -> None:
        """Add each cell's `weight * values**power` to the row of `out` that its code names.

        `codes` and `weights` cover all the rows asked for; they default to 0 and 1. A power of 0 counts the
        values above 0.
        """
        n = len(self.rows)
        slots = np.zeros(n, np.int64) if codes is None else codes[self.place].astype(np.int64)
        factors = np.ones(n) if weights is None else weights[self.place].astype(np.float64)
        add_rows(*self.entries, slots, factors, power, out)

    def add_to_tally(self, out: Array, slots: Array, weights: Array) -> None:
        """Add to slots x genes x 3 what `add_by_code` would with the powers 1, 0 and 2, the last with `weights`."""
        # One slot after the other, so that its sums stay in the processor's cache.
        order = np.argsort(own := slots[self.place].astype(np.int64), kind="stable")
        add_to_tally(*self.entries[:3], self.rows[order], own[order], weights[self.place][order], out)

    def add_products(self, out: Array, columns: Array) -> None:
        """Add `columns.T @ values` to `out`."""
        for index in range(columns.shape[1]):
            self.add_by_code(out[index : index + 1], None, columns[:, index])

    def dense(self, genes: Array, out: Array | None = None) -> Iterator[tuple[slice, Array]]:
        """Yield the values of `genes` in float32, a few rows at a time. `out` covers all the rows asked for."""
        columns, line = self.columns(genes), np.empty(len(genes) + 1, np.float32)
        for start in range(0, len(self.rows), DENSE_ROWS):
            rows = self.rows[start : start + DENSE_ROWS]
            place = slice(self.place.start + start, self.place.start + start + len(rows))
            values = np.empty((len(rows), len(genes)), np.float32) if out is None else out[place]
            gather_columns(self.chunk.data, self.chunk.indices, self.chunk.indptr, rows, columns, line, values)
            yield place, values

    def to_dense(self, genes: Array) -> Array:
        out, line = np.empty((len(self.rows), len(genes)), np.float32), np.empty(len(genes) + 1, np.float32)
        gather_columns(*self.entries, self.columns(genes), line, out)
        return out
