"""Exact nearest neighbours for the clusters' question. scikit-learn's would take a second to import."""

import numpy as np

from .._base.compiled import compiled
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
        _find_least(remoteness, found[start : start + DENSE_ROWS], np.empty(k, remoteness.dtype))
    return found


@compiled
def _find_least(values: Values, found: Codes, least: Values) -> None:
    """Write the positions of each row's least values, in rising order. numpy's partition takes ten times as long."""
    last = len(least) - 1
    for row in range(len(values) if len(least) else 0):
        for place in range(len(least)):
            least[place], found[row, place] = np.inf, 0
        for column in range(values.shape[1]):
            value, place = values[row, column], last
            if value < least[last]:
                while place > 0 and least[place - 1] > value:
                    least[place] = least[place - 1]
                    found[row, place] = found[row, place - 1]
                    place -= 1
                least[place] = value
                found[row, place] = column
