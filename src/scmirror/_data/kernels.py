"""The loops that dominate a profile.

They read a half's rows where they lie. scipy would first copy them, and convert the copy to float64.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .._types import Array

_Function = TypeVar("_Function", bound=Callable[..., None])


# Counts up to this have their logs looked up, once per cell; few entries are larger.
_SMALL_COUNTS = 8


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
    """Add to `out[slot, gene]` the value, 1 if it is above 0, and its weighted square, for one cache miss."""
    for i in range(len(rows)):
        weight, target = weights[i], out[slots[i]]
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value, gene = np.float64(data[entry]), np.uint64(indices[entry])
            target[gene, 0] += value
            target[gene, 1] += value > 0
            target[gene, 2] += weight * value * value


@_compiled
def add_excess_variance(
    data: Array,
    indices: Array,
    indptr: Array,
    rows: Array,
    totals: Array,
    strata: Array,
    rates: Array,
    theta: float,
    largest: float,
    out: Array,
) -> None:
    """Add each stored entry's squared Pearson residual, up to `largest`, less its mean."""
    overdispersion, limit = np.float32(1 / theta), np.float32(largest)
    for i in range(len(rows)):
        rate, total = rates[strata[i]], np.float32(totals[i])
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            gene = np.uint64(indices[entry])
            mean = rate[gene] * total
            excess = np.float32(data[entry]) - mean
            out[gene] += min(limit, excess * excess / (mean + overdispersion * mean * mean)) - mean


@_compiled
def to_logged(
    data: Array, indices: Array, indptr: Array, rows: Array, columns: Array, factors: Array, out: Array, sums: Array
) -> None:
    """As `gather_columns`, with `log1p(value * factor)`. Add those and their squares to `sums`."""
    logs = np.empty(_SMALL_COUNTS + 1, np.float32)
    for i in range(len(rows)):
        for j in range(out.shape[1]):
            out[i, j] = 0
        for count in range(len(logs)):
            logs[count] = np.log1p(count * factors[i])
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            column, value = columns[np.uint64(indices[entry])], data[entry]
            if column < out.shape[1]:
                small = value <= _SMALL_COUNTS and value == int(value)
                out[i, column] = log = logs[int(value)] if small else np.float32(np.log1p(value * factors[i]))
                sums[0, column] += log
                sums[1, column] += np.float64(log) * log


@_compiled
def project_logged(
    data: Array,
    indices: Array,
    indptr: Array,
    rows: Array,
    columns: Array,
    factors: Array,
    means: Array,
    spreads: Array,
    clip: float,
    loadings: Array,
    out: Array,
) -> None:
    """Add what the stored entries of `to_logged`, scaled and clipped, add to the scores and the centred squares."""
    logs, (n_genes, n_pcs) = np.empty(_SMALL_COUNTS + 1, np.float32), loadings.shape
    scores = np.empty(n_pcs, np.float32)
    for i in range(len(rows)):
        squares = np.float32(0)
        for pc in range(n_pcs):
            scores[pc] = 0
        for count in range(len(logs)):
            logs[count] = np.log1p(count * factors[i])
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            column, value = columns[np.uint64(indices[entry])], data[entry]
            if column < n_genes:
                small = value <= _SMALL_COUNTS and value == int(value)
                log = logs[int(value)] if small else np.float32(np.log1p(value * factors[i]))
                scaled = min(log / spreads[column], means[column] + np.float32(clip))
                squares += scaled * (scaled - means[column] - means[column])
                for pc in range(np.uint64(n_pcs)):
                    scores[pc] += scaled * loadings[column, pc]
        for pc in range(n_pcs):
            out[i, pc] = scores[pc]
        out[i, n_pcs] = squares


@_compiled
def add_totals(data: Array, indices: Array, indptr: Array, rows: Array, marked: Array, out: Array) -> None:
    """Add each row's sum to `out[i, 0]`, and that of the `marked` genes to `out[i, 1]`."""
    for i in range(len(rows)):
        total = of_marked = 0.0
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            total += data[entry]
            if marked[np.uint64(indices[entry])]:
                of_marked += data[entry]
        out[i, 0] += total
        out[i, 1] += of_marked
