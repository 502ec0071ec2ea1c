"""Looks for a gap between two clusters. Each half draws a line between them, and the other half is laid along it."""

from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.splits import Half
from ..._input.job import Job
from ..._latent.batches import ALIGNMENT
from ..._latent.ward import settled
from ...stats._gap import Line, discriminant, gaps
from . import decide
from .clustering import HalfClusters
from .evidence import Found, Link
from .measure import Measured
from .neighbors import set_distances

# Its share of the time, from a profile.
_HOLDING_OUT = Stage(0.13)
# Set on bent paths in two and three stages. A cluster is cut into at most so many pieces, of so many cells of a half.
_MOST_PIECES, _PIECE_CELLS = 4, 60

_Lines: TypeAlias = tuple[Line | None, Line | None]
"""Between two clusters, and between their facing pieces. The first passes through empty space if a path bends."""


@dataclass(frozen=True)
class _Border:
    sets: tuple[int, int]
    """Among the found sets: the reference, and the group."""
    sides: Array
    counted: Array
    """The labels whose cells are laid along the line: the two sides, and the unconfirmed clusters beside them."""


def with_gaps(job: Job, measured: Measured, found: Found, links: list[Link], limits: decide.Thresholds) -> list[Link]:
    """The links, with the evidence on a gap wherever the halves find both sides."""
    tested = [index for index, link in enumerate(links) if link.pair.both_found]
    if not tested:
        return links
    borders = _borders(measured, found, [links[index].sides for index in tested])

    def lay_along(half: Half, fit: HalfClusters, other: Half, their_fit: HalfClusters) -> list[_Lines]:
        return _lay_along(borders, fit, found.of_leaves[half.index], Cells(job.data, other.rows), their_fit)

    lines, links = measured.halves.held_out(lay_along, _HOLDING_OUT), list(links)
    for place, index in enumerate(tested):
        # The depth is judged by its mean over the splits, which changes less with `rng` than a vote does.
        in_splits, at_bend = (gaps([(first[place][k], second[place][k]) for first, second in lines], 1) for k in (0, 1))
        has_bend = np.array([first[place][1] is not None or second[place][1] is not None for first, second in lines])
        depths = (in_splits.depths, np.where(has_bend, at_bend.depths, in_splits.depths))
        valley = np.max([each[measured.resamples].mean(1) for each in depths], axis=0)
        pvalues = decide.gap_pvalues(in_splits.pvalues[measured.resamples], valley, limits)
        pair = replace(links[index].pair, gap_pvalue=pvalues, valley=valley)
        links[index] = replace(links[index], pair=pair, gaps=in_splits)
    return links


def _borders(measured: Measured, found: Found, all_sides: list[Array]) -> list[_Border]:
    # An unconfirmed cluster may be the stage between two others. Left out, it would leave a gap.
    labels, testable = np.eye(len(measured.distances), dtype=bool), measured.design.testable & ~measured.is_flagged
    nearest_set = (
        set_distances(measured.distances, labels, found.sets) + 2 * (found.sets @ measured.is_flagged)
    ).argmin(1)
    borders = []
    for sides in all_sides:
        reference, group = (int((found.sets @ (sides == side)).argmax()) for side in (0, 1))
        beside = np.isin(nearest_set, (reference, group)) & testable
        borders.append(_Border((reference, group), sides, (sides >= 0) | beside))
    return borders


def _lay_along(
    borders: list[_Border], fit: HalfClusters, of_leaves: Array, others: Cells, theirs: HalfClusters
) -> list[_Lines]:
    """For each border, the other half's sample along the line between this half's own two clusters."""
    sets = of_leaves[fit.leaves[fit.sample]]
    chosen = _deepest_embeddings(borders, fit, sets, of_leaves.max() + 1)
    wanted: dict[int, Array] = {}
    for index, border in zip(chosen, borders, strict=True):
        wanted[index] = wanted.get(index, False) | border.counted
    places = {index: own for index, labels in wanted.items() if len(own := np.flatnonzero(labels[theirs.labels]))}
    requests = [
        fit.embeddings[index].embedding.placing(others.subset(theirs.sample[own])) for index, own in places.items()
    ]
    placed = {index: np.vstack(blocks) for index, blocks in zip(places, others.serve(requests), strict=True)}

    batches = others.data.strata[others.rows[theirs.sample]]

    @cache
    def pieces(index: int, own_set: int) -> Array:
        branch = fit.embeddings[index]
        return _piece_centres(branch.plain[sets[branch.members] == own_set])

    def lines(index: int, border: _Border) -> _Lines:
        branch = fit.embeddings[index]
        own = np.select([sets[branch.members] == each for each in border.sets], [0, 1], -1)
        if (axis := discriminant(branch.plain, own)) is None or index not in places:
            return None, None
        kept = border.counted[theirs.labels[places[index]]]
        cells, points = places[index][kept], placed[index][kept]

        def line(position: Array, cells: Array) -> Line | None:
            if batches.any() and len(cells):
                position = _within_labels(position, theirs.labels[cells], batches[cells])
            return Line.of(position, border.sides[theirs.labels[cells]], theirs.weights[cells])

        straight, centres = line(points @ axis, cells), [pieces(index, each) for each in border.sets]
        if len(centres[0]) == len(centres[1]) == 1:
            return straight, None
        axis = discriminant(branch.plain, np.where(_in_facing_pieces(branch.plain, *centres), own, -1))
        facing = _in_facing_pieces(points, *centres)
        return straight, None if axis is None else line(points[facing] @ axis, cells[facing])

    return [lines(index, border) for index, border in zip(chosen, borders, strict=True)]


def _piece_centres(points: Array) -> Array:
    """Of a few pieces of one cluster, by k-means from equal stretches along its main axis."""
    if (n_pieces := min(_MOST_PIECES, len(points) // _PIECE_CELLS)) < 2:
        return points.mean(0, keepdims=True)
    centred = points - points.mean(0)
    ranks = np.argsort(np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]))
    return settled(points, ranks * n_pieces // len(points))[1]


def _in_facing_pieces(points: Array, first: Array, second: Array) -> Array:
    """Which points lie nearest to one of the two closest centres, one from each cluster."""
    one, other = divmod(int(cdist(first, second).argmin()), len(second))
    nearest = cdist(points, np.vstack([first, second])).argmin(1)
    return (nearest == one) | (nearest == len(first) + other)


def _deepest_embeddings(borders: list[_Border], fit: HalfClusters, sets: Array, n_sets: int) -> list[int]:
    """For each border, the last embedding that holds most of both clusters, or else the first."""
    counts = np.array([np.bincount(sets[each.members] + 1, minlength=n_sets + 1)[1:] for each in fit.embeddings])
    # The last column stands for the sets that this half has no cells of.
    holds_most = np.column_stack([2 * counts > counts[0], np.zeros(len(counts), bool)])
    holds_both = [holds_most[:, np.minimum(border.sets, n_sets)].all(1) for border in borders]
    return [int(np.flatnonzero(each).max(initial=0)) for each in holds_both]


def _within_labels(position: Array, labels: Array, batches: Array) -> Array:
    """Remove the batches as they differ within labels. Plain centring shifts a batch that has another mix of types."""
    centres = np.bincount(labels, position) / np.maximum(1, np.bincount(labels))
    offsets = np.bincount(batches, position - centres[labels]) / (np.bincount(batches) + ALIGNMENT.prior_cells)
    return position - offsets[batches]
