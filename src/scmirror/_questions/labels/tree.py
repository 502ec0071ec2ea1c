"""One tree over the labels."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array


@dataclass(frozen=True)
class Joining:
    pull: float = 10
    """How much labels whose cells stand side by side are drawn together. Set on five published data sets."""


JOINING = Joining()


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

    def below(self, node: int) -> Array:
        """The nodes of its subtree, without itself."""
        has_outsider = (self.members[:node] & ~self.members[node]).any(1)
        return np.flatnonzero(~has_outsider)


def join(distances: Array, contacts: Array, sizes: Array) -> LabelTree:
    """Average linkage of the squared distances, each shortened by the share of the two sets' contacts."""
    n_labels = len(sizes)
    sums, contacts, n_cells = distances**2 * np.outer(sizes, sizes), contacts.astype(float), sizes.astype(float)
    all_contacts = np.maximum(1, contacts.sum(1))
    nodes, children, costs_paid = list(range(n_labels)), [], []
    for node in range(n_labels, 2 * n_labels - 1):
        shortening = 1 + JOINING.pull * contacts / np.minimum.outer(all_contacts, all_contacts)
        costs = sums / np.outer(n_cells, n_cells) / shortening
        np.fill_diagonal(costs, np.inf)
        kept, gone = sorted(divmod(int(costs.argmin()), len(costs)))
        children.append((nodes[kept], nodes.pop(gone)))
        costs_paid.append(costs[kept, gone])
        nodes[kept] = node
        sums, contacts = (_added(_added(each, kept, gone).T, kept, gone) for each in (sums, contacts))
        n_cells, all_contacts = _added(n_cells, kept, gone), _added(all_contacts, kept, gone)
    return LabelTree.of(children, _rising(np.sqrt(costs_paid)), sizes)


def _rising(heights: Array) -> Array:
    """A join can be closer than an earlier one, since contacts add up. It is drawn on the way to the next record."""
    records = np.flatnonzero(heights >= np.maximum.accumulate(heights))
    if not len(records):
        return heights
    return np.interp(np.arange(len(heights)), [*records, len(heights)], [*heights[records], 1.05 * heights.max()])


def _added(values: Array, kept: int, gone: int) -> Array:
    shorter = np.delete(values, gone, axis=0)
    shorter[kept] += values[gone]
    return shorter


def sides_of(group: Array, reference: Array) -> Array:
    """1, 0 or -1 for each label, from two masks."""
    return np.where(group, 1, np.where(reference, 0, -1)).astype(np.int8)
