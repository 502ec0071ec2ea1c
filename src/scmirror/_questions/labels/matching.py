"""How well a half's clusters match sets of labels. A set of labels chooses the one cluster that is most like it.

The match is Jaccard's index, as in Hennig (2007), less what random sets of those sizes have, on a scale from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._association import MIN_SIDE
from ..._base.compiled import compiled
from ..._base.types import Array
from ..._latent.hierarchy import Nodes


@dataclass(frozen=True)
class NodeCounts:
    """A half's nodes, and how many cells of each label its leaves have."""

    nodes: Nodes
    table: tuple[Array, Array, Array]
    """Labels x leaves, as the arrays of a CSR matrix."""
    leaf_sizes: Array

    @classmethod
    def of(cls, nodes: Nodes, leaves: Array, labels: Array, n_labels: int) -> "NodeCounts":
        table = sparse.csr_array((np.ones(len(leaves), np.float32), (labels, leaves)), (n_labels, leaves.max() + 1))
        arrays = table.data, table.indices.astype(np.int32), table.indptr.astype(np.int32)
        return cls(nodes, arrays, np.bincount(leaves).astype(np.float32))

    @property
    def n_labels(self) -> int:
        return len(self.table[2]) - 1

    def match(self, sides: Array) -> Array:
        """For each row of 1, 0 or -1 per label: how well a node holds one side and not the other."""
        nodes = self.nodes
        return _match_sides(nodes.order, nodes.starts, nodes.stops, self.table, len(self.leaf_sizes), sides)

    def claim(self, members: Array, free: Array) -> tuple[float, Array]:
        """The best match of a set of labels among the `free` leaves, and that node's free leaves."""
        nodes = self.nodes
        match, node = _claim(nodes.order, nodes.starts, nodes.stops, self.table, self.leaf_sizes, members, free)
        leaves = nodes.leaves(node) if node >= 0 else nodes.order[:0]
        return match, leaves[free[leaves]]


@compiled
def _match_sides(
    order: Array, starts: Array, stops: Array, table: tuple[Array, Array, Array], n_leaves: int, sides: Array
) -> Array:
    found = np.zeros(len(sides))
    for row in range(len(sides)):
        first, second = _cells(table, n_leaves, sides[row] == 1), _cells(table, n_leaves, sides[row] == 0)
        sizes, below = (first.sum(), second.sum()), (_cumulated(first, order), _cumulated(second, order))
        for node in range(len(starts) if min(sizes) else 0):
            a, b = below[0][stops[node]] - below[0][starts[node]], below[1][stops[node]] - below[1][starts[node]]
            if a + b >= MIN_SIDE:
                side = 0 if a * sizes[1] > b * sizes[0] else 1
                shared = b if side else a
                # The match is at most Jaccard's index, which is at most this share.
                if shared > found[row] * sizes[side]:
                    found[row] = max(found[row], _beyond_chance(shared, a + b, sizes[side], sizes[0] + sizes[1]))
    return found


@compiled
def _claim(
    order: Array,
    starts: Array,
    stops: Array,
    table: tuple[Array, Array, Array],
    leaf_sizes: Array,
    members: Array,
    free: Array,
) -> tuple[float, int]:
    own = _cells(table, len(free), members)
    inside, everyone = _cumulated(own * free, order), _cumulated(leaf_sizes * free, order)
    best, chosen, size, total = 0.0, -1, own.sum(), leaf_sizes.sum()
    for node in range(len(starts)):
        shared = inside[stops[node]] - inside[starts[node]]
        if shared > best * size:
            n = everyone[stops[node]] - everyone[starts[node]]
            # A node is named after most of its cells, or its genes would be another cluster's.
            if n >= MIN_SIDE and 2 * shared > n:
                match = _beyond_chance(shared, n, size, total)
                if match > best:
                    best, chosen = match, node
    return best, chosen


@compiled
def _beyond_chance(shared: float, n: float, size: float, total: float) -> float:
    expected = n * size / total
    by_chance = expected / (n + size - expected)
    return (shared / (n + size - shared) - by_chance) / max(1 - by_chance, 1e-9)


@compiled
def _cells(table: tuple[Array, Array, Array], n_leaves: int, members: Array) -> Array:
    counts, leaves, firsts = table
    found = np.zeros(n_leaves, np.float32)
    for label in np.flatnonzero(members):
        for entry in range(firsts[label], firsts[label + 1]):
            found[leaves[entry]] += counts[entry]
    return found


@compiled
def _cumulated(values: Array, order: Array) -> Array:
    sums, total = np.zeros(len(order) + 1, np.int32), 0
    for place in range(len(order)):
        total += int(values[np.uint32(order[place])])
        sums[place + 1] = total
    return sums
