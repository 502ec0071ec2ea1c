"""Where each state lies in the axes that both halves find. A slice of a continuum has a place, though no borders.

The labels point both halves the same way, and would do so along noise too. Two steps prevent that: axes count only
if both halves find them, and states that lie close together in those share one place.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist, squareform

from ..._base.types import Codes, Mask, Values
from ..._data.nuisance import dense_codes, sum_by
from ..._latent.shared_axes import least_correlations, whitening_within
from .clustering import HalfClusters
from .decide import MIXED
from .measure import Measured


@dataclass(frozen=True)
class Placing:
    shared: float = 0.8
    """The least squared canonical correlation of axes that both halves find. Correlated noise in 1,000 genes stays
    below 0.2, and in 600 it reaches 0.65. Published sets have markers as good with 0.6."""
    apart: float = 1.5
    """Mahalanobis's distance up to which states share a place. Pieces of one planted type lie within 0.8 of each other,
    and slices of a planted continuum beyond 1.5."""


PLACING = Placing()
# With so many cells, a canonical correlation near the threshold is right to about 0.02.
_N_CELLS = 1000


@dataclass(frozen=True)
class Places:
    of_labels: Codes
    of_leaves: list[Codes]
    """For each half."""


def find_places(measured: Measured, states: Codes) -> Places:
    """`states` has a code for each label."""
    fits, states, n_axes = measured.halves.all_fits, dense_codes(states), _n_shared_axes(measured)
    # Scattered cells lie nowhere, and would blur all other places.
    is_scattered = np.array(measured.flags) == MIXED
    of_labels = np.zeros_like(states)
    if n_axes and states.any():
        of_labels = _pooled(fits, states, is_scattered, n_axes)[states]
    of_labels = dense_codes(np.where(is_scattered, of_labels.max() + 1 + states, of_labels))
    return Places(of_labels, measured.halves.executor.map(partial(_assign, of_labels, is_scattered, n_axes), fits))


def _n_shared_axes(measured: Measured) -> int:
    """The most leading PCs that span the same space in both halves, on average over the splits."""
    cells = measured.sample.spread(_N_CELLS)

    def correlations(pair: tuple[HalfClusters, HalfClusters]) -> Values:
        embeddings = [fit.embeddings[0].embedding for fit in pair]
        found = least_correlations(*(np.vstack(cells.serve([each.placing(cells)])[0]) for each in embeddings))
        # PCs that fill most of the genes' space span the same whatever the cells are like.
        return found[: min(len(each.features.genes) for each in embeddings) // 2]

    in_splits = measured.halves.executor.map(correlations, measured.halves.fits)
    mean = np.mean([each[: min(map(len, in_splits))] for each in in_splits], axis=0)
    return int(np.flatnonzero(mean >= PLACING.shared).max(initial=-1)) + 1


def _pooled(fits: list[HalfClusters], states: Codes, is_scattered: Mask, n_axes: int) -> Codes:
    """A place for each state, by average linkage of their centres."""
    n_states = int(states.max()) + 1
    total, n_known = np.zeros((2, n_states, n_states))
    for fit in fits:
        counts = ~is_scattered[fit.labels]
        sizes = np.bincount(states[fit.labels[counts]], minlength=n_states)
        centres = whitening_within(fit.directions[counts, :n_axes], states[fit.labels[counts]], n_states)[1]
        # The centres of a few cells lie apart by chance.
        by_chance, both = n_axes / np.maximum(1, sizes), np.outer(sizes, sizes) > 0
        total += both * (cdist(centres, centres, "sqeuclidean") - by_chance - by_chance[:, None])
        n_known += both
    distances = np.sqrt(np.where(n_known, np.maximum(0, total) / np.maximum(1, n_known), PLACING.apart**2))
    return fcluster(linkage(squareform(distances, checks=False), "average"), PLACING.apart, "distance") - 1


def _assign(of_labels: Codes, is_scattered: Mask, n_axes: int, fit: HalfClusters) -> Codes:
    """The place of each of the half's leaves, by linear discriminants with equal priors, so a small one gets cells."""
    n_places, n_leaves = int(of_labels.max()) + 1, len(fit.origins)
    if not n_axes or n_places == 1:
        return np.full(n_leaves, of_labels[is_scattered.argmin()])
    points, counts = fit.directions[:, :n_axes], ~is_scattered[fit.labels]
    places = of_labels[fit.labels[counts]]
    whitening, centres = whitening_within(points[counts], places, n_places)
    squares = cdist(points @ whitening, centres, "sqeuclidean")
    squares[:, np.bincount(places, minlength=n_places) == 0] = np.inf
    return sum_by(fit.origins[fit.leaves[fit.sample]], squares, n_leaves).argmin(1)[fit.origins]
