"""What a Dask worker runs."""

import pickle
from contextlib import nullcontext
from threading import Lock
from typing import Any

import numpy as np
from scipy import sparse

from .._base.checks import StepError
from .._base.types import Array
from .._data.blocks import Block, stacked
from .._data.matrix import Sums, blocks_of
from .passes import Failure
from .threads import single_threaded

_USER_CODE = Lock()


class Shared:
    """A value that travels as bytes, so that Dask neither walks through it nor needs to pickle its closures."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self.value = packed, pickle.loads(packed)

    def __reduce__(self) -> tuple[Any, ...]:
        return Shared, (self._packed,)

    def __sizeof__(self) -> int:
        return len(self._packed)


def scan(requests: Shared, pieces: Shared, *loaded: Any) -> dict[int, Any]:
    """For sums, where they are not 0 and their values there. For parts, each with its place."""
    found: dict[int, Any] = {
        index: np.zeros(each.shape) if isinstance(each, Sums) else [] for index, each in requests.value.items()
    }
    with single_threaded():
        for piece, raw in zip(pieces.value, loaded, strict=True):
            chunks = [(piece.start, piece.tidy(raw))]
            for index, request in requests.value.items():
                for block in blocks_of(request.rows, chunks):
                    if isinstance(request, Sums):
                        request.add(found[index], block)
                    else:
                        found[index].append((block.place.start, request.apply(block)))
    return {index: _filled(each) if isinstance(each, np.ndarray) else each for index, each in found.items()}


def set_aside(pieces: Shared, position: int, loaded: Any, rows: Array) -> sparse.csr_array:
    return take(pieces.value[position].tidy(loaded), rows)


def take(chunk: sparse.csr_array, rows: Array) -> sparse.csr_array:
    return Block(slice(0, len(rows)), chunk, rows).copy()


def fit(apply: Shared, has_user_code: bool, *parts: sparse.csr_array) -> Any:
    with _USER_CODE if has_user_code else nullcontext(), single_threaded():
        try:
            return apply.value(stacked(list(parts)))
        except StepError as error:
            return Failure(error)


def nothing(_: object) -> dict[int, Any]:
    """Ends when its input is there, and leaves that where it is."""
    return {}


def unchanged(chunk: sparse.csr_array) -> sparse.csr_array:
    return chunk


def _filled(sums: Array) -> tuple[Array, Array]:
    filled = sums != 0
    return filled, sums[filled]
