"""One tree over the labels."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array


@dataclass(frozen=True)
class LabelTree:
    """Nodes are the labels, and then the joins from the closest to the root."""

    children: Array
    """Joins x 2."""
    heights: Array
    members: Array
    """Nodes x labels."""
    sizes: Array
    """The cells of each label."""

    @classmethod
    def of(cls, children: list[tuple[int, int]], heights: Array, sizes: Array) -> "LabelTree":
        members = list(np.eye(len(sizes), dtype=bool))
        for left, right in children:
            members.append(members[left] | members[right])
        return cls(np.array(children, int).reshape(-1, 2), heights, np.array(members), sizes)

    @property
    def n_labels(self) -> int:
        return len(self.sizes)

    @property
    def join_sides(self) -> list[Array]:
        """For each join, its left side against its right."""
        return [sides_of(*self.members[each]) for each in self.children]

    def regrafted(self, branch: int, node: int) -> "LabelTree":
        """With a branch taken out of the subtree of `node`, and joined to all the rest of it instead."""
        n_labels, children = self.n_labels, self.children.copy()
        join, place = np.argwhere(children == branch)[0]
        parent, sibling = n_labels + join, children[join, 1 - place]
        # The parent's join goes, the joins up to `node` move down by one, and the new join takes the number `node`.
        children[children == parent] = sibling
        kept = np.delete(children, join, axis=0)
        kept -= (kept > parent) & (kept < node)
        joins = np.insert(kept, node - n_labels, (node - 1, branch), axis=0)
        return LabelTree.of([(left, right) for left, right in joins.tolist()], self.heights, self.sizes)

    def within(self, labels: Array) -> Array:
        """The nodes that hold some of these labels, not all of them, and no others."""
        return np.flatnonzero(~(self.members @ ~labels) & (~self.members @ labels))


def join(distances: Array, sizes: Array, kin: Array) -> LabelTree:
    """The tree in which merges are sought: average linkage of the `distances`. Labels of one `kin` join first."""
    n_labels, n_cells = len(sizes), sizes.astype(float)
    beyond_all = (kin[:, None] != kin) * (1 + distances.max())
    squares = (distances + beyond_all) ** 2 * np.outer(sizes, sizes)
    nodes, children, heights = list(range(n_labels)), [], list[float]()
    for node in range(n_labels, 2 * n_labels - 1):
        height, kept, gone = _closest(squares / np.outer(n_cells, n_cells))
        heights.append(height)
        children.append((nodes[kept], nodes.pop(gone)))
        nodes[kept] = node
        squares, n_cells = _added(_added(squares, kept, gone).T, kept, gone), _added(n_cells, kept, gone)
    return LabelTree.of(children, np.array(heights), sizes)


def _closest(squares: Array) -> tuple[float, int, int]:
    np.fill_diagonal(squares, np.inf)
    first, second = sorted(divmod(int(squares.argmin()), len(squares)))
    return float(np.sqrt(squares[first, second])), first, second


def _added(values: Array, kept: int, gone: int) -> Array:
    shorter = np.delete(values, gone, axis=0)
    shorter[kept] += values[gone]
    return shorter


def sides_of(group: Array, reference: Array) -> Array:
    """1, 0 or -1 for each label, from two masks."""
    return np.where(group, 1, np.where(reference, 0, -1)).astype(np.int8)


def distinct_rows(rows: list[Array | None], width: int) -> tuple[Array, list[int]]:
    """The different rows in the order first seen, filled up with -1, and each one's place among them; -1 for None."""
    filled = [None if row is None else (*row.tolist(), *[-1] * (width - len(row))) for row in rows]
    places = {row: place for place, row in enumerate(dict.fromkeys(row for row in filled if row is not None))}
    return np.array(list(places), np.int8).reshape(-1, width), [-1 if row is None else places[row] for row in filled]
