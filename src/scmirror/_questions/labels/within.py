"""Looks for a gap inside each label. A half cuts the label's cells in two, and the other half's are laid across."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array
from ..._data.cells import Cells
from ..._data.nuisance import means_by
from ..._engine.executor import Stage
from ..._engine.halves import Halves
from ..._engine.splits import Half
from ..._input.job import Job
from ..._latent.hierarchy import points_of
from ..._latent.ward import settled, ward
from ...stats._gap import Gaps, Line, discriminant, gaps
from .clustering import FIRST_SPLITS, HalfClusters
from .decide import Thresholds

# Its share of the time, from a profile.
_LOOKING = Stage(0.02)


@dataclass(frozen=True)
class Within:
    """All by judgement."""

    most_cells: int = 500
    """Of a label in a half. More only take longer to cut."""
    least_share: float = 0.95
    """Of a label's cells, that a branch must hold to be looked in."""


WITHIN = Within()


def look_within(job: Job, halves: Halves[HalfClusters], n_labels: int, limits: Thresholds) -> list[Gaps]:
    """For each label, what the first few splits show. It uses the embeddings that the halves already have."""
    first_few = replace(halves, splits=halves.splits[:FIRST_SPLITS], fits=halves.fits[:FIRST_SPLITS])

    def lay_across(half: Half, fit: HalfClusters, other: Half, theirs: HalfClusters) -> list[Line | None]:
        batches, their_batches = job.data.strata[half.rows[fit.sample]], job.data.strata[other.rows[theirs.sample]]
        chosen, lines = _deepest_embeddings(fit, n_labels), list[Line | None]([None] * n_labels)
        places = {
            index: own for index in set(chosen.tolist()) if len(own := np.flatnonzero(chosen[theirs.labels] == index))
        }
        others = Cells(job.data, other.rows)
        requests = [
            fit.embeddings[index].embedding.placing(others.subset(theirs.sample[own])) for index, own in places.items()
        ]
        for (index, placed), blocks in zip(places.items(), others.serve(requests), strict=True):
            branch, scores = fit.embeddings[index], np.vstack(blocks)
            for label in np.flatnonzero(chosen == index):
                own, held_out = fit.labels[branch.members] == label, theirs.labels[placed] == label
                if 2 * min(own.sum(), held_out.sum()) >= limits.too_few:
                    lines[label] = _line(
                        _centred(branch.plain[own], batches[branch.members[own]]),
                        _centred(scores[held_out], their_batches[placed[held_out]]),
                    )
        return lines

    lines = first_few.held_out(lay_across, _LOOKING)
    return [gaps([(first[label], second[label]) for first, second in lines], 1) for label in range(n_labels)]


def _deepest_embeddings(fit: HalfClusters, n_labels: int) -> Array:
    """For each label, the last embedding that holds nearly all of it. One that holds half may hold just one type."""
    counts = np.array([np.bincount(fit.labels[each.members], minlength=n_labels) for each in fit.embeddings])
    holds = counts >= WITHIN.least_share * counts[0]
    return len(counts) - 1 - holds[::-1].argmax(0)


def _centred(scores: Array, batches: Array) -> Array:
    """Or two batches would pass for two types."""
    return scores - means_by(batches, scores)[batches].astype(scores.dtype)


def _line(own: Array, held_out: Array) -> Line | None:
    own = own[:: 1 + (len(own) - 1) // WITHIN.most_cells]
    points = points_of(own)
    sides = settled(points, ward(points).cut(2))[0]
    # The smaller part is side 1 in both halves, so that their lines can be pooled.
    sides = sides if sides.mean() < 1 / 2 else 1 - sides
    if (axis := discriminant(own, sides)) is None:
        return None
    position = held_out @ axis
    return Line.of(position, position > np.quantile(position, 1 - sides.mean()), np.ones(len(position)))
