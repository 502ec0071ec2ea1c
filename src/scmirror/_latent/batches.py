"""Line up batches that hold different mixes of types, without knowing the types."""

import numpy as np

from .._data.nuisance import means_by
from .._types import Array
from .cluster import kmeans

# Set on six batches of subtypes, where the batches have stopped moving by then.
_N_ROUNDS = 15


def aligned(centred: Array, uncorrected: Array, strata: Array, n_clusters: int, rng: np.random.Generator) -> Array:
    """Shift each batch so that `n_clusters` clusters, common to all batches, are as tight as they can be.

    Centring a batch also removes its mix of types, so that one of its types can land on another batch's sibling.
    The search is local, so it starts both from the centred scores and from those with the batches' means put back.
    """
    starts = centred, centred + means_by(strata, uncorrected)[strata]
    scores = min((_tightened(start, strata, n_clusters, rng) for start in starts), key=lambda found: found[0])[1]
    return scores - scores.mean(0)


def _tightened(scores: Array, strata: Array, n_clusters: int, rng: np.random.Generator) -> tuple[float, Array]:
    """Lloyd's algorithm with a shift for each batch. Returns the sum of squares within clusters, and the scores."""
    clusters = kmeans(scores, n_clusters, rng)
    for _ in range(_N_ROUNDS):
        clusters = np.unique(clusters, return_inverse=True)[1]
        centres = means_by(clusters, scores)
        scores = scores - means_by(strata, scores - centres[clusters])[strata]
        clusters = ((centres**2).sum(1) - 2 * scores @ centres.T).argmin(1)
    return float(((scores - centres[clusters]) ** 2).sum(dtype=np.float64)), scores
