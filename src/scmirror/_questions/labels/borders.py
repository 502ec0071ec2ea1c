"""Which clusters are neighbours, and whether a gap parts two of them. The other half's cells come in only here."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._data.cells import Cells
from ...stats._gap import Line, discriminant
from .halves import Found

# By judgement: a batch's offset along a line is believed by half if so many cells show it.
_PRIOR_CELLS = 5


@dataclass(frozen=True)
class Border:
    names: tuple[int, int]
    """Of the half's own clusters: the reference, and the group."""
    sides: Array
    """1, 0 or -1 for each label."""
    counted: Array
    """The labels whose cells are laid along the line: the two sides, and the unconfirmed clusters beside them."""


def neighbors(distances: Array, n_nearest: int) -> set[tuple[int, int]]:
    """Each one's few nearest, unless another lies between."""
    squares, pairs = distances.astype(float) ** 2, set()
    np.fill_diagonal(squares, np.inf)
    for own, row in enumerate(squares):
        for other in np.argsort(row, kind="stable")[:n_nearest].tolist():
            if np.isfinite(row[other]) and not (row + squares[other] < row[other]).any():
                pairs.add((min(own, other), max(own, other)))
    return pairs


def lay_along(borders: list[Border], found: Found, names: Array, others: Cells, theirs: Found) -> list[Line | None]:
    """For each border, the other half's sample along the line between this half's own two clusters."""
    named, n_names = names[found.leaves[found.sample]], names.max() + 1
    counts = np.array([np.bincount(named[each.members] + 1, minlength=n_names + 1)[1:] for each in found.looks])
    # The closest look that holds most of both.
    holds = np.column_stack([2 * counts > counts[0], np.zeros(len(counts), bool)])
    looks = [
        int(np.flatnonzero(np.append(True, holds[1:, np.minimum(each.names, n_names)].all(1)))[-1]) for each in borders
    ]
    wanted: dict[int, Array] = {}
    for index, border in zip(looks, borders, strict=True):
        wanted[index] = wanted.get(index, False) | border.counted
    places = {index: own for index, labels in wanted.items() if len(own := np.flatnonzero(labels[theirs.labels]))}
    requests = [
        found.looks[index].embedding.placing(others.subset(theirs.sample[own])) for index, own in places.items()
    ]
    placed = {index: np.vstack(blocks) for index, blocks in zip(places, others.serve(requests), strict=True)}
    batches, lines = others.data.strata[others.rows[theirs.sample]], list[Line | None]()
    for index, border in zip(looks, borders, strict=True):
        look = found.looks[index]
        own = named[look.members]
        axis = discriminant(look.plain, (own == border.names[0]) + 2 * (own == border.names[1]) - 1)
        if axis is None or index not in places:
            lines.append(None)
            continue
        kept = border.counted[theirs.labels[places[index]]]
        cells, position = places[index][kept], placed[index][kept] @ axis
        if batches.any():
            position = _within_labels(position, theirs.labels[cells], batches[cells])
        lines.append(Line.of(position, border.sides[theirs.labels[cells]], theirs.weights[cells]))
    return lines


def _within_labels(position: Array, labels: Array, batches: Array) -> Array:
    """Remove the batches as they differ within labels. Plain centring shifts a batch that has another mix of types."""
    centres = np.bincount(labels, position) / np.maximum(1, np.bincount(labels))
    return (
        position - (np.bincount(batches, position - centres[labels]) / (np.bincount(batches) + _PRIOR_CELLS))[batches]
    )
