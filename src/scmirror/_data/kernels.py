"""The loops that dominate a profile.

They read a half's rows where they lie. scipy would first copy them, and convert the copy to float64.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .._types import Array

_Function = TypeVar("_Function", bound=Callable[..., None])


def _compiled(function: _Function) -> _Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to cache in, as in a read-only container
        return cast(_Function, numba.njit(**options)(function))


@_compiled
def add_rows(
    data: Array, indices: Array, indptr: Array, rows: Array, slots: Array, weights: Array, power: int, out: Array
) -> None:
    """Add `weights[i] * row**power` to `out[slots[i]]`. A `power` of 0 counts the entries above 0."""
    for i in range(len(rows)):
        weight, target = weights[i], out[slots[i]]
        if weight == 0:
            continue
        # Unsigned positions spare a test for negative ones.
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value = np.float64(data[entry])
            target[np.uint64(indices[entry])] += weight * (
                value if power == 1 else value * value if power else value > 0
            )


@_compiled
def gather_columns(data: Array, indices: Array, indptr: Array, rows: Array, columns: Array, out: Array) -> None:
    """Write the rows densely, gene `j` to column `columns[j]`. Unwanted genes name the column past the last."""
    line = np.empty(out.shape[1] + 1, out.dtype)
    for i in range(len(rows)):
        for j in range(len(line)):
            line[j] = 0
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            line[columns[np.uint64(indices[entry])]] = data[entry]
        for j in range(out.shape[1]):
            out[i, j] = line[j]


@_compiled
def to_pearson_residuals(counts: Array, totals: Array, strata: Array, rates: Array, theta: float, clip: float) -> None:
    """Turn dense float32 counts into clipped analytic Pearson residuals, in place."""
    overdispersion, limit = np.float32(1 / theta), np.float32(clip)
    for i in range(len(counts)):
        row, rate, total = counts[i], rates[strata[i]], np.float32(totals[i])
        for j in range(len(row)):
            mean = total * rate[j]
            row[j] = min(limit, max(-limit, (row[j] - mean) / np.sqrt(mean + overdispersion * mean * mean)))


@_compiled
def add_to_tally(
    data: Array, indices: Array, indptr: Array, rows: Array, slots: Array, weights: Array, out: Array
) -> None:
    """Add to `out[slot, gene]` the value, 1 if it is above 0, and its weighted square: three sums for one cache miss."""
    for i in range(len(rows)):
        weight, target = weights[i], out[slots[i]]
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value, gene = np.float64(data[entry]), np.uint64(indices[entry])
            target[gene, 0] += value
            target[gene, 1] += value > 0
            target[gene, 2] += weight * value * value
