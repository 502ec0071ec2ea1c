"""Signs, in a few hundred cells, of values that break the method."""

import numpy as np
from scipy import sparse

from .._base.types import Array
from .blocks import per_entry
from .curves import first_steps, smallest_values
from .values import JudgedFrom, Scale, few_of

# By judgement: enough genes to judge by, and few enough to cost nothing. A gene must be seen in this share of cells.
_N_GENES, _SEEN = 500, 0.1
# Scaling leaves a gene's zeros tied at its lowest value; regressing depth out unties them, and leaves the long tail.
# Normal values have neither. Set on blood cells and the Gaussian simulator.
_TIED, _SKEWED = 0.05, 0.7
# A count of two is worth two of one. After a second logarithm it is worth less than this.
_SECOND_STEP = 1.9
# Set on fourteen real data sets, which stay under 4 standard errors, and their smoothed copies, which exceed 5.
_N_PCS, _SHARED_NOISE = 20, 4.6
# Set on the same: the share of the variance in so many PCs that only a model's output reaches.
_NO_NOISE_LEFT = 0.85
# A count is worth more than this on any usual scale, and a mean over neighbours is mostly worth less.
_FAINT = 0.3
# With fewer cells or genes, chance alone gives such correlations.
_FEWEST_CELLS, _FEWEST_GENES = 150, 200
# In units of counting noise, along this share of the directions between cells. Set on 29 real data sets, which give
# 0.96 or more; sums over 20 neighbours among 300 cells give under 0.2 in 26 of them.
_TOO_QUIET, _QUIETEST = 0.75, 0.25
# By judgement: the rarest genes that are seen in this share of the cells differ by little but counting noise.
_N_RARE, _RARELY_SEEN = 2000, 0.02
# With fewer cells, genes, or values in half of a cell's genes, chance alone could give so little noise.
_NOISE_CELLS, _NOISE_GENES, _NOISE_VALUES = 30, 100, 15
# Set on 26 real data sets: scaled values agree with their counts to 0.96 or more, also with depth regressed out. A
# layer with three quarters of the counts stays under 0.91 in 24, and one with a tenth under 0.8 in all.
_SAME_CELLS_ON_TOP = 0.93
# By judgement: an empty droplet has under this share of a large cell's genes, and under scanpy's usual filter.
_EMPTY_SHARE, USUAL_FILTER = 0.2, 200
# Cells up to a large one hold this share of all values, so that it is a real cell even if most barcodes are empty.
_LARGE_CELL = 0.9
# By judgement: a panel has fewer genes, and its cells are segmented.
_PANEL_GENES = 1000
# By judgement: the cell at this quantile is a real one even among many empty droplets.
_FULLEST = 0.99
# Set on a binary matrix of peaks, which gives 0.03, and on binarised genes, which give 0.2 or more and false markers:
# the share of the cells that have the feature of a typical value.
_SATURATED = 0.1
# By judgement: the typical feature's correlation with the mean of the others. Independent ones give 0.
_SHARED_LEVEL, _FEWEST_FOR_LEVEL = 0.4, 10


def fewest_genes_of_a_cell(n_detected: Array) -> int:
    """Barcodes with fewer genes are nearly empty."""
    ordered = np.sort(n_detected)
    large = ordered[np.searchsorted(np.cumsum(ordered), _LARGE_CELL * ordered.sum())]
    return min(USUAL_FILTER, int(_EMPTY_SHARE * large))


def could_be_droplets(n_genes: int, n_detected: Array, totals: Array | None) -> bool:
    """Not so a binary matrix, or a panel whose largest cells have a few counts too. `totals` are of counts."""
    if totals is None:
        return True
    is_shallow_panel = n_genes < _PANEL_GENES and np.quantile(totals, _FULLEST) < USUAL_FILTER
    return not (is_shallow_panel or np.array_equal(totals, n_detected))


def is_saturated(probe: sparse.csr_array, scale: Scale) -> bool:
    """Whether the values are zeros and ones, with features so common that they can't rise with a cell's depth."""
    if scale.kind == "continuous" or (probe.data != per_entry(probe, smallest_values(probe))).any():
        return False
    seen = np.bincount(probe.indices) / probe.shape[0]
    return bool(probe.nnz < np.prod(probe.shape) and seen @ seen > _SATURATED * seen.sum())


