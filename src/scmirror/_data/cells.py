"""A set of cells. All that it can compute comes from those cells alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from .._base.cached import cached
from .._base.types import Array
from .blocks import Block, per_entry, with_values
from .matrix import Fit, InMemory, Matrix, Parts, Request, Sums
from .nuisance import Nuisance

Kind: TypeAlias = Literal["counts", "log-normalised", "continuous"]
Transform: TypeAlias = Callable[[slice, sparse.csr_array], Array]
"""Maps a block, and its place among the cells, to new values for its stored entries."""
_T = TypeVar("_T")


@dataclass(frozen=True)
class Dataset:
    """The matrix, and what is known of each cell without looking at any other.

    Unless the kind is continuous, the matrix is on the scale of counts: the user's values are
    `matrix * unit`, logged to `log_base` if that is set.
    """

    matrix: Matrix
    n_genes: int
    kind: Kind
    log_base: float | None
    unit: Array
    totals: Array
    strata: Array
    covariates: Array
    per_molecule: float = 1.0
    """The counts that one molecule gives: 1 for UMIs, and many for reads."""

    def of_rows(self, rows: Array, matrix: Matrix) -> "Dataset":
        own = {name: getattr(self, name)[rows] for name in ("unit", "totals", "strata", "covariates")}
        return replace(self, matrix=matrix, **own)


class Cells:
    def __init__(self, data: Dataset, rows: Array, nuisance: Nuisance | None = None) -> None:
        self.data, self.rows = data, rows
        if nuisance is not None:
            self.nuisance = nuisance

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def n_genes(self) -> int:
        return self.data.n_genes

    @property
    def totals(self) -> Array:
        return self.data.totals[self.rows]

    @cached
    def nuisance(self) -> Nuisance:
        return Nuisance.of(self.data.strata[self.rows], self.data.covariates[self.rows])

    def subset(self, keep: Array) -> "Cells":
        """The cells at a mask or at sorted positions."""
        rows = self.rows[keep]
        return self if len(rows) == len(self) else Cells(self.data, rows)

    def serve(self, requests: Sequence[Request]) -> list[Any]:
        return self.data.matrix.serve(requests) if requests else []

    def sums(self, n_rows: int, add: Callable[[Array, Block], None], transform: Transform | None = None) -> Array:
        """Rows x genes, to which `add` has added every block."""
        request = Sums(self.rows, (n_rows, self.n_genes), lambda out, block: add(out, transformed(block, transform)))
        return self.serve([request])[0]

    def parts(self, apply: Callable[[Block], _T], transform: Transform | None = None) -> list[_T]:
        return self.serve([Parts(self.rows, lambda block: apply(transformed(block, transform)))])[0]

    def fitting(self, function: Callable[["Cells"], Any]) -> Fit:
        """The request to call `function` on a copy of these cells in memory, which it may read as often as it likes."""
        return Fit(self.rows, partial(_on_copy, function, self.data.of_rows(self.rows, InMemory([]))))

    def in_blocks(self, function: Callable[["Cells"], _T], *, in_place: bool) -> list[_T]:
        """Call `function` on the cells of each block. In that one pass it may read them as often as it likes."""
        data = self.data.of_rows(self.rows, InMemory([]))
        return self.serve([Parts(self.rows, partial(_on_block, function, data), in_place)])[0]

    def fit(self, function: Callable[["Cells"], _T]) -> _T:
        return self.serve([self.fitting(function)])[0]

    def as_given(self) -> Transform | None:
        """The transform back to the user's values; None if the matrix holds those."""
        unit, base = self.data.unit[self.rows], self.data.log_base
        if base is not None:
            return lambda place, values: np.log1p(values.data * per_entry(values, unit[place])) / np.log(base)
        return None if (unit == 1).all() else lambda place, values: values.data * per_entry(values, unit[place])

    def logged(self, size_factors: Array, depth: float | None = None) -> Transform | None:
        """The transform to log1p values at `depth`, by default the median; None for continuous values."""
        if self.data.kind == "continuous":
            return None
        scale = (depth or self.median_depth(size_factors)) / size_factors
        return lambda place, values: np.log1p(values.data * per_entry(values, scale[place]))

    def median_depth(self, size_factors: Array) -> float:
        return float(np.median(size_factors * self.data.unit[self.rows]))

    @cached
    def nuisance_sums(self) -> Array:
        """The matrix's sums as `Adjustment` takes them."""
        return self.sums(self.nuisance.rank, self.nuisance.add_sums)


def transformed(block: Block, transform: Transform | None) -> Block:
    if transform is None:
        return block
    values = block.copy()
    return Block.whole(block.place, with_values(values, transform(block.place, values)))


def _on_copy(function: Callable[[Cells], _T], data: Dataset, values: sparse.csr_array) -> _T:
    return function(Cells(replace(data, matrix=InMemory([(0, values)])), np.arange(values.shape[0])))


def _on_block(function: Callable[[Cells], _T], data: Dataset, block: Block) -> _T:
    # The chunk's other rows are never read, so the first cell's totals and strata stand in for theirs.
    places = np.zeros(block.chunk.shape[0], int)
    places[block.rows] = np.arange(block.place.start, block.place.stop)
    return function(Cells(data.of_rows(places, InMemory([(0, block.chunk)])), block.rows))
