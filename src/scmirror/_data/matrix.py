"""The three things that a half can ask of the matrix, and a matrix in memory that answers them.

A half never walks through the matrix itself. It says what it needs, so that the engine can serve all halves in
one pass, wherever the blocks lie. The functions in a request may be sent to other processes.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from .._base.types import Array
from .blocks import Block, stacked


@dataclass(frozen=True)
class Sums:
    """Add the sorted `rows` up, into float64 zeros of `shape`."""

    rows: Array
    shape: tuple[int, ...]
    add: Callable[[Array, Block], None]
    in_place: bool = False
    """It reads the rows where they lie, so a block may be of any size. Larger ones make better use of the cache."""


@dataclass(frozen=True)
class Parts:
    """Apply a function to each block of the sorted `rows`, and list what it returns."""

    rows: Array
    apply: Callable[[Block], Any]
    in_place: bool = False
    """As in `Sums`."""


@dataclass(frozen=True)
class Fit:
    """Bring the sorted `rows` together in memory, and apply a function to them."""

    rows: Array
    apply: Callable[[sparse.csr_array], Any]


Request: TypeAlias = Sums | Parts | Fit
Chunk: TypeAlias = tuple[int, sparse.csr_array]
"""The first row's position, and rows with sorted indices and no stored zeros. They are never written to."""


class Matrix(Protocol):
    def serve(self, requests: Sequence[Request]) -> list[Any]:
        """Answer the requests, which share one pass."""


def blocks_of(rows: Array, chunks: Iterable[Chunk]) -> Iterator[Block]:
    for start, chunk in chunks:
        first, last = np.searchsorted(rows, [start, start + chunk.shape[0]]).tolist()
        if last > first:
            yield Block(slice(first, last), chunk, rows[first:last] - start)


def answer(request: Request, chunks: Iterable[Chunk]) -> Any:
    blocks = blocks_of(request.rows, chunks)
    if isinstance(request, Fit):
        return request.apply(stacked([block.copy() for block in blocks]))
    if isinstance(request, Parts):
        return [request.apply(block) for block in blocks]
    out = np.zeros(request.shape)
    for block in blocks:
        request.add(out, block)
    return out


@dataclass(frozen=True)
class InMemory:
    chunks: list[Chunk]

    def serve(self, requests: Sequence[Request]) -> list[Any]:
        return [answer(request, self.chunks) for request in requests]
