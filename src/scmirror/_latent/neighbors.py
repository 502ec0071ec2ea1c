"""Exact nearest neighbours in a few dimensions."""

from sklearn.neighbors import NearestNeighbors

from .._base.types import Array


def nearest(points: Array, k: int, queries: Array | None = None) -> Array:
    """Positions of each query's `k` nearest points; with no queries, of each point's nearest others."""
    k = min(k, len(points) - (queries is None))
    search = NearestNeighbors(n_neighbors=k, algorithm="brute").fit(points)
    return search.kneighbors(queries, return_distance=False)
