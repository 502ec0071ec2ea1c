"""Signs, in a few hundred cells, of values that break the method."""

import numpy as np
from scipy import sparse

from .._types import Array
from .values import Scale

# By judgement: enough genes to judge by, and few enough to cost nothing. A gene must be seen in this share of cells.
_N_GENES, _SEEN = 500, 0.1
# Scaling leaves a gene's zeros tied at its lowest value; regressing depth out unties them, and leaves the long tail.
# Normal values have neither. Set on blood cells and the Gaussian simulator.
_TIED, _SKEWED = 0.05, 0.7
# A count of two is worth two of one. After a second logarithm it is worth less than this.
_SECOND_STEP = 1.9
# By judgement: in counts, at least this share of a cell's values equal its smallest.
_SINGLES = 0.1
# Set on fourteen real data sets, which stay under 4 standard errors, and their smoothed copies, which exceed 5.
_N_PCS, _SHARED_NOISE = 20, 4.6
# Set on the same: the share of the variance in so many PCs that only a model's output reaches.
_NO_NOISE_LEFT = 0.85
# A count is worth more than this on any usual scale, and a mean over neighbours is mostly worth less.
_FAINT = 0.3
# With fewer cells or genes, chance alone gives such correlations.
_FEWEST_CELLS, _FEWEST_GENES = 150, 200


def is_scaled(probe: sparse.csr_array, scale: Scale) -> bool:
    """Whether continuous values were made from counts. A model's output has neither zeros nor negative values."""
    if scale.kind != "continuous" or probe.min() > 0:
        return False
    values = probe[:, :: 1 + probe.shape[1] // _N_GENES].toarray().astype(np.float64)
    values = values[:, np.ptp(values, axis=0) > 0]
    if not values.size:
        return False
    tied = ((values == values.min(0)).sum(0) - 1) / len(values)
    skew = (((values - values.mean(0)) / values.std(0)) ** 3).mean(0)
    return bool(np.median(tied) > _TIED or np.median(skew) > _SKEWED)


def logged_twice(probe: sparse.csr_array) -> bool:
    """For values that are no multiples of a count once unlogged: do they still rise in steps, and ever smaller ones?"""
    concave = []
    for row in np.split(probe.data, probe.indptr[1:-1]):
        levels, counts = np.unique(row, return_counts=True)
        if len(levels) >= 3 and levels[2] < np.log(np.finfo(np.float32).max):
            one, two, three = np.expm1(levels[:3].astype(np.float64))
            concave.append(counts[0] > _SINGLES * len(row) and two < _SECOND_STEP * one and three - two < two - one)
    return bool(concave) and float(np.mean(concave)) > 1 / 2


def is_smoothed(probe: sparse.csr_array, scale: Scale) -> bool:
    # In large data the probe has no two neighbours, but their means leave a haze of small values.
    if scale.kind == "log-normalised" and not scale.is_exact and np.median(probe.data) < _FAINT:
        return True
    seen = np.bincount(probe.indices, minlength=probe.shape[1])
    genes = np.flatnonzero(seen >= _SEEN * probe.shape[0])
    values = _standard(np.unique(probe[:, genes[:: 1 + len(genes) // (2 * _N_GENES)]].toarray(), axis=0))
    if len(values) < _FEWEST_CELLS or values.shape[1] < _FEWEST_GENES:
        return False
    sizes, axes = np.linalg.eigh((values @ values.T).astype(np.float64))
    if not scale.is_exact and sizes[-_N_PCS:].sum() > _NO_NOISE_LEFT * sizes.sum():
        return True
    # Beyond the leading PCs cells are unrelated, unless each has borrowed from its neighbours.
    rest = axes[:, :-_N_PCS] * np.sqrt(np.maximum(sizes[:-_N_PCS], 0))
    rest /= np.maximum(np.linalg.norm(rest, axis=1, keepdims=True), np.finfo(float).tiny)
    correlations = rest @ rest.T - np.eye(len(rest))
    # Correlated genes widen chance correlations too. Values that may well be clean get the benefit of that doubt.
    chance = correlations.std() if scale.is_exact or probe.min() < 0 else values.shape[1] ** -0.5
    return bool(np.median(correlations.max(1)) > _SHARED_NOISE * chance)


def _standard(values: Array) -> Array:
    if values.size and values.min() >= 0:
        totals = np.maximum(values.sum(1, keepdims=True), np.finfo(np.float32).tiny)
        values = np.log1p(values / totals * values.shape[1])
    values = values[:, np.ptp(values, axis=0) > 0]
    return (values - values.mean(0)) / values.std(0)
