"""Ward's hierarchy of points. scipy's needs all pairwise distances in memory, and holds Python's lock."""

from dataclasses import dataclass

import numpy as np

from .._base.compiled import compiled
from .._base.types import Array

# By judgement: few points move after so many rounds of Lloyd's algorithm.
_N_MOVES = 5


@dataclass(frozen=True)
class Dendrogram:
    """Nodes are the points, then the joins in the order in which they were made. The last is the root."""

    order: Array
    """The points, so that each node is a stretch of them."""
    starts: Array
    stops: Array
    children: Array
    """Joins x 2."""
    costs: Array
    """What each join adds to the sum of squares within clusters."""

    def cut(self, n_clusters: int) -> Array:
        """A code for each point, once the costliest joins are undone."""
        return _cut(self.order, self.starts, self.stops, self.children, self.costs, n_clusters)


def ward(points: Array, weights: Array | None = None) -> Dendrogram:
    """A point's weight is the number of cells that it stands for."""
    sizes = np.ones(len(points), np.float32) if weights is None else weights.astype(np.float32)
    children, costs = _joins(np.array(points.T, np.float32, order="C"), sizes)
    return Dendrogram(*_stretches(children), children, costs)


@compiled
def _joins(centres: Array, sizes: Array) -> tuple[Array, Array]:
    """Follow nearest neighbours until two are each other's. `centres` is dimensions x points, and is used up."""
    n_dimensions, n = centres.shape
    children, costs = np.empty((n - 1, 2), np.int64), np.empty(n - 1, np.float32)
    nodes, chain, squares = np.arange(n), np.empty(n, np.int64), np.empty(n, np.float32)
    # Floats from 0 up are ordered as their bits are, and the compiler vectorises a minimum of integers only.
    bits, n_left, length = squares.view(np.int32), n, 0
    while n_left > 1:
        if length == 0:
            chain[0], length = 0, 1
        own = chain[length - 1]
        for j in range(n_left):
            squares[j] = 0
        for k in range(0, n_dimensions - 3, 4):
            p, q, r, s = centres[k], centres[k + 1], centres[k + 2], centres[k + 3]
            a, b, c, d = p[own], q[own], r[own], s[own]
            for j in range(n_left):
                squares[j] += ((p[j] - a) ** 2 + (q[j] - b) ** 2) + ((r[j] - c) ** 2 + (s[j] - d) ** 2)
        for k in range(n_dimensions - n_dimensions % 4, n_dimensions):
            p, a = centres[k], centres[k, own]
            for j in range(n_left):
                squares[j] += (p[j] - a) ** 2
        size = sizes[own]
        for j in range(n_left):
            squares[j] *= size * sizes[j] / (size + sizes[j])
        squares[own] = np.inf
        least = bits[own]
        for j in range(n_left):
            least = min(least, bits[j])
        if length == 1 or bits[chain[length - 2]] != least:
            other = 0
            while bits[other] != least:
                other += 1
            # Rounding can lead back into the chain, which then resumes there.
            place = 0
            while place < length and chain[place] != other:
                place += 1
            chain[place], length = other, place + 1
            continue
        other, join = chain[length - 2], n - n_left
        children[join, 0], children[join, 1], costs[join] = nodes[own], nodes[other], squares[other]
        kept, gone, last, total = min(own, other), max(own, other), n_left - 1, size + sizes[other]
        for k in range(n_dimensions):
            centres[k, kept] = (size * centres[k, own] + sizes[other] * centres[k, other]) / total
            centres[k, gone] = centres[k, last]
        sizes[kept], nodes[kept] = total, n + join
        sizes[gone], nodes[gone] = sizes[last], nodes[last]
        n_left, length = last, length - 2
        for place in range(length):
            if chain[place] == last:
                chain[place] = gone
    return children, costs


@compiled
def _stretches(children: Array) -> tuple[Array, Array, Array]:
    n = len(children) + 1
    sizes, starts = np.ones(2 * n - 1, np.int32), np.zeros(2 * n - 1, np.int32)
    for join in range(n - 1):
        sizes[n + join] = sizes[children[join, 0]] + sizes[children[join, 1]]
    for join in range(n - 2, -1, -1):
        first, second = children[join, 0], children[join, 1]
        starts[first], starts[second] = starts[n + join], starts[n + join] + sizes[first]
    order = np.empty(n, np.int32)
    for point in range(n):
        order[starts[point]] = point
    return order, starts, starts + sizes


@compiled
def _cut(order: Array, starts: Array, stops: Array, children: Array, costs: Array, n_clusters: int) -> Array:
    n, nodes, codes = len(order), np.empty(n_clusters, np.int64), np.zeros(len(order), np.int64)
    nodes[0] = len(starts) - 1
    for code in range(1, min(n_clusters, n)):
        top = -1
        for place in range(code):
            if nodes[place] >= n and (top < 0 or costs[nodes[place] - n] > costs[nodes[top] - n]):
                top = place
        nodes[top], nodes[code] = children[nodes[top] - n, 0], children[nodes[top] - n, 1]
        for place in range(starts[nodes[code]], stops[nodes[code]]):
            codes[order[place]] = code
    return codes


def settled(points: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Move points to the nearest centroid, as Ward's borders are ragged. Returns codes, centroids, sizes."""
    codes = codes.copy()
    centres, sizes = _lloyd(np.ascontiguousarray(points.T, np.float32), codes, codes.max() + 1)
    return (np.cumsum(sizes > 0) - 1)[codes], centres[sizes > 0], sizes[sizes > 0]


@compiled
def _lloyd(points: Array, codes: Array, n_clusters: int) -> tuple[Array, Array]:
    """`points` is dimensions x points."""
    n_dimensions, n = points.shape
    squares, least = np.empty(n, np.float32), np.empty(n, np.float32)
    for left in range(_N_MOVES, -1, -1):
        centres, sizes = np.zeros((n_clusters, n_dimensions), np.float32), np.zeros(n_clusters, np.int64)
        for j in range(n):
            sizes[codes[j]], least[j] = sizes[codes[j]] + 1, np.inf
            for k in range(n_dimensions):
                centres[codes[j], k] += points[k, j]
        for code in range(n_clusters):
            for k in range(n_dimensions):
                centres[code, k] /= max(1, sizes[code])
            if left and sizes[code]:
                for j in range(n):
                    squares[j] = 0
                for k in range(n_dimensions):
                    centre = centres[code, k]
                    for j in range(n):
                        squares[j] += (points[k, j] - centre) ** 2
                for j in range(n):
                    codes[j] = code if squares[j] < least[j] else codes[j]
                    least[j] = min(least[j], squares[j])
    return centres, sizes