def has_levels(probe: sparse.csr_array, scale: Scale) -> bool:
    """Whether continuous values rise and fall together from cell to cell, as they do with no size factors."""
    if scale.kind != "continuous":
        return False
    values = probe[:, :: 1 + probe.shape[1] // _N_GENES].toarray().astype(np.float64)
    values = values[:, np.ptp(values, axis=0) > 0]
    if values.shape[1] < _FEWEST_FOR_LEVEL:
        return False
    values = (values - values.mean(0)) / values.std(0)
    others = values.sum(1, keepdims=True) - values
    return bool(np.median((values * others).mean(0) / others.std(0).clip(np.finfo(float).eps)) > _SHARED_LEVEL)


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


def was_made_from(made: sparse.csr_array, source: sparse.csr_array) -> bool:
    return agreement(made, source) > _SAME_CELLS_ON_TOP


def agreement(made: sparse.csr_array, source: sparse.csr_array) -> float:
    """For the typical gene, the share of its highest cells in `source` that are also its highest in `made`.

    Logging and scaling keep a gene's order, and regressing depth out barely changes it.
    """
    seen = np.bincount(source.indices, minlength=source.shape[1])
    genes = np.flatnonzero(seen >= max(1, _RARELY_SEEN * source.shape[0]))
    if not len(genes):
        return 0.0
    genes = genes[:: 1 + len(genes) // _N_GENES]
    after, before = (each[:, genes].toarray() for each in (made, source))
    n_top = np.minimum(seen[genes], len(after) // 2).clip(1)

    def on_top(values: Array) -> Array:
        return values >= np.take_along_axis(np.sort(values, axis=0), -n_top[None], axis=0)

    top, totals = on_top(after), np.maximum(source.sum(1), np.finfo(np.float32).tiny)[:, None]
    # With and without normalising. Ties can put many cells on top, so the share is of the larger set.
    return max(
        float(np.median((top & own).sum(0) / np.maximum(top.sum(0), own.sum(0)).clip(1)))
        for own in (on_top(before), on_top(before / totals))
    )


def logged_twice(probe: sparse.csr_array, scale: Scale) -> bool:
    """For values that are no multiples of a count once unlogged: do they still rise in steps, and ever smaller ones?"""
    if scale.kind == "continuous" or scale.is_exact or scale.evidence is JudgedFrom.STEPS:
        return False
    steps = first_steps(few_of(probe))
    one, two, three = np.expm1(steps[steps[:, 2] < np.log(np.finfo(np.float32).max)]).T
    return bool(2 * ((two < _SECOND_STEP * one) & (three - two < two - one)).sum() > len(steps))


def has_uneven_steps(probe: sparse.csr_array, scale: Scale) -> bool:
    """Whether the values rise in steps, as counts do, but the scale does not make the second twice the first."""
    if scale.is_exact or scale.evidence is JudgedFrom.STEPS or not len(steps := first_steps(few_of(probe))):
        return False
    if scale.kind == "continuous":
        return True
    one, two, _ = scale.curve.undo(steps).T
    return bool(abs(np.median(two / one) - 2) > 2 - _SECOND_STEP)


def is_smoothed(probe: sparse.csr_array, scale: Scale) -> bool:
    if scale.is_exact and least_noise(scale.to_counts(probe) if scale.needs_converting else probe) < _TOO_QUIET:
        return True
    # In large data the probe has no two neighbours, but their means leave a haze of small values.
    if scale.kind == "log-normalised" and not scale.is_exact and np.median(probe.data) < _FAINT:
        return True
    seen = np.bincount(probe.indices, minlength=probe.shape[1])
    genes = np.flatnonzero(seen >= _SEEN * probe.shape[0])
    values = probe[:, genes[:: 1 + len(genes) // (2 * _N_GENES)]].toarray()
    values = _standard(values[list({row.tobytes(): place for place, row in enumerate(values)}.values())])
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


def least_noise(counts: sparse.csr_array) -> float:
    """The variance of the contrasts between cells that vary least, in units of counting noise; NaN if unknown.

    Cells that were counted apart give 1 or more, whatever their types. Noise that they share cancels in some contrasts.
    Half of the genes choose the contrasts and the others measure, so that luck in the choice plays no part.
    """
    seen = np.bincount(counts.indices, minlength=counts.shape[1])
    genes = np.flatnonzero(seen >= max(1, _RARELY_SEEN * counts.shape[0]))
    values = counts[:, np.sort(genes[np.argsort(seen[genes], kind="stable")[:_N_RARE]])].toarray().astype(np.float32)
    # A cell with no single count was divided by too much, and noughts and ones are no counts.
    values = values[(values == values.round()).all(1) & (values.max(initial=0) > 1)]
    halves = np.array_split(values, 2, axis=1)
    enough = np.all([np.count_nonzero(half, axis=1) >= _NOISE_VALUES for half in halves], axis=0)
    if enough.sum() < _NOISE_CELLS or len(genes) < _NOISE_GENES:
        return np.nan
    first, second = (_products(half[enough]) for half in halves)
    contrasts = np.linalg.eigh(first)[1][:, : int(_QUIETEST * len(first))]
    return float(((second @ contrasts) * contrasts).sum(0).mean())


def _products(counts: Array) -> Array:
    """Cells x cells, to whose diagonal counting noise adds 1."""
    counts = counts[:, counts.any(0)]
    weighted = counts / counts.mean(0)
    noise = np.sqrt(weighted.sum(1))
    return weighted @ counts.T / noise / noise[:, None]


def _standard(values: Array) -> Array:
    if values.size and values.min() >= 0:
        totals = np.maximum(values.sum(1, keepdims=True), np.finfo(np.float32).tiny)
        values = np.log1p(values / totals * values.shape[1])
    values = values[:, np.ptp(values, axis=0) > 0]
    return (values - values.mean(0)) / values.std(0)
