"""Leiden and k-means with a given number of clusters."""

import random
from threading import Lock

import igraph
import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans

from .._data.nuisance import sum_by
from .._types import Array
from .neighbors import nearest

_MAX_TRIES = 8
# igraph has one random generator for the whole process.
_IGRAPH = Lock()


def kmeans(scores: Array, n_clusters: int, rng: np.random.Generator) -> Array:
    n_clusters = min(n_clusters, len(np.unique(scores, axis=0)))
    starts = 10 if n_clusters == 2 else 2
    return KMeans(n_clusters, n_init=starts, random_state=int(rng.integers(2**31))).fit_predict(scores)


def leiden(scores: Array, n_clusters: int, n_neighbors: int, rng: np.random.Generator) -> Array | None:
    """Search the resolution for two clusters, or for about `n_clusters` if that is more; None if none does."""
    graph, weights = _graph(scores, n_neighbors)
    slack = n_clusters // 6
    if len(graph.connected_components()) > n_clusters + slack:
        return None
    resolution, low, high = (0.3 if n_clusters == 2 else n_clusters / 8), 0.0, np.inf
    for _ in range(_MAX_TRIES):
        labels = _communities(graph, weights, resolution, int(rng.integers(2**31)))
        found = int(labels.max()) + 1
        if abs(found - n_clusters) <= slack:
            return labels
        low, high = (resolution, high) if found < n_clusters else (low, resolution)
        resolution = np.sqrt(low * high) if low and np.isfinite(high) else resolution * (n_clusters / found) ** 1.5
    return None


def _graph(scores: Array, n_neighbors: int) -> tuple[igraph.Graph, list[float]]:
    """The neighbour graph; mutual neighbours count twice."""
    neighbors = nearest(scores, n_neighbors - 1)
    n, k = neighbors.shape
    directed = sparse.csr_array((np.ones(n * k), neighbors.ravel(), np.arange(n + 1) * k), shape=(n, n))
    edges = sparse.triu(directed + directed.T, format="coo")
    return igraph.Graph(n, zip(edges.row.tolist(), edges.col.tolist(), strict=True)), edges.data.tolist()


def _communities(graph: igraph.Graph, weights: list[float], resolution: float, seed: int) -> Array:
    with _IGRAPH:
        igraph.set_random_number_generator(random.Random(seed))
        try:
            return np.array(
                graph.community_leiden("modularity", weights, resolution=resolution, n_iterations=2).membership
            )
        finally:
            igraph.set_random_number_generator(random)


def assign(scores: Array, labels: Array, others: Array) -> Array:
    """Give other cells the likeliest cluster, for Gaussian clusters that share a covariance."""
    codes, labels = np.unique(labels, return_inverse=True)
    sizes = np.bincount(labels)
    means = sum_by(labels, scores, len(sizes)) / sizes[:, None]
    within = scores - means[labels]
    weights = np.linalg.lstsq(within.T @ within / len(scores), means.T)[0]
    return codes[np.argmax(others @ weights - (means.T * weights).sum(0) / 2 + np.log(sizes), axis=1)]
