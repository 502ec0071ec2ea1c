"""CADET, the selective test of Chen and Gao (2023) for one gene between two k-means clusters.

Let v be the contrast of the two clusters' means and S the genes' known covariance. Under the null, gene j's
difference f = v'x_j is normal with variance S_jj |v|^2. With all that is independent of f held fixed, moving f by u
adds u (v / |v|^2) (S_j / S_jj)' to the data. Squared distances to centres are then quadratic in u, so each of
Lloyd's assignments holds on a set with known ends. The p-value is P(|F| >= |f|) for a normal F truncated to the
intersection of those sets.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

GENES_AT_ONCE = 16


@dataclass(frozen=True)
class Run:
    """All that Lloyd's algorithm decided, which is what the test conditions on."""

    weights: np.ndarray
    """Iterations x clusters x cells. Each centre is this weighted mean of the cells."""
    labels: np.ndarray
    """Iterations x cells."""

    def contrast(self, pair):
        first, second = (self.labels[-1] == cluster for cluster in pair)
        if pair[0] == pair[1] or not (first.any() and second.any()):
            raise ValueError(f"pair must name two different clusters that have cells; got {pair}.")
        return first / first.sum() - second / second.sum()


def lloyd(values, starts, max_iterations=100):
    """k-means from the cells `starts`, which must be chosen without looking at the values."""
    clusters = np.arange(len(starts))
    weights, labels = [np.equal.outer(starts, np.arange(len(values))).astype(float)], []
    while True:
        labels.append(_distances(values, weights[-1]).argmin(0))
        if len(labels) >= max_iterations or (len(labels) > 1 and np.array_equal(*labels[-2:])):
            return Run(np.array(weights), np.array(labels))
        members = np.equal.outer(clusters, labels[-1])
        sizes = members.sum(1, keepdims=True)
        # An empty cluster keeps its centre, which is still linear in the data.
        weights.append(np.where(sizes > 0, members / np.maximum(sizes, 1), weights[-1]))


def zscores(values, covariance, run, pair=(0, 1)):
    """The differences in standard deviations, which a naive test takes to be standard normal."""
    contrast = run.contrast(pair)
    return contrast @ values / np.sqrt(np.diag(covariance) * (contrast @ contrast))


def truncation_sets(values, covariance, run, pair=(0, 1), genes=slice(None)):
    """Yield for each gene the z-scores that leave `run` as it is, as sorted intervals x (start, end)."""
    contrast = run.contrast(pair)
    # Scaled so that adding outer(by_cell, by_gene[j]) to the values raises gene j's z-score by one.
    by_cell = contrast / np.linalg.norm(contrast)
    by_gene = covariance[genes] / np.sqrt(np.diag(covariance))[genes, None]

    # One inequality for each iteration, cell and rival centre: the cell's own centre is no farther.
    step, rival, cell = np.nonzero(np.arange(run.weights.shape[1])[:, None] != run.labels[:, None])
    own = run.labels[step, cell]
    distances = np.array([_distances(values, weights) for weights in run.weights])
    constant = np.minimum(distances[step, own, cell] - distances[step, rival, cell], 0)
    drift = by_cell - (run.weights @ by_cell)[..., None]
    from_own, from_rival = drift[step, own, cell], drift[step, rival, cell]

    along = by_gene @ values.T
    centres_along = np.tensordot(along, run.weights, (1, 2))
    observed = zscores(values, covariance, run, pair)[genes]
    for first in range(0, len(observed), GENES_AT_ONCE):
        block = slice(first, first + GENES_AT_ONCE)
        cells, centres = along[block][:, cell], centres_along[block]
        square = np.outer((by_gene[block] ** 2).sum(1), from_own**2 - from_rival**2)
        linear = 2 * (from_own * (cells - centres[:, step, own]) - from_rival * (cells - centres[:, step, rival]))
        for z, moves in zip(observed[block], solve(square, linear, constant), strict=True):
            yield z + moves


def pvalues(values, covariance, run, pair=(0, 1), genes=slice(None)):
    """The selective p-value of each of `genes`, by default all."""
    observed = zscores(values, covariance, run, pair)[genes]
    sets = truncation_sets(values, covariance, run, pair, genes)
    return np.array([truncated_tail(*each) for each in zip(observed, sets, strict=True)])


def solve(square, linear, constant):
    """Yield for each row the intervals of u where square u^2 + linear u + constant <= 0 throughout; 0 must be one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # This form of the roots does not cancel, and gives a linear inequality an infinite one.
        half = -(linear + np.copysign(np.sqrt(linear**2 - 4 * square * constant), linear)) / 2
        # A cell that moves in step with both centres sets no limit.
        half[(square == 0) & (linear == 0)] = np.nan
        roots = half / square, constant / half
    low, high = np.fmin(*roots), np.fmax(*roots)
    # An upward parabola allows what is between its roots, and a downward one forbids it. NaN means no limit.
    starts = np.fmax.reduce(np.where(square >= 0, low, np.nan), axis=1, initial=-np.inf)
    ends = np.fmin.reduce(np.where(square >= 0, high, np.nan), axis=1, initial=np.inf)
    holes = (square < 0) & (high > starts[:, None]) & (low < ends[:, None])
    for start, end, lows, highs, inside in zip(starts, ends, low, high, holes, strict=True):
        lows, highs = np.sort(lows[inside]), np.sort(highs[inside])
        # With both ends sorted, a gap is wherever k holes have closed before the next one opens.
        gaps = np.column_stack([np.append(start, highs), np.append(lows, end)])
        yield gaps[gaps[:, 0] < gaps[:, 1]]


def truncated_tail(z, intervals):
    """P(|Z| >= |z|) for a standard normal Z, given that it lies in the intervals."""
    # Folding at zero leaves only upper tails, whose logarithms stay exact however far out they are.
    starts, ends = np.maximum(np.concatenate([intervals, -intervals[:, ::-1]]), 0).T
    total = _log_mass(starts, ends)
    if total == -np.inf:
        raise ValueError("The truncation set has no mass, as when tied values leave a cell between two centres.")
    return min(1.0, np.exp(_log_mass(np.maximum(starts, abs(z)), ends) - total))


def _log_mass(starts, ends):
    kept = starts < ends
    from_start, from_end = special.log_ndtr(-starts[kept]), special.log_ndtr(-ends[kept])
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduce(from_start + np.log(-np.expm1(np.minimum(from_end - from_start, 0))))


def _distances(values, weights):
    """Clusters x cells: squared distances, less each cell's own squared length, which no comparison needs."""
    centres = weights @ values
    return (centres**2).sum(1)[:, None] - 2 * centres @ values.T
