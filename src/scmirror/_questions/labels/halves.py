"""What the halves together say about sets of labels: their overlap, their distance, and the gap between them.

A set is a mask over the labels. Nothing here changes a half's clusters.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import distance

from ..._data.tally import Memo
from ..._result.evidence import Gap
from ..._types import Array
from ...stats._separation import correlation
from ...stats._valley import DEEP, Valley, valley
from . import leaves
from .sketch import Cloud, Outline, Shown
from .tree import HOLDS

# Set on labels cut from correlated noise, which tilt two unrelated clusters the same way, slightly.
_LEAST_AUC = 0.75
# For labels that the map joins. In a few dozen strong modules of noise, the names alone place such pieces alike up to
# 0.87; true types that the halves keep apart reach 0.9 and more.
_LEAST_AUC_IF_JOINED = 0.9
# Set on simulated subtypes of very unequal sizes, where the large one's tail fills the valley. Stages of a path
# overlap by 0.09 or more; sets that overlap by less than the first number need only a valley of the second.
_CLEANLY_APART, _SHALLOW = 0.06, 0.6
# The fewest cells that give a side a direction or a median.
_FEWEST = 2


@dataclass(frozen=True)
class Found:
    """What is kept of one half."""

    clusters: Array
    table: Array
    method: str
    shown: Shown
    outlines: list[Outline]
    memo: Memo = field(default_factory=Memo)


@dataclass(frozen=True)
class Border:
    """Between two sets of labels, over all splits."""

    gap: Gap
    depth: float
    peak: float
    limit: float = DEEP
    """The depth that a valley needed."""


class Halves:
    def __init__(self, found: list[tuple[Found, Found]], held_out: list[tuple[list[Cloud], list[Cloud]]]) -> None:
        """Halves are numbered in a row, so that `index ^ 1` is the other half of a split."""
        self.found = [each for pair in found for each in pair]
        self._held_out = [each for pair in held_out for each in pair]
        self._table = np.vstack([each.table for each in self.found])
        self._half = np.repeat(np.arange(len(self.found)), [len(each.table) for each in self.found])
        self._sizes = np.array([each.shown.sizes for each in self.found])

    def overlaps(self, sets: Array, others: Array) -> Array:
        """Sets x others, over the halves that have both. It is 1 for labels that are mixed at random, however small."""
        counts, sizes = self._table @ others.T.astype(float), (self._sizes @ others.T.astype(float))[self._half]
        found = np.zeros((len(sets), len(others)))
        for row, own in zip(found, sets, strict=True):
            first, size = self._table @ own, (self._sizes @ own)[self._half]
            for column in np.flatnonzero(first @ counts):
                both = (first + counts[:, column] > 0) & (size * sizes[:, column] > 0)
                row[column] = leaves.overlap(first[both], counts[both, column], size[both], sizes[both, column])
        return found

    def distances(self, sets: Array) -> Array:
        """Between the centroids, each pair in the deepest PCs that hold it; infinite if none does."""
        total, count = np.zeros((2, len(sets), len(sets)))
        for found in self.found:
            own = np.full(total.shape, np.nan)
            for outline in found.outlines:
                centres = sets @ outline.sums / np.maximum(1, sets @ outline.counts)[:, None]
                served = outline.serves(sets, found.shown.sizes)
                own[served] = distance.cdist(centres, centres)[served]
            total += np.nan_to_num(own)
            count += ~np.isnan(own)
        return np.divide(total, count, out=np.full(total.shape, np.inf), where=count > 0)

    def n_fitted(self) -> Array:
        """How many cells of each label a half clusters in its closest look at them, on average."""
        return np.mean([np.max([each.n_fitted for each in found.outlines], axis=0) for found in self.found], axis=0)

    def names(self, units: Array) -> list[Array]:
        """For each half, the label of each of its clusters."""
        return [leaves.names(found.table, units) for found in self.found]

    def confusion(self, names: list[Array]) -> Array:
        return leaves.confusion(self._table, np.concatenate(names))

    def agreement(self, names: list[Array], group: Array, reference: Array, *, joined: bool) -> tuple[Array, float]:
        """In which splits the halves' clusters of the group lie in the same place, and their typical correlation."""
        scores = np.zeros((len(self.found), 2))
        sides = _sides(group, reference)
        in_half = [
            sides[own[found.clusters[found.shown.positions]]] for own, found in zip(names, self.found, strict=True)
        ]
        for index in range(len(self.found)):
            # Against all others, a group may stand out among all cells, or only among its relatives.
            nodes = {
                self._node(index, group, reference),
                self._deepest(index, group) if (group | reference).all() else -1,
            }
            for node in nodes - {-1}:
                position, cells = self._along(index, node, in_half[index])
                side = in_half[index ^ 1][cells]
                scores[index] = max(tuple(scores[index]), _concordance(position[side >= 0], side[side >= 0]))
        auc, agreement = scores.reshape(-1, 2, 2).mean(1).T
        return auc >= (_LEAST_AUC_IF_JOINED if joined else _LEAST_AUC), float(np.clip(np.median(agreement), 0, 1))

    def border(self, group: Array, reference: Array, among: Array | None = None, limit: float | None = None) -> Border:
        """Look for a valley among held-out cells, along the other half's axis. `among` adds other labels' cells."""
        sides, counted = _sides(group, reference), group | reference if among is None else among
        if limit is None:
            limit = _SHALLOW if self.overlaps(group[None], reference[None])[0, 0] < _CLEANLY_APART else DEEP
        found: list[tuple[Valley, Array, Array]] = []
        for first in range(0, len(self.found), 2):
            views = [self._view(index, group, reference, sides, counted) for index in (first, first + 1)]
            position, side, weights = (np.concatenate(each) for each in zip(*views, strict=True))
            if len(position):
                found.append((valley(position, weights / weights.min(), limit), position, side))
        if 2 * len(found) < len(self.found) // 2:
            return Border(Gap(), np.nan, 0.0)
        pvalues = np.array([each.pvalue for each, _, _ in found])
        _, position, side = found[np.argsort(pvalues, kind="stable")[len(found) // 2]]
        order = np.argsort(position)
        gap = Gap(min(1.0, 2 * float(np.median(pvalues))), np.nan, position[order], side[order])
        depth, peak = np.median([(each.depth, each.peak) for each, _, _ in found], axis=0)
        return Border(gap, float(depth), float(peak), limit)

    def _view(
        self, index: int, group: Array, reference: Array, sides: Array, counted: Array
    ) -> tuple[Array, Array, Array]:
        """Held-out cells from the reference's median at 0 to the group's at 1, with their sides and weights."""
        nothing, other = np.zeros(0), self.found[index ^ 1].shown
        if (node := self._node(index, group, reference)) < 0:
            return nothing, nothing, nothing
        position, cells = self._along(index, node, sides[self.found[index].shown.labels])
        kept = counted[other.labels[cells]]
        position, side = position[kept], sides[other.labels[cells[kept]]]
        if min((side == 0).sum(), (side == 1).sum()) < _FEWEST:
            return nothing, nothing, nothing
        low, high = np.median(position[side == 0]), np.median(position[side == 1])
        return (position - low) / (high - low or 1), side, other.weights[cells[kept]]

    def _node(self, index: int, group: Array, reference: Array) -> int:
        """The deepest that holds both, or -1."""
        found, pair = self.found[index], np.array([group, reference])
        serving = [n for n, each in enumerate(found.outlines) if each.serves(pair, found.shown.sizes)[0, 1]]
        return max(serving, default=-1)

    def _deepest(self, index: int, group: Array) -> int:
        found = self.found[index]
        return max(
            n for n, each in enumerate(found.outlines) if each.counts @ group >= HOLDS * (found.shown.sizes @ group)
        )

    def _along(self, index: int, node: int, sides: Array) -> tuple[Array, Array]:
        """The held-out cells along the discriminant between the half's own `sides`, and which cells those are."""
        own, held_out = self.found[index].outlines[node].own, self._held_out[index][node]
        first, second = (own.scores[sides[own.cells] == side] for side in (0, 1))
        if min(len(first), len(second)) < _FEWEST:
            return np.zeros(0), held_out.cells[:0]
        return held_out.scores @ _discriminant(first, second), held_out.cells


def _sides(group: Array, reference: Array) -> Array:
    """1, 0 or -1 for each label, and -1 for the unnamed."""
    return np.append(np.where(group, 1, np.where(reference, 0, -1)), -1)


def _discriminant(first: Array, second: Array) -> Array:
    """Fisher's, drawn towards the line between the centroids as far as the cells are too few for their covariance."""
    centres = first.mean(0), second.mean(0)
    within = np.vstack([first - centres[0], second - centres[1]])
    covariance, n_pcs = (within.T @ within).astype(np.float64) / len(within), within.shape[1]
    ridge = (covariance.trace() or 1) / min(len(first), len(second))
    return np.linalg.solve(covariance + ridge * np.eye(n_pcs), centres[1] - centres[0]).astype(first.dtype)


def _concordance(position: Array, side: Array) -> tuple[float, float]:
    """How often a cell of the group ranks above one of the reference, and the correlation with the best-ranked."""
    n_group = int(side.sum())
    if not 0 < n_group < len(side):
        return 0.0, 0.0
    ordered = side[np.argsort(position, kind="stable")]
    auc = (np.flatnonzero(ordered).sum() - n_group * (n_group - 1) / 2) / (n_group * (len(side) - n_group))
    return float(auc) if np.ptp(position) else 0.0, correlation(ordered, np.arange(len(side)) >= len(side) - n_group)
