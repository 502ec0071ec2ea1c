"""Looks for a gap between two clusters. Each half draws a line between them, and the other half is laid along it."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.splits import Half
from ..._input.job import Job
from ..._latent.batches import ALIGNMENT
from ...stats._gap import Line, discriminant, gaps
from . import decide
from .clustering import HalfClusters
from .evidence import Found, Link
from .measure import Measured
from .neighbors import set_distances

# Its share of the time, from a profile.
_HOLDING_OUT = Stage(0.13)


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

    def lay_along(half: Half, fit: HalfClusters, other: Half, their_fit: HalfClusters) -> list[Line | None]:
        return _lay_along(borders, fit, found.of_leaves[half.index], Cells(job.data, other.rows), their_fit)

    lines, links = measured.halves.held_out(lay_along, _HOLDING_OUT), list(links)
    for place, index in enumerate(tested):
        # The depth is judged by its mean over the splits, which changes less with `rng` than a vote does.
        in_splits = gaps([(first[place], second[place]) for first, second in lines], 1)
        valley = in_splits.depths[measured.resamples].mean(1)
        pvalues = decide.gap_pvalues(in_splits.pvalues[measured.resamples], valley, limits)
        pair = replace(links[index].pair, gap_pvalue=pvalues, valley=valley)
        links[index] = replace(links[index], pair=pair, gaps=in_splits)
    return links


def _borders(measured: Measured, found: Found, all_sides: list[Array]) -> list[_Border]:
    # An unconfirmed cluster may be the stage between two others. Left out, it would leave a gap.
    labels, testable = np.eye(len(measured.distances), dtype=bool), measured.design.testable
    nearest_set = set_distances(measured.distances, labels, found.sets).argmin(1)
    borders = []
    for sides in all_sides:
        reference, group = (int((found.sets @ (sides == side)).argmax()) for side in (0, 1))
        beside = np.isin(nearest_set, (reference, group)) & testable
        borders.append(_Border((reference, group), sides, (sides >= 0) | beside))
    return borders


def _lay_along(
    borders: list[_Border], fit: HalfClusters, of_leaves: Array, others: Cells, theirs: HalfClusters
) -> list[Line | None]:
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

    batches, lines = others.data.strata[others.rows[theirs.sample]], list[Line | None]()
    for index, border in zip(chosen, borders, strict=True):
        branch = fit.embeddings[index]
        own = sets[branch.members]
        axis = discriminant(branch.plain, np.select([own == border.sets[0], own == border.sets[1]], [0, 1], -1))
        if axis is None or index not in places:
            lines.append(None)
            continue
        kept = border.counted[theirs.labels[places[index]]]
        cells, position = places[index][kept], placed[index][kept] @ axis
        if batches.any():
            position = _within_labels(position, theirs.labels[cells], batches[cells])
        lines.append(Line.of(position, border.sides[theirs.labels[cells]], theirs.weights[cells]))
    return lines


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
