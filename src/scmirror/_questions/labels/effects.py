"""What all cells show under the user's own labels: fold changes, and the order of markers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._association.effects import Effects, effects_of_labels, with_replicates
from ..._association.marking import marker_scores
from ..._association.specific import GroupSums
from ..._base.types import Codes, Values
from ..._engine.executor import Stage, side_by_side
from ..._input.job import Job
from .. import axis
from .asked import Tested
from .labelling import Labelling
from .tree import LabelTree, distinct_rows

# Its share of the time, from a profile.
_DESCRIBING = Stage(0.1)
# In standard errors: it lets through one in forty of the genes that only a neighbour has.
_CLEAR = 2


def measure_effects(
    job: Job, labelling: Labelling, logs: GroupSums, tree: LabelTree, rows: Sequence[Tested]
) -> tuple[list[Effects], Values]:
    """Each row's effects; and joins x genes, the marker scores, positive for higher on the left."""
    labels, n_labels = labelling.codes[job.rows], len(labelling.names)
    sides, places = distinct_rows([each.label_sides for each in rows], n_labels)
    both, of_states = distinct_rows([*sides, *(each.merged_sides for each in rows)], n_labels)
    replicates, (effects, z), scores = side_by_side(
        job.executor,
        _DESCRIBING,
        lambda: axis.replicates_of(job, job.rows, labels, sides),
        lambda: effects_of_labels(job.cells, labels, both, job.tester.size_factors),
        lambda: marker_scores(logs, np.vstack([sides, *tree.join_sides])),
    )
    effects = with_replicates(effects[: len(sides)], replicates)
    described = [
        replace(effects[own].ranked(scores[own]), label_directions=_directions(z[own], z[state]))
        for own, state in zip(places, of_states[len(sides) :], strict=True)
    ]
    return described, scores[len(sides) :]


def _directions(in_label: Values, in_state: Values) -> Codes:
    """From each gene's z. A half's group holds neighbours' cells too, and their genes are not this cluster's."""
    return (np.sign(in_state) * ((np.abs(in_state) >= _CLEAR) & (in_label * in_state > 0))).astype(np.int8)
