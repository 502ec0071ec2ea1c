"""Both halves' cells in one half's PCs: they show how near two labels are, and whether a gap parts them.

The other half's cells come in only here, after the clusters are final.
"""

from dataclasses import dataclass

import numpy as np

from ..._data.cells import Cells
from ..._data.nuisance import Nuisance, means_by
from ..._types import Array
from .tree import HOLDS, Node

# By judgement: so many cells of a label show its shape; more would only cost time.
_CELLS_PER_LABEL = 400
# The fewest cells whose spread says anything.
_FEWEST = 3
# By judgement: rounds of fitting labels and batches in turn, after which little moves.
_N_ROUNDS = 10


@dataclass(frozen=True)
class Shown:
    """The cells that stand for a half: all of a small label, and a sample of a large one."""

    positions: Array
    labels: Array
    sizes: Array
    """Of all labels, in the whole half."""

    @classmethod
    def of(cls, labels: Array, n_labels: int, rng: np.random.Generator) -> "Shown":
        order = rng.permutation(len(labels))
        order = order[np.argsort(labels[order], kind="stable")]
        sizes = np.bincount(labels, minlength=n_labels)
        positions = np.sort(
            order[np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes) < _CELLS_PER_LABEL]
        )
        return cls(positions, labels[positions], sizes)

    @property
    def weights(self) -> Array:
        """How many cells each stands for."""
        return np.maximum(1, self.sizes / _CELLS_PER_LABEL)[self.labels]


@dataclass(frozen=True)
class Cloud:
    """Some of a half's shown cells in the PCs of one node."""

    cells: Array
    """Their places among the shown cells."""
    scores: Array


@dataclass(frozen=True)
class Outline:
    """What is kept of a node."""

    node: Node
    """Without its members' scores."""
    counts: Array
    """Of each label among the members."""
    n_fitted: Array
    sums: Array
    own: Cloud

    @classmethod
    def of(cls, node: Node, cells: Cells, labels: Array, shown: Shown) -> "Outline":
        own, n_labels = labels[node.members], len(shown.sizes)
        scores = _within_labels(node.scores, own, cells.subset(node.members).nuisance)
        _, inside, places = np.intersect1d(node.members, shown.positions, assume_unique=True, return_indices=True)
        counts, n_fitted = (np.bincount(each, minlength=n_labels) for each in (own, labels[node.fitted]))
        bare = Node(node.members[:0], node.fitted[:0], node.embedding, scores[:0].copy(), node.of_strays)
        sums = np.column_stack([np.bincount(own, column, n_labels) for column in scores.T])
        return cls(bare, counts, n_fitted, sums, Cloud(places, scores[inside]))

    def serves(self, members: Array, sizes: Array) -> Array:
        """Sets x sets: whether these PCs can judge the pair. `members` is sets x labels."""
        counts = members @ self.counts
        some, most = counts >= _FEWEST, counts >= HOLDS * (members @ sizes)
        # A stray type's neighbours are there only with their own strays.
        held = most | most[:, None] if self.node.of_strays else most & most[:, None]
        return held & some & some[:, None]


def held_out(outlines: list[Outline], sizes: Array, cells: Cells, shown: Shown) -> list[Cloud]:
    """The other half's `shown` cells, among its `cells`, in each node that holds their label."""
    places = []
    for each in outlines:
        wanted = each.counts >= (_FEWEST if each.node.of_strays else HOLDS * sizes)
        places.append(np.flatnonzero(wanted[shown.labels]))
    parts = [cells.subset(shown.positions[own]) for own in places]
    asked = [index for index, own in enumerate(places) if len(own)]
    placed = cells.serve([outlines[index].node.embedding.placing(parts[index]) for index in asked])
    clouds = [Cloud(own, each.own.scores[:0]) for own, each in zip(places, outlines, strict=True)]
    for index, blocks in zip(asked, placed, strict=True):
        scores = _within_labels(np.vstack(blocks)[:, :-1], shown.labels[places[index]], parts[index].nuisance)
        clouds[index] = Cloud(places[index], scores)
    return clouds


def _within_labels(scores: Array, labels: Array, nuisance: Nuisance) -> Array:
    """Remove the batches as they differ within labels. Plain centring shifts a batch that has another mix of types."""
    for _ in range(_N_ROUNDS if nuisance.rank > 1 else 0):
        centres = means_by(labels, scores)[labels]
        scores = centres + nuisance.remove(scores - centres)
    return scores
