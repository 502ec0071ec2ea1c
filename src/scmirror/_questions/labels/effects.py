"""What all cells show under the user's own labels: fold changes, the order of markers, and likely doublets."""

from dataclasses import dataclass

import numpy as np

from ..._association.doublets import likely_parents
from ..._association.effects import Effects, effects_of_labels, with_replicates
from ..._association.label_sample import LabelSample
from ..._association.marking import marker_scores
from ..._base.types import Array
from ..._engine.executor import Stage, side_by_side
from ..._input.job import Job
from .. import axis
from .asked import Asked
from .labelling import Labelling
from .tree import LabelTree

# Its share of the time, from a profile.
_DESCRIBING = Stage(0.1)


@dataclass(frozen=True)
class LabelEffects:
    asked: list[Effects]
    join_scores: Array
    """Joins x genes: the marker scores, positive for higher on the left."""
    doublet_parents: dict[int, tuple[int, int]]


def measure_effects(
    job: Job, labelling: Labelling, sample: LabelSample, tree: LabelTree, asked: list[Asked]
) -> LabelEffects:
    labels, sides = labelling.codes[job.rows], np.array([each.label_sides for each in asked])
    replicates, scores, effects, parents = side_by_side(
        job.executor,
        _DESCRIBING,
        lambda: axis.replicates_of(job, job.rows, labels, sides),
        lambda: marker_scores(job.cells, labels, np.vstack([sides, *tree.join_sides])),
        lambda: effects_of_labels(job.cells, labels, sides, job.tester.size_factors),
        lambda: likely_parents(sample, labelling.sizes),
    )
    ranked = [
        each.ranked(own) for each, own in zip(with_replicates(effects, replicates), scores[: len(asked)], strict=True)
    ]
    return LabelEffects(ranked, scores[len(asked) :], parents)
