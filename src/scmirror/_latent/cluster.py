"""Two groups, by Leiden or k-means."""

import random
from threading import Lock

import igraph
import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans

from .._base.types import Array
from .._data.nuisance import sum_by
from .denoising import denoised_if_weak
from .neighbors import nearest

# Set on real pairs of types. The first suits two groups that barely part; the second also finds a small one.
_TWO_GROUP_RESOLUTIONS = (0.35, 1.0)
# Set on mixtures of three types. Cuts well below this are all about as good, so distance decides among them.
_NEGLIGIBLE_CUT = 0.3
# scikit-learn's classic default for two clusters; for many, the borders matter less than the time.
_TWO_GROUP_STARTS, _MANY_GROUP_STARTS = 10, 2
# A cell has at most this share of all cells as its neighbours, and at least the last number. Set on small cell lines:
# with fewer neighbours than users take, a half traces wisps within one line that no user would call a type.
_NEIGHBOR_SHARE, _FEWEST_NEIGHBORS = 1 / 12, 3
# igraph has one random generator for the whole process.
_IGRAPH = Lock()


def kmeans(scores: Array, n_clusters: int, rng: np.random.Generator) -> Array:
    n_clusters = min(n_clusters, len(np.unique(scores, axis=0)))
    starts, scores = (_TWO_GROUP_STARTS, denoised_if_weak(scores)) if n_clusters == 2 else (_MANY_GROUP_STARTS, scores)
    return KMeans(n_clusters, n_init=starts, random_state=int(rng.integers(2**31))).fit_predict(scores)


def leiden_in_two(scores: Array, n_neighbors: int, rng: np.random.Generator) -> Array | None:
    """None if Leiden finds one community only."""
    scores = denoised_if_weak(scores)
    edges = _edges(scores, n_neighbors)
    graph = _graph(edges)
    found = [_communities(graph, resolution, rng) for resolution in _TWO_GROUP_RESOLUTIONS]
    joined = [_join_in_two(scores, edges, labels) for labels in found if labels.any()]
    return max(joined, key=lambda candidate: candidate[0])[1] if joined else None


def _graph(edges: sparse.coo_array) -> igraph.Graph:
    graph = igraph.Graph(edges.shape[0], zip(edges.row.tolist(), edges.col.tolist(), strict=True))
    graph.es["weight"] = edges.data.tolist()
    return graph


def _join_in_two(scores: Array, edges: sparse.coo_array, labels: Array) -> tuple[float, Array]:
    """Join communities into two groups that lie far apart and share few edges; return their merit, and the groups.

    Edges alone would not do: among three separate types every cut is free, and the halves would each pick
    another. Distance alone would cut a long gradient in preference to a real gap.
    """
    sizes = np.bincount(labels)
    sums = sum_by(labels, scores - scores.mean(0), len(sizes))
    links = sparse.coo_array((edges.data, (labels[edges.row], labels[edges.col])), shape=(len(sizes),) * 2).toarray()
    links += links.T
    # Each community points in a direction; try every cut of the communities in their order along it.
    ranks = np.argsort(np.argsort(sums @ (sums / sizes[:, None]).T, axis=1), axis=1)
    sides = (ranks[:, None, :] < np.arange(1, len(sizes))[:, None]).reshape(-1, len(sizes))
    between = ((sides @ sums) ** 2).sum(1) * (1 / (sides @ sizes) + 1 / (~sides @ sizes))
    volumes = links.sum(1)
    normalised_cut = ((sides @ links) * ~sides).sum(1) * (1 / (sides @ volumes) + 1 / (~sides @ volumes))
    merit = between / (normalised_cut + _NEGLIGIBLE_CUT)
    return float(merit.max()), sides[merit.argmax()][labels].astype(int)


def _edges(scores: Array, n_neighbors: int) -> sparse.coo_array:
    """The neighbour graph, each edge once; mutual neighbours weigh double."""
    # A group with fewer cells than neighbours is tied to the others by force, and Leiden then cuts elsewhere.
    neighbors = nearest(scores, min(n_neighbors - 1, max(_FEWEST_NEIGHBORS, int(len(scores) * _NEIGHBOR_SHARE))))
    n, k = neighbors.shape
    directed = sparse.csr_array((np.ones(n * k), neighbors.ravel(), np.arange(n + 1) * k), shape=(n, n))
    return sparse.triu(directed + directed.T, format="coo")


def _communities(graph: igraph.Graph, resolution: float, rng: np.random.Generator) -> Array:
    with _IGRAPH:
        igraph.set_random_number_generator(random.Random(int(rng.integers(2**31))))
        try:
            return np.array(
                graph.community_leiden("modularity", "weight", resolution=resolution, n_iterations=2).membership
            )
        finally:
            igraph.set_random_number_generator(random)


def assign(scores: Array, labels: Array, others: Array) -> Array:
    """Give the `others` the likeliest cluster, for Gaussian clusters that share a covariance."""
    codes, labels = np.unique(labels, return_inverse=True)
    sizes = np.bincount(labels)
    means = sum_by(labels, scores, len(sizes)) / sizes[:, None]
    within = scores - means[labels]
    weights = np.linalg.lstsq(within.T @ within / len(scores), means.T)[0]
    offsets = np.log(sizes) - (means.T * weights).sum(0) / 2
    return codes[np.argmax(others @ weights + offsets, axis=1)]
