"""One tree over the labels, and the subtrees that are merged."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array


@dataclass(frozen=True)
class Joins:
    """Nodes are the labels, and then the joins from the closest to the root."""

    children: Array
    heights: Array
    members: Array
    """Nodes x labels."""

    @classmethod
    def of(cls, distances: Array, contacts: Array, sizes: Array, pull: float) -> "Joins":
        """Join the two sets with the least mean squared distance, shortened by the share of their contacts."""
        n = len(sizes)
        sums, contacts, sizes = distances**2 * np.outer(sizes, sizes), contacts.astype(float), sizes.astype(float)
        nodes, members, children, heights = list(range(n)), list(np.eye(n, dtype=bool)), [], []
        degrees = np.maximum(1, contacts.sum(1))
        for node in range(n, 2 * n - 1):
            costs = sums / np.outer(sizes, sizes) / (1 + pull * contacts / np.minimum.outer(degrees, degrees))
            np.fill_diagonal(costs, np.inf)
            kept, gone = sorted(divmod(int(costs.argmin()), len(costs)))
            children.append((nodes[kept], nodes.pop(gone)))
            heights.append(costs[kept, gone])
            members.append(members[children[-1][0]] | members[children[-1][1]])
            nodes[kept] = node
            sums, contacts = (_added(_added(each, kept, gone).T, kept, gone) for each in (sums, contacts))
            sizes, degrees = _added(sizes, kept, gone), _added(degrees, kept, gone)
        return cls(np.array(children, int).reshape(-1, 2), _rising(np.sqrt(heights)), np.array(members))

    @property
    def n_labels(self) -> int:
        return self.members.shape[1]

    def branches(self, node: int) -> Array:
        """The nodes below one."""
        return np.flatnonzero(~(self.members[:node] & ~self.members[node]).any(1))

    def merged(self, same: Array, whole: Mapping[int, Array]) -> Array:
        """Labels x resamples: the node of the largest subtree that may be merged.

        Its two sides must be the `same`, which is joins x resamples. `whole` says for some nodes whether each of their
        branches is also the same as the rest of them, so that no chain can form. For others, their sides stand in.
        """
        joined = np.vstack([np.ones((self.n_labels, same.shape[1]), bool), same])
        tops = np.repeat(np.arange(self.n_labels)[:, None], same.shape[1], axis=1)
        for node, (left, right) in enumerate(self.children, self.n_labels):
            joined[node] &= whole.get(node, joined[left] & joined[right])
            tops[np.ix_(self.members[node], joined[node])] = node
        return tops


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
