"""Looks for a gap between two clusters. Each half draws a line between them, and the other half is laid along it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from ..._base.types import Array, Codes, Values
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.splits import Half
from ..._input.job import Job
from ..._latent.batches import ALIGNMENT
from ..._latent.ward import settled
from ...stats._gap import Gaps, Line, discriminant, gaps
from . import decide
from .clustering import FIRST_SPLITS, HalfClusters
from .evidence import Found, Link
from .measure import Measured
from .neighbors import set_distances

# Its share of the time, from a profile.
_HOLDING_OUT = Stage(0.1)
# Set on bent paths in two and three stages. A cluster is cut into at most so many pieces, of so many cells of a half.
_MOST_PIECES, _PIECE_CELLS = 4, 60


@dataclass(frozen=True)
class _Border:
    sets: tuple[int, int]
    """Among the found sets: the reference, and the group."""
    sides: Array
    counted: Array
    """The labels whose cells are laid along the line: the two sides, and the unconfirmed clusters beside them."""


@dataclass(frozen=True)
class _HeldOut:
    """The other half's sample in a half's own embeddings, from which lines are drawn when they are asked for."""

    borders: list[_Border]
    fit: HalfClusters
    sets: Codes
    """The found set of each of its sampled cells."""
    chosen: list[int]
    """The embedding of each border."""
    theirs: HalfClusters
    batches: Codes
    """Of their sampled cells."""
    placed: Mapping[int, tuple[Codes, Values]]
    """For each embedding: some of their sampled cells, and the scores of those."""

    def straight(self, border: int) -> Line | None:
        """Between the two clusters. It passes through empty space if a path bends."""
        points, sides = self._own(border)
        return self._line(border, discriminant(points, sides), *self._theirs(border))

    def at_bend(self, border: int) -> Line | None:
        """Between the facing pieces of the two clusters, if they are large enough to have pieces."""
        points, sides = self._own(border)
        if not all((sides == side).any() for side in (0, 1)):
            return None
        centres = [_piece_centres(points[sides == side]) for side in (0, 1)]
        if len(centres[0]) == len(centres[1]) == 1:
            return None
        axis = discriminant(points, np.where(_in_facing_pieces(points, *centres), sides, -1))
        cells, scores = self._theirs(border)
        facing = _in_facing_pieces(scores, *centres)
        return self._line(border, axis, cells[facing], scores[facing])

    def _own(self, border: int) -> tuple[Values, Codes]:
        """The scores and the sides of the half's own cells in the two clusters."""
        branch, (reference, group) = self.fit.embeddings[self.chosen[border]], self.borders[border].sets
        sets = self.sets[branch.members]
        inside = (sets == reference) | (sets == group)
        return branch.plain[inside], (sets[inside] == group).astype(int)

    def _theirs(self, border: int) -> tuple[Codes, Values]:
        cells, scores = self.placed[self.chosen[border]]
        kept = self.borders[border].counted[self.theirs.labels[cells]]
        return cells[kept], scores[kept]

    def _line(self, border: int, axis: Values | None, cells: Codes, scores: Values) -> Line | None:
        if axis is None or not len(cells):
            return None
        position, labels = scores @ axis, self.theirs.labels[cells]
        if self.batches.any():
            position = _within_labels(position, labels, self.batches[cells])
        return Line.of(position, self.borders[border].sides[labels], self.theirs.weights[cells])


def with_gaps(job: Job, measured: Measured, found: Found, links: list[Link], limits: decide.Thresholds) -> list[Link]:
    """The links, with the evidence on a gap wherever the halves find both sides."""
    tested = [index for index, link in enumerate(links) if link.pair.both_found]
    if not tested:
        return links
    borders = _borders(measured, found, [links[index].sides for index in tested])

    def hold_out(half: Half, fit: HalfClusters, other: Half, their_fit: HalfClusters) -> _HeldOut:
        return _hold_out(borders, fit, found.of_leaves[half.index], Cells(job.data, other.rows), their_fit)

    splits, links = measured.halves.held_out(hold_out, _HOLDING_OUT), list(links)
    for border, index in enumerate(tested):
        links[index] = _with_gap(links[index], border, splits, measured.resamples, limits)
    return links


def _with_gap(
    link: Link, border: int, splits: list[tuple[_HeldOut, _HeldOut]], resamples: Codes, limits: decide.Thresholds
) -> Link:
    def until_settled(draw: Callable[[_HeldOut, int], Line | None], is_settled: Callable[[Gaps], bool]) -> Gaps:
        lines = [[draw(half, border) for half in pair] for pair in splits[:FIRST_SPLITS]]
        if is_settled(first := gaps(lines, 1)) or len(lines) == len(splits):
            return first
        return gaps(lines + [[draw(half, border) for half in pair] for pair in splits[FIRST_SPLITS:]], 1)

    def resampled(in_splits: Values) -> Values:
        """The splits that were left out repeat the first ones."""
        return in_splits[resamples % len(in_splits)]

    # The depth is judged by its mean over the splits, which changes less with `rng` than a vote does.
    straight = until_settled(_HeldOut.straight, partial(decide.is_gap_settled, limits=limits))
    valley = resampled(straight.depths).mean(1)
    if (valley <= limits.valley).any():
        at_bend = until_settled(_HeldOut.at_bend, partial(decide.is_valley_settled, limits=limits))
        depths = np.where(resampled(at_bend.is_drawn), resampled(at_bend.depths), resampled(straight.depths))
        valley = np.maximum(valley, depths.mean(1))
    pvalues = decide.gap_pvalues(resampled(straight.pvalues), valley, limits)
    return replace(link, pair=replace(link.pair, gap_pvalue=pvalues, valley=valley), gaps=straight)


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


def _hold_out(
    borders: list[_Border], fit: HalfClusters, of_leaves: Array, others: Cells, theirs: HalfClusters
) -> _HeldOut:
    sets = of_leaves[fit.leaves[fit.sample]]
    chosen = _deepest_embeddings(borders, fit, sets, of_leaves.max() + 1)
    wanted: dict[int, Array] = {}
    for index, border in zip(chosen, borders, strict=True):
        wanted[index] = wanted.get(index, False) | border.counted
    places = {index: np.flatnonzero(labels[theirs.labels]) for index, labels in wanted.items()}
    requests = [
        fit.embeddings[index].embedding.placing(others.subset(theirs.sample[own])) for index, own in places.items()
    ]
    placed = {
        index: (own, np.vstack([fit.embeddings[index].plain[:0], *blocks]))
        for (index, own), blocks in zip(places.items(), others.serve(requests), strict=True)
    }
    return _HeldOut(borders, fit, sets, chosen, theirs, others.data.strata[others.rows[theirs.sample]], placed)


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
