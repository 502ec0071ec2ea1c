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
        table = sparse.csr_array((np.ones(len(leaves), np.int32), (labels, leaves)), (n_labels, leaves.max() + 1))
        arrays = table.data, table.indices.astype(np.int32), table.indptr.astype(np.int32)
        return cls(nodes, arrays, np.bincount(leaves).astype(np.int32))

    @property
    def n_labels(self) -> int:
        return len(self.table[2]) - 1

    def match(self, sides: Array) -> Array:
        """For each row of 1, 0 or -1 per label: how well a node holds one side and not the other."""
        nodes, found = self.nodes, np.zeros(len(sides))
        room = np.empty((2, len(self.leaf_sizes)), np.int32), np.zeros((2, len(nodes.order) + 1), np.int32)
        members = np.stack([sides == 1, sides == 0], 1)
        _match_all(nodes.order, nodes.starts, nodes.stops, self.table, members, *room, found)
        return found

    def claim(self, members: Array, free: Array) -> tuple[float, Array]:
        """The best match of a set of labels among the `free` leaves, and that node's free leaves."""
        nodes, own = self.nodes, np.empty(len(self.leaf_sizes), np.int32)
        size = _count_cells(self.table, members, own)
        below = self._cumulated(own * free), self._cumulated(self.leaf_sizes * free)
        match, node = _claim(nodes.starts, nodes.stops, *below, size, self.leaf_sizes.sum())
        leaves = nodes.leaves(node) if node >= 0 else nodes.order[:0]
        return match, leaves[free[leaves]]

    def overlap(self, members: Array, leaves: Array) -> float:
        """Jaccard's index of the cells of a set of labels, and those of a mask of leaves."""
        own = np.empty(len(self.leaf_sizes), np.int32)
        size, shared = _count_cells(self.table, members, own), own[leaves].sum()
        return float(shared / max(1, size + self.leaf_sizes[leaves].sum() - shared))

    def _cumulated(self, of_leaves: Array) -> Array:
        """Running sums along the nodes' order, so that a node's sum is one difference."""
        sums = np.zeros(len(self.nodes.order) + 1, np.int32)
        _cumulate(of_leaves, self.nodes.order, sums)
        return sums


@compiled
def _match_all(
    order: Array,
    starts: Array,
    stops: Array,
    table: tuple[Array, Array, Array],
    members: Array,
    of_leaves: Array,
    below: Array,
    found: Array,
) -> None:
    for row in range(len(members)):
        n_first = _count_cells(table, members[row, 0], of_leaves[0])
        n_second = _count_cells(table, members[row, 1], of_leaves[1])
        for side in range(2):
            _cumulate(of_leaves[side], order, below[side])
        found[row] = _match_sides(starts, stops, below[0], below[1], n_first, n_second)


@compiled
def _match_sides(starts: Array, stops: Array, first: Array, second: Array, n_first: int, n_second: int) -> float:
    best = 0.0
    for node in range(len(starts) if n_first and n_second else 0):
        a, b = first[stops[node]] - first[starts[node]], second[stops[node]] - second[starts[node]]
        if a + b >= MIN_SIDE:
            shared, size = (a, n_first) if a * n_second > b * n_first else (b, n_second)
            # The match is at most Jaccard's index, which is at most this share.
            if shared > best * size:
                best = max(best, _beyond_chance(shared, a + b, size, n_first + n_second))
    return best


@compiled
def _claim(starts: Array, stops: Array, inside: Array, everyone: Array, size: int, total: int) -> tuple[float, int]:
    best, chosen = 0.0, -1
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
def _count_cells(table: tuple[Array, Array, Array], members: Array, of_leaves: Array) -> int:
    """Write how many cells of these labels each leaf has, and return their sum."""
    (counts, leaves, firsts), total = table, 0
    for leaf in range(len(of_leaves)):
        of_leaves[leaf] = 0
    for label in range(len(members)):
        for entry in range(firsts[label], firsts[label + 1] if members[label] else 0):
            of_leaves[leaves[entry]] += counts[entry]
            total += counts[entry]
    return total


@compiled
def _cumulate(values: Array, order: Array, sums: Array) -> None:
    total = 0
    for place in range(len(order)):
        total += values[np.uint32(order[place])]
        sums[place + 1] = total
