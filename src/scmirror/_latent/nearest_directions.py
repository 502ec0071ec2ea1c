"""Exact nearest neighbours among directions. scikit-learn's would take a second to import."""

import numpy as np

from .._base.types import Codes, Values
from .._data.blocks import DENSE_ROWS


def nearest_directions(points: Values, k: int, queries: Codes | None = None) -> Codes:
    """For each point, or for those at `queries`, the positions of its `k` nearest others. All have length 1."""
    queries = np.arange(len(points)) if queries is None else queries
    k, columns = min(k, len(points) - 1), np.ascontiguousarray(-points.T)
    found = np.empty((len(queries), k), np.int32)
    for start in range(0, len(queries), DENSE_ROWS):
        own = queries[start : start + DENSE_ROWS]
        remoteness = points[own] @ columns
        remoteness[np.arange(len(own)), own] = np.inf
        found[start : start + DENSE_ROWS] = np.argpartition(remoteness, k - 1, axis=1)[:, :k]
    return found
