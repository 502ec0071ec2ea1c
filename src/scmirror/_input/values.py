"""Tells counts, log-normalised and continuous values apart, and brings the first two to the scale of counts.

Normalisation multiplies a cell's counts by one number, and nearly every cell has a gene with one count.
So dividing by a cell's smallest value gives its counts back, with no look at any other cell.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._data.cells import Dataset, Kind
from .._data.matrix import CHUNK_ROWS, Matrix, per_entry, with_values
from .._types import Array

PROBE_CELLS = 500
# No log of a normalised count is larger, in any base.
_LARGEST_LOG = 25
_WHOLE = 0.02


@dataclass(frozen=True)
class Scale:
    kind: Kind
    log_base: float | None = None
    rescaled: bool = False
    """Each cell's values are whole multiples of its smallest."""


def recognise(matrix: Matrix, rows: Array, log_record: Any) -> Scale:
    """Judge by the values. `log_record`, scanpy's `uns["log1p"]`, only suggests a base: it is often stale."""
    lowest = highest = 0.0
    for index in range(len(matrix.chunks)):
        data = matrix.chunks[index].data
        lowest, highest = min(lowest, data.min(initial=0)), max(highest, data.max(initial=0))
    if lowest < 0:
        return Scale("continuous")
    probe = matrix.take(rows[:: 1 + len(rows) // PROBE_CELLS])
    if is_whole(probe.data):
        return Scale("counts")
    recorded = log_record.get("base") if hasattr(log_record, "get") else None
    bases = [float(recorded or np.e), np.e, 2.0, 10.0] if highest < _LARGEST_LOG else []
    for base in (None, *bases):
        if _are_multiples(_unlogged(probe, base)):
            return Scale("counts" if base is None else "log-normalised", base, rescaled=True)
    for base in (None, *bases):
        totals = _unlogged(probe, base).sum(1)
        if np.ptp(totals[totals > 0]) < 1e-3 * totals.max():
            return Scale("counts" if base is None else "log-normalised", base)
    return _by_spread(probe, bases)


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def to_dataset(matrix: Matrix, scale: Scale, strata: Array, covariates: Array) -> Dataset:
    """Convert the chunks one by one; the list is ours, and the arrays in it are replaced, not changed."""
    unit, totals = np.ones(len(strata)), np.ones(len(strata))
    for index in range(len(matrix.chunks) if scale.kind != "continuous" else 0):
        chunk, place = matrix.chunks[index], slice(index * CHUNK_ROWS, (index + 1) * CHUNK_ROWS)
        if scale.log_base is not None or scale.rescaled:
            chunk = _unlogged(chunk, scale.log_base)
            if scale.rescaled:
                unit[place] = _smallest(chunk)
                counts = chunk.data / per_entry(chunk, unit[place])
                chunk.data = np.where(np.abs(counts - np.round(counts)) < 1e-4 * counts, np.round(counts), counts)
            matrix.chunks[index] = chunk = with_values(chunk, chunk.data.astype(np.float32))
        totals[place] = chunk @ np.ones(matrix.n_genes)
    return Dataset(matrix, scale.kind, scale.log_base, unit, totals, strata, covariates)


def _unlogged(block: sparse.csr_array, base: float | None) -> sparse.csr_array:
    values = block.data.astype(np.float64)
    return with_values(block, values if base is None else np.expm1(values * np.log(base)))


def _smallest(block: sparse.csr_array) -> Array:
    smallest, filled = np.ones(block.shape[0]), np.diff(block.indptr) > 0
    if filled.any():
        smallest[filled] = np.minimum.reduceat(block.data, block.indptr[:-1][filled])
    return smallest


def _are_multiples(block: sparse.csr_array) -> bool:
    multiples = block.data / per_entry(block, _smallest(block))
    telling = multiples[(multiples > 1 + _WHOLE) & (multiples < 100)]
    if not len(telling):
        return bool((multiples < 100).all())
    return bool(np.mean(np.abs(telling - np.round(telling)) < _WHOLE) > 0.9)


def _by_spread(probe: sparse.csr_array, bases: list[float]) -> Scale:
    """For values that keep no trace of whole counts."""
    n = probe.shape[0]
    values = with_values(probe, probe.data.astype(np.float64))
    mean = values.sum(0) / n
    variance = with_values(values, values.data**2).sum(0) / n - mean**2
    top = np.argsort(-mean, kind="stable")[: min(20, (mean > 0).sum())]
    has_zeros = probe.nnz < 0.99 * n * (mean > 0).sum()
    # Scaling without centring leaves the zeros, and gives every gene the same variance.
    scaled = np.mean(np.abs(variance[mean > 0] - 1) < 0.3) > 0.6 and np.mean(np.abs(variance[top] - 1) < 0.3) > 0.9
    if scaled or not has_zeros:
        return Scale("continuous")
    # A count varies at least as much as its mean; the log of an abundant one varies far less.
    if bases and np.median(variance[top] / mean[top]) < 0.5:
        return Scale("log-normalised", bases[0])
    return Scale("counts")
