"""Exact nearest neighbours for the clusters' question. scikit-learn's would take a second to import."""

import numpy as np

from .._base.types import Codes, Values
from .._data.blocks import DENSE_ROWS


def k_nearest(points: Values, k: int, queries: Codes | None = None) -> Codes:
    """For each point, or for those at `queries`, the positions of its `k` nearest others."""
    queries = np.arange(len(points)) if queries is None else queries
    k, columns = min(k, len(points) - 1), np.ascontiguousarray(-2 * points.T)
    squares = (points**2).sum(1)
    found = np.empty((len(queries), k), np.int32)
    for start in range(0, len(queries), DENSE_ROWS):
        own = queries[start : start + DENSE_ROWS]
        remoteness = points[own] @ columns + squares
        remoteness[np.arange(len(own)), own] = np.inf
        found[start : start + DENSE_ROWS] = np.argpartition(remoteness, k - 1, axis=1)[:, :k]
    return found
