"""Tells counts, log-normalised and continuous values apart, and brings the first two to the scale of counts.

Normalisation multiplies a cell's counts by one number, and nearly every cell has a gene with one count.
So dividing by a cell's smallest value gives its counts back, with no look at any other cell.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array
from .blocks import per_entry, with_values
from .cells import Kind

# By judgement: enough to show how values were made, and no cost.
PROBE_CELLS = 500
# No log of a normalised count is larger, in any base.
_LARGEST_LOG = 25
# Set by float32's digits: a multiple below the second number is whole within the first. Nine in ten must be.
_WHOLE, _LARGEST_MULTIPLE, _MOST_ARE_WHOLE = 0.02, 100, 0.9
# Also set by float32's digits, as shares of the value.
_COUNT_ROUNDING, _TOTAL_ROUNDING = 1e-4, 1e-3
# From this value on, `exp(x) - 1` in float32 is right within a tenth of `_COUNT_ROUNDING`.
_ENOUGH_DIGITS = 0.02
# By judgement, for values with no trace of counts. So many genes count as abundant.
_N_ABUNDANT = 20
# Counts have more zeros than this leaves.
_FULL = 0.99
# Scaled genes have a variance this close to 1, in these shares of all genes and of the abundant ones.
_NEAR_ONE, _SCALED_SHARE, _SCALED_ABUNDANT_SHARE = 0.3, 0.6, 0.9
# A count varies at least as much as its mean; the log of an abundant one varies far less.
_LOGGED_DISPERSION = 0.5


@dataclass(frozen=True)
class Scale:
    kind: Kind
    log_base: float | None = None
    rescaled: bool = False
    """Each cell's values are whole multiples of its smallest."""
    is_exact: bool = False
    """The values are counts, or give them back."""

    @property
    def needs_converting(self) -> bool:
        return self.log_base is not None or self.rescaled

    def unit(self, smallest: Array) -> Array:
        """What one count is worth in each cell, from its smallest value."""
        return _unlogged(smallest, self.log_base) if self.rescaled else np.ones(len(smallest))

    def to_counts(self, chunk: sparse.csr_array) -> sparse.csr_array:
        smallest = smallest_values(chunk)
        if self.rescaled and self.log_base is not None and smallest.min() > _ENOUGH_DIGITS:
            # Several times as fast, and the rounding below removes the difference.
            counts = np.exp(chunk.data * np.float32(np.log(self.log_base)), dtype=np.float32) - 1
        else:
            counts = _unlogged(chunk.data, self.log_base)
        if self.rescaled:
            counts /= per_entry(chunk, self.unit(smallest).astype(counts.dtype))
            whole = np.round(counts)
            counts = np.where(np.abs(counts - whole) < _COUNT_ROUNDING * counts, whole, counts)
        return with_values(chunk, counts.astype(np.float32, copy=False))


def recognise(probe: sparse.csr_array, lowest: float, highest: float, log_record: Any) -> Scale:
    """Judge by some cells' values. `log_record`, scanpy's `uns["log1p"]`, only suggests a base: it is often stale."""
    if lowest < 0:
        return Scale("continuous")
    if is_whole(probe.data):
        return Scale("counts", is_exact=True)
    recorded = log_record.get("base") if hasattr(log_record, "get") else None
    bases = [float(recorded or np.e), np.e, 2.0, 10.0] if highest < _LARGEST_LOG else []
    for base in (None, *bases):
        if _are_multiples(with_values(probe, _unlogged(probe.data, base))):
            return Scale("counts" if base is None else "log-normalised", base, rescaled=True, is_exact=True)
    for base in (None, *bases):
        totals = with_values(probe, _unlogged(probe.data, base)).sum(1)
        if np.ptp(totals[totals > 0]) < _TOTAL_ROUNDING * totals.max():
            return Scale("counts" if base is None else "log-normalised", base)
    return _by_spread(probe, bases)


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _unlogged(values: Array, base: float | None) -> Array:
    values = values.astype(np.float64)
    return values if base is None else np.expm1(values * np.log(base))


def smallest_values(block: sparse.csr_array) -> Array:
    smallest, filled = np.ones(block.shape[0]), np.diff(block.indptr) > 0
    if filled.any():
        smallest[filled] = np.minimum.reduceat(block.data, block.indptr[:-1][filled])
    return smallest


def _are_multiples(block: sparse.csr_array) -> bool:
    multiples = block.data / per_entry(block, smallest_values(block))
    telling = multiples[(multiples > 1 + _WHOLE) & (multiples < _LARGEST_MULTIPLE)]
    if not len(telling):
        return bool((multiples < _LARGEST_MULTIPLE).all())
    return bool(np.mean(np.abs(telling - np.round(telling)) < _WHOLE) > _MOST_ARE_WHOLE)


def _by_spread(probe: sparse.csr_array, bases: list[float]) -> Scale:
    """For values that keep no trace of whole counts."""
    n = probe.shape[0]
    values = with_values(probe, probe.data.astype(np.float64))
    mean = values.sum(0) / n
    variance = with_values(values, values.data**2).sum(0) / n - mean**2
    top = np.argsort(-mean, kind="stable")[: min(_N_ABUNDANT, (mean > 0).sum())]
    has_zeros = probe.nnz < _FULL * n * (mean > 0).sum()
    # Scaling without centring leaves the zeros, and gives every gene the same variance.
    near_one = np.abs(variance - 1) < _NEAR_ONE
    scaled = near_one[mean > 0].mean() > _SCALED_SHARE and near_one[top].mean() > _SCALED_ABUNDANT_SHARE
    if scaled or not has_zeros:
        return Scale("continuous")
    if bases and np.median(variance[top] / mean[top]) < _LOGGED_DISPERSION:
        return Scale("log-normalised", bases[0])
    return Scale("counts")
