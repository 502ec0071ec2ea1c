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
        n_points = len(self.order)
        nodes, codes = [len(self.starts) - 1], np.zeros(n_points, np.int64)
        for code in range(1, min(n_clusters, n_points)):
            costs = [self.costs[node - n_points] if node >= n_points else -np.inf for node in nodes]
            top = costs.index(max(costs))
            nodes[top], second = self.children[nodes[top] - n_points].tolist()
            nodes.append(second)
            codes[self.order[self.starts[second] : self.stops[second]]] = code
        return codes


def ward(points: Array, weights: Array | None = None) -> Dendrogram:
    """A point's weight is the number of cells that it stands for."""
    sizes = np.ones(len(points), np.float32) if weights is None else weights.astype(np.float32)
    n = len(points)
    children, costs, squares = np.empty((n - 1, 2), np.int64), np.empty(n - 1, np.float32), np.empty(n, np.float32)
    # Floats from 0 up are ordered as their bits are, and the compiler vectorises a minimum of integers only.
    room = np.arange(n), np.empty(n, np.int64), squares, squares.view(np.int32)
    _join(np.array(points.T, np.float32, order="C"), sizes, *room, children, costs)
    lengths, starts = np.ones(2 * n - 1, np.int32), np.zeros(2 * n - 1, np.int32)
    _lay_out(children, lengths, starts)
    order = np.empty(n, np.int32)
    order[starts[:n]] = np.arange(n)
    return Dendrogram(order, starts, starts + lengths, children, costs)


@compiled
def _join(
    centres: Array, sizes: Array, nodes: Array, chain: Array, squares: Array, bits: Array, children: Array, costs: Array
) -> None:
    """Follow nearest neighbours until two are each other's. `centres` is dimensions x points, and is used up."""
    n_dimensions, n = centres.shape
    n_left, length = n, 0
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


@compiled
def _lay_out(children: Array, lengths: Array, starts: Array) -> None:
    """Give each node a stretch, within its parent's."""
    n = len(children) + 1
    for join in range(n - 1):
        lengths[n + join] = lengths[children[join, 0]] + lengths[children[join, 1]]
    for join in range(n - 2, -1, -1):
        first, second = children[join, 0], children[join, 1]
        starts[first], starts[second] = starts[n + join], starts[n + join] + lengths[first]


def settled(points: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Move points to the nearest centroid, as Ward's borders are ragged. Returns codes, centroids, sizes."""
    codes, n_clusters = codes.copy(), codes.max() + 1
    centres, sizes = np.empty((n_clusters, points.shape[1]), np.float32), np.empty(n_clusters, np.int64)
    squares, least = np.empty((2, len(points)), np.float32)
    _lloyd(np.ascontiguousarray(points.T, np.float32), codes, squares, least, centres, sizes)
    return (np.cumsum(sizes > 0) - 1)[codes], centres[sizes > 0], sizes[sizes > 0]


@compiled
def _lloyd(points: Array, codes: Array, squares: Array, least: Array, centres: Array, sizes: Array) -> None:
    """`points` is dimensions x points. `squares` and `least` are room for a number per point."""
    n_dimensions, n = points.shape
    for left in range(_N_MOVES, -1, -1):
        for code in range(len(sizes)):
            sizes[code] = 0
            for k in range(n_dimensions):
                centres[code, k] = 0
        for j in range(n):
            sizes[codes[j]], least[j] = sizes[codes[j]] + 1, np.inf
            centre = centres[codes[j]]
            for k in range(n_dimensions):
                centre[k] += points[k, j]
        for code in range(len(sizes)):
            for k in range(n_dimensions):
                centres[code, k] /= max(1, sizes[code])
            if left and sizes[code]:
                for j in range(n):
                    squares[j] = 0
                for k in range(n_dimensions):
                    middle = centres[code, k]
                    for j in range(n):
                        squares[j] += (points[k, j] - middle) ** 2
                for j in range(n):
                    codes[j] = code if squares[j] < least[j] else codes[j]
                    least[j] = min(least[j], squares[j])
