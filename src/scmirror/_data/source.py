"""The user's matrix as pieces that can be read one at a time, wherever it is kept."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

from scipy import sparse

Conversion: TypeAlias = Callable[[sparse.csr_array], sparse.csr_array]


@dataclass(frozen=True)
class Piece:
    start: int
    stop: int
    """Its rows, counted among the cells that are analysed."""
    load: Callable[[], Any]
    tidy: Callable[[Any], sparse.csr_array]
    """From what was loaded to the analysed cells and genes, in canonical CSR."""
    delayed: Any = None
    """For a Dask array, the block that `load` computes, or its future if it is persisted."""

    def read(self) -> sparse.csr_array:
        return self.tidy(self.load())

    def then(self, convert: Conversion) -> "Piece":
        return replace(self, tidy=partial(_chained, self.tidy, convert))


@dataclass(frozen=True)
class Source:
    pieces: list[Piece]
    n_genes: int
    kept_in: Literal["memory", "file", "dask"]

    @property
    def n_cells(self) -> int:
        return self.pieces[-1].stop


def _chained(tidy: Callable[[Any], sparse.csr_array], convert: Conversion, loaded: Any) -> sparse.csr_array:
    return convert(tidy(loaded))
