"""Size factors that markers can't drag along.

Markers change a cell's total, so against totals every null gene seems to move the other way, in both
halves alike. The cure is to tilt the size factors along the terms until the typical gene is flat.
"""

import numpy as np

from .._data.moments import Moments, Scores
from .._data.nuisance import Nuisance
from .._types import Array

# As many as the embedding takes; sparser genes say next to nothing about a shift.
_N_GENES = 2000
# By judgement: the median finds the right mode, and the biweight settles. Both stop early at the shift below, which
# is a small part of any gene's standard error.
_MEDIAN_STEPS, _BIWEIGHT_STEPS = 3, 8
_SETTLED = 0.1
# In standard deviations; a little under Tukey's usual 4.685, as markers lie mostly on one side.
_BIWEIGHT_CUT = 4.0
# Set on a simulated panel of 300 genes: the power of its excess dispersion by which a gene loses weight.
_DISTRUST = 4
_MAD_TO_SD = 1.4826
# In natural logs; the steps are linear, and overshoot beyond about this.
_MAX_STEP = 1.0
# A step this short lands where it aims, so the median needs no second one.
_LINEAR = 0.1


def robust_tilt(nuisance: Nuisance, terms: Array, depth: Array, moments: Moments) -> Array:
    """The factors that turn `depth` into size factors."""
    genes = np.flatnonzero(moments.residual_squares > 0)
    spread = np.sqrt(moments.variance[genes])
    # How far a gene's z moves for a unit shift in its log rate.
    leverage = moments.total[genes] / depth.sum() / spread
    best = leverage > (np.partition(leverage, -_N_GENES - 1)[-_N_GENES - 1] if len(genes) > _N_GENES else 0)
    genes, spread, leverage = genes[best], spread[best], leverage[best]
    tilt = np.ones(len(depth))
    if not len(genes):
        return tilt
    # In a targeted panel the markers hold most of the counts, and would outvote the rest. They give themselves away by
    # varying more than the typical gene does.
    dispersion = spread / leverage
    trust = np.minimum(1, np.median(dispersion) / dispersion) ** _DISTRUST
    by_term, by_nuisance = moments.by_term[:, genes], moments.by_nuisance[:, genes]

    centred, most = terms - terms.mean(0), leverage.max()
    for estimate, n_steps in ((_median_step, _MEDIAN_STEPS), (_biweight_step, _BIWEIGHT_STEPS)):
        for _ in range(n_steps):
            scores = Scores(nuisance, terms, depth * tilt)
            shift = estimate(scores.of(by_term, by_nuisance) / spread, leverage, trust)
            change = centred @ (scores.whitening.T @ shift)
            tilt = tilt * np.exp(change * _MAX_STEP / max(_MAX_STEP, change.max() - change.min()))
            tilt *= depth.sum() / (depth @ tilt)
            if np.abs(shift).max() * most < _SETTLED or (estimate is _median_step and np.abs(change).max() < _LINEAR):
                break
    return tilt


def _median_step(z: Array, leverage: Array, trust: Array) -> Array:
    # Weighting by precision would let a few abundant genes outvote the majority.
    return np.array([_weighted_median(row / leverage, trust * leverage) for row in z])


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, cumulative[-1] / 2)]])


def _biweight_step(z: Array, leverage: Array, trust: Array) -> Array:
    distance = np.sqrt((z**2).sum(0) / len(z))
    # With many cells no gene is exactly flat, so the window widens with the scatter.
    cut = _BIWEIGHT_CUT * max(1.0, _MAD_TO_SD * float(np.partition(distance, len(distance) // 2)[len(distance) // 2]))
    weights = trust * np.maximum(0, 1 - (distance / cut) ** 2) ** 2
    return z @ (weights * leverage) / (weights @ leverage**2)
