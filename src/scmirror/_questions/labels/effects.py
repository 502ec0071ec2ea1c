"""What all cells show under the user's own labels: fold changes, the order of markers, and likely doublets."""

from dataclasses import dataclass, replace

import numpy as np

from ..._association.doublets import likely_parents
from ..._association.effects import Effects, effects_of_labels, with_replicates
from ..._association.label_sample import LabelSample
from ..._association.marking import log_sums, marker_scores
from ..._association.specific import GroupSums
from ..._base.types import Array, Codes, Values
from ..._engine.executor import Stage, side_by_side
from ..._input.job import Job
from .. import axis
from .asked import Asked
from .labelling import Labelling
from .tree import LabelTree, distinct_rows

# Its share of the time, from a profile.
_DESCRIBING = Stage(0.1)
# In standard errors: it lets through one in forty of the genes that only a neighbour has.
_CLEAR = 2


@dataclass(frozen=True)
class LabelEffects:
    asked: list[Effects]
    join_scores: Array
    """Joins x genes: the marker scores, positive for higher on the left."""
    doublet_parents: dict[int, tuple[int, int]]
    logs: GroupSums


def measure_effects(
    job: Job, labelling: Labelling, sample: LabelSample, tree: LabelTree, asked: list[Asked]
) -> LabelEffects:
    labels, sides = labelling.codes[job.rows], np.array([each.label_sides for each in asked])
    both, places = distinct_rows([*sides, *(each.merged_sides for each in asked)], sides.shape[1])
    replicates, logs, (effects, z), parents = side_by_side(
        job.executor,
        _DESCRIBING,
        lambda: axis.replicates_of(job, job.rows, labels, sides),
        lambda: log_sums(job.cells, labels, sides.shape[1]),
        lambda: effects_of_labels(job.cells, labels, both, job.tester.size_factors),
        lambda: likely_parents(sample, labelling.sizes),
    )
    scores = marker_scores(logs, np.vstack([sides, *tree.join_sides]), has_counts=job.data.kind != "continuous")
    effects = [
        replace(effects[own], label_directions=_directions(z[own], z[merged]))
        for own, merged in zip(places[: len(asked)], places[len(asked) :], strict=True)
    ]
    ranked = [
        each.ranked(own) for each, own in zip(with_replicates(effects, replicates), scores[: len(asked)], strict=True)
    ]
    return LabelEffects(ranked, scores[len(asked) :], parents, logs)


def _directions(in_label: Values, in_state: Values) -> Codes:
    """From each gene's z. A half's group holds neighbours' cells too, and their genes are not this cluster's."""
    return (np.sign(in_state) * ((np.abs(in_state) >= _CLEAR) & (in_label * in_state > 0))).astype(np.int8)
