"""How one half finds its own path through a lineage. The user's values enter only as a few numbers."""

import numpy as np
from scipy.stats import rankdata

from ..._base.types import Array
from ..._latent import cluster, pseudotime
from ..._latent.denoising import denoised
from ...stats._separation import correlation

# Set on lineages made from correlated noise: in much smaller clusters, a majority copies the user's lineages.
CELLS_PER_CLUSTER = 25
# The PCs of a lineage among which its path is sought. With the first alone, the pancreas's epsilon cells get no gene.
_N_AXES = 4
# Set on correlated noise: the rank correlation by which a half's axis must follow the user's pseudotime.
_FOLLOWS = 0.4


def small_clusters(scores: Array, fitted: Array, rng: np.random.Generator) -> Array:
    scores = denoised(scores, np.inf)
    found = cluster.kmeans(scores[fitted], max(3, len(fitted) // CELLS_PER_CLUSTER), rng)
    clusters = cluster.assign(scores[fitted], found, scores) if len(fitted) < len(scores) else found
    return np.unique(clusters, return_inverse=True)[1]


def by_majority(clusters: Array, inside: Array) -> Array:
    """The cells of the clusters most of whose cells are `inside`."""
    return (2 * np.bincount(clusters, inside) > np.bincount(clusters))[clusters]


def own_axes(
    scores: Array, fitted: Array, clusters: Array, time: Array, kinds: tuple[str, ...], n_neighbors: int
) -> list[Array]:
    """The lineage's leading PCs, which suit a faint path, and a diffusion pseudotime, which suits a bent one."""
    centred, axes = scores.astype(np.float64) - scores.mean(0), []
    if "pca" in kinds:
        axes += list((centred @ np.linalg.eigh(centred.T @ centred)[1][:, : -_N_AXES - 1 : -1]).T)
    if "dpt" in kinds and fitted.sum() > n_neighbors:
        means = (np.bincount(clusters, time) / np.maximum(1, np.bincount(clusters)))[clusters]
        root = pseudotime.root_cell(scores[fitted], (means == means[fitted].min())[fitted], n_neighbors)
        own = pseudotime.diffusion_pseudotime(scores[fitted], root, n_neighbors)
        axes.append(own if fitted.all() else pseudotime.extend(scores[fitted], own, scores))
    return axes


def closest(axes: list[Array], time: Array) -> tuple[Array, float]:
    """The axis that follows `time` best, and their rank correlation. An axis that misses cells is the worse for it."""
    ranks, masks = rankdata(time), [np.isfinite(each) for each in axes]
    merits = [
        correlation(rankdata(each[reached]), ranks[reached]) * reached.mean() if reached.any() else 0.0
        for each, reached in zip(axes, masks, strict=True)
    ]
    best = int(np.abs(merits).argmax())
    return axes[best], float(merits[best])


def closest_on_scale(axes: list[Array], time: Array) -> Array:
    """The axis that follows `time` best, on its scale; NaN if none follows it."""
    scaled = np.full(len(time), np.nan)
    if axes:
        best, merit = closest(axes, time)
        if abs(merit) >= _FOLLOWS:
            reached = np.isfinite(best)
            scaled[reached] = regressed(best[reached], time[reached])
    return scaled


def regressed(own: Array, time: Array) -> Array:
    """An axis mapped to the scale of `time` by three numbers."""
    # A few stray cells can stretch an axis so that a parabola runs backwards through the rest. Its ranks are immune.
    fits = [_parabola(each, time) for each in (own, rankdata(own))]
    return min(fits, key=lambda fit: ((fit - time) ** 2).sum())


def spread_like(own: Array, time: Array) -> Array:
    """The cells in the order of an axis, at the quantiles of `time`.

    A regression would shrink each branch towards its mean time, until two branches had no time in common.
    """
    return np.interp(rankdata(own), np.arange(1, len(own) + 1), np.sort(time))


def _parabola(own: Array, time: Array) -> Array:
    own = (own - own.mean()) / own.std()
    constant, slope, bend = np.linalg.lstsq(np.column_stack([np.ones(len(own)), own, own**2]), time)[0]
    # A parabola that turns back would reorder the cells, so it stays level from its vertex on.
    if bend and own.min() < (vertex := -slope / (2 * bend)) < own.max():
        own = np.maximum(own, vertex) if np.median(own) > vertex else np.minimum(own, vertex)
    return np.asarray(constant + slope * own + bend * own**2)
