"""A set of cells. All that it can compute comes from those cells alone, which keeps the halves apart."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from .._types import Array
from .matrix import Block, Matrix, per_entry, with_values
from .nuisance import Nuisance

Kind: TypeAlias = Literal["counts", "log-normalised", "continuous"]
Transform: TypeAlias = Callable[[slice, sparse.csr_array], Array]
"""Maps a block, and its place among the cells, to new values for its stored entries."""


@dataclass(frozen=True)
class Dataset:
    """The matrix, and what is known of each cell without looking at any other.

    Unless the kind is continuous, the matrix is on the scale of counts: the user's values are
    `matrix * unit`, logged to `log_base` if that is set.
    """

    matrix: Matrix
    kind: Kind
    log_base: float | None
    unit: Array
    totals: Array
    strata: Array
    covariates: Array


class Cells:
    def __init__(self, data: Dataset, rows: Array) -> None:
        self.data, self.rows = data, rows
        self.nuisance = Nuisance.of(data.strata[rows], data.covariates[rows])
        self._nuisance_sums: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def n_genes(self) -> int:
        return self.data.matrix.n_genes

    @property
    def totals(self) -> Array:
        return self.data.totals[self.rows]

    def subset(self, keep: Array) -> "Cells":
        """The cells at a mask or at sorted positions."""
        rows = self.rows[keep]
        return self if len(rows) == len(self) else Cells(self.data, rows)

    def blocks(self, transform: Transform | None = None) -> Iterator[Block]:
        for block in self.data.matrix.blocks(self.rows):
            if transform is None:
                yield block
            else:
                values = block.copy()
                yield Block.whole(block.place, with_values(values, transform(block.place, values)))

    def as_given(self) -> Transform | None:
        """The transform back to the user's values; None if the matrix holds those."""
        unit, base = self.data.unit[self.rows], self.data.log_base
        if base is not None:
            return lambda place, values: np.log1p(values.data * per_entry(values, unit[place])) / np.log(base)
        return None if (unit == 1).all() else lambda place, values: values.data * per_entry(values, unit[place])

    def logged(self, size_factors: Array) -> Transform | None:
        """The transform to log1p values at the median depth; None for continuous values, which stay as they are."""
        if self.data.kind == "continuous":
            return None
        scale = np.median(size_factors * self.data.unit[self.rows]) / size_factors
        return lambda place, values: np.log1p(values.data * per_entry(values, scale[place]))

    def times_seen(self) -> Array:
        """In how many cells each gene is not 0."""
        seen = np.zeros((1, self.n_genes))
        for block in self.blocks():
            block.add_by_code(seen, power=0)
        return seen[0]

    def nuisance_sums(self) -> Array:
        """The matrix's sums as `Adjustment` takes them; the embedding and the tests both need them."""
        if self._nuisance_sums is None:
            sums = np.zeros((self.nuisance.rank, self.n_genes))
            for block in self.blocks():
                self.add_nuisance_sums(sums, block)
            self._nuisance_sums = sums
        return self._nuisance_sums

    def add_nuisance_sums(self, out: Array, block: Block) -> None:
        block.add_by_code(out, self.nuisance.strata)
        block.add_products(out[self.nuisance.n_strata :], self.nuisance.numeric)

    def gene_totals(self) -> Array:
        return self.nuisance_sums()[: self.nuisance.n_strata].sum(0)

    def constant_genes(self) -> Array:
        """The genes that have one value other than zero in every cell."""
        head = self.subset(np.arange(min(len(self), 8)))
        first = np.vstack([block.copy().toarray() for block in head.blocks(head.as_given())])
        genes = np.flatnonzero((first[0] != 0) & _same(first, first[0]))
        for block in self.blocks(self.as_given()) if len(genes) else ():
            alike = [_same(values, first[0, genes]) for _, values in block.dense(genes)]
            genes = genes[np.all(alike, axis=0)]
            if not len(genes):
                break
        return genes


def _same(rows: Array, row: Array) -> Array:
    # Undoing and redoing a log costs the last digit.
    return (np.abs(rows - row) <= 1e-6 * np.abs(row)).all(0)
