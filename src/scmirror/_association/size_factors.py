"""Size factors that markers can't drag along.

Markers change a cell's total, so against totals every null gene seems to move the other way, in both
halves alike. The cure is to tilt the size factors along the terms until the typical gene is flat.
"""

import numpy as np

from .._base.types import Array
from .._data.moments import Moments, Scores
from .._data.nuisance import Nuisance

# As many as the embedding takes; sparser genes say next to nothing about a shift.
N_GENES = 2000
# By judgement: the median finds the right mode, and the biweight settles. Both stop early at the shift below, which
# is a small part of any gene's standard error.
MEDIAN_STEPS, BIWEIGHT_STEPS = 3, 8
SETTLED = 0.1
# In standard deviations; a little under Tukey's usual 4.685, as markers lie mostly on one side.
BIWEIGHT_CUT = 4.0
# Set on a simulated panel of 300 genes: the power of its excess dispersion by which a gene loses weight.
DISTRUST = 4
MAD_TO_SD = 1.4826
# In natural logs; the steps are linear, and overshoot beyond about this.
MAX_STEP = 1.0
# A step this short lands where it aims, so the median needs no second one.
LINEAR = 0.1


def robust_tilt(nuisance: Nuisance, terms: Array, depth: Array, moments: Moments) -> Array:
    """The factors that turn `depth` into size factors."""
    genes = np.flatnonzero(moments.residual_squares > 0)
    spread = np.sqrt(moments.variance[genes])
    # How far a gene's z moves for a unit shift in its log rate.
    leverage = moments.total[genes] / depth.sum() / spread
    best = leverage > (np.partition(leverage, -N_GENES - 1)[-N_GENES - 1] if len(genes) > N_GENES else 0)
    genes, spread, leverage = genes[best], spread[best], leverage[best]
    tilt = np.ones(len(depth))
    if not len(genes):
        return tilt
    # In a targeted panel the markers hold most of the counts, and would outvote the rest. They give themselves away by
    # varying more than the typical gene does.
    dispersion = spread / leverage
    trust = np.minimum(1, np.median(dispersion) / dispersion) ** DISTRUST
    by_term, by_nuisance = moments.by_term[:, genes], moments.by_nuisance[:, genes]

    centred, most = terms - terms.mean(0), leverage.max()
    for estimate, n_steps in ((_median_step, MEDIAN_STEPS), (_biweight_step, BIWEIGHT_STEPS)):
        for _ in range(n_steps):
            scores = Scores(nuisance, terms, depth * tilt)
            shift = estimate(scores.of(by_term, by_nuisance) / spread, leverage, trust)
            change = centred @ (scores.whitening.T @ shift)
            tilt = tilt * np.exp(change * MAX_STEP / max(MAX_STEP, change.max() - change.min()))
            tilt *= depth.sum() / (depth @ tilt)
            if np.abs(shift).max() * most < SETTLED or (estimate is _median_step and np.abs(change).max() < LINEAR):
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
    cut = BIWEIGHT_CUT * max(1.0, MAD_TO_SD * float(np.partition(distance, len(distance) // 2)[len(distance) // 2]))
    weights = trust * np.maximum(0, 1 - (distance / cut) ** 2) ** 2
    return z @ (weights * leverage) / (weights @ leverage**2)
