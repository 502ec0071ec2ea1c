"""Are there two groups? Each half cuts its cells in two."""

from functools import partial

import numpy as np
import pandas as pd

from .._association import InHalves
from .._base.types import Array
from .._data.cells import Cells
from .._engine.halves import Halves, fit_halves
from .._engine.splits import Half
from .._input.job import Job
from .._input.options import Options
from .._latent import cluster
from .._result.answer import Answer, Comparison, Gap
from .._result.modes.protocol import VERDICT_LEVEL
from .._result.modes.two_groups import TwoGroupsMode
from .._result.record import CALLABLE
from ..stats._separation import Direction
from . import axis, common, quality
from .axis import Axis, Embedded

# Earlier splits weigh this little more, so that a vote is never tied.
_TIE_BREAK = 1e-3
# Set on mixtures of three to six types: halves that pick different cuts agree less than the first number, and still
# show a gap in the second's share of the splits. Two groups with a gap agree by 0.8 or more.
_SAME_CUT, _SOME_GAPS = 0.6, 0.3


def check_options(options: Options) -> None:
    common.refuse_groups(options)
    common.refuse_path_options(options)


def answer(job: Job) -> Answer:
    splits = common.split(job, job.rows, axis.fit_cells(job))
    return compare(job, fit_halves(job.executor, splits, partial(_cut_in_two, job), axis.FITTING))


def compare(job: Job, halves: Halves[Axis]) -> Answer:
    """From each half's two groups to the answer."""
    methods = axis.methods(halves)
    statistics = _test_genes(job, halves)
    usable = axis.usable(statistics)
    signs, groups = _vote(job, halves, axis.common_signs(statistics), usable)
    gap = axis.gap(_directions(job, halves, signs, usable), groups=True)

    sides = [np.flatnonzero(groups == side) for side in (1, 0)]
    on_quality = quality.remarks(job, *sides, may_differ_in_depth=gap.pvalue <= VERDICT_LEVEL, either_side=True)
    on_empty = axis.remark_on_empty(job, usable, "no two groups of three cells or more")
    comparison = Comparison(
        group="1",
        reference="0",
        n_cells=len(job.rows),
        tested=True,
        remarks=[*on_empty, *(_remark_on_cuts(gap) or axis.remark_on_gap(gap)), *on_quality],
        statistics=axis.turned(statistics, signs),
        usable=usable,
        gap=gap,
        effects=axis.describe(job, job.rows, groups[job.rows]),
    )
    labels = pd.Categorical.from_codes(np.nan_to_num(groups, nan=-1).astype(int), pd.Index(["0", "1"], dtype=object))
    remarks, params = common.remarks_on_run(job, methods), axis.params(job, halves.splits)
    return Answer(TwoGroupsMode(), [comparison], methods, remarks, params, {"group": labels}, labels, on_quality)


def _cut_in_two(job: Job, half: Half) -> Axis:
    own, method = Embedded(job, half), job.inputs.latents[half.side]
    if callable(method):
        return Axis(own.call(method, {}), CALLABLE, own.embedding)
    scores, labels = own.scores[own.fitted], None
    if method == "leiden":
        labels = cluster.leiden_in_two(scores, job.options.n_neighbors, own.rng)
    if labels is None:
        labels, method = cluster.kmeans(scores, 2, own.rng), common.FALLBACK if method == "leiden" else method
    if own.sample is not own.cells:
        fitted, labels = labels, cluster.assign(scores, labels, own.scores)
        labels[own.fitted] = fitted
    return Axis(labels, method, own.embedding)


def _test_genes(job: Job, halves: Halves[Axis]) -> InHalves:
    return halves.each(
        lambda half, fit: job.tester.between(Cells(job.data, half.rows), fit.values, [([1], [0])])[0], axis.TESTING
    )


def _vote(job: Job, halves: Halves[Axis], signs: Array, usable: Array) -> tuple[Array, Array]:
    """The signs, turned so that positive means higher in the smaller group; and each cell's group, or NaN."""
    votes = []
    for number, pair in enumerate(halves.fits):
        weight = 1 + _TIE_BREAK / np.sqrt(2 + number)
        in_split = zip(pair, signs[number], usable[number], strict=True)
        votes.append([sign * (2 * fit.values - 1) * weight if counts else None for fit, sign, counts in in_split])
    mean = axis.mean_position(job, halves.splits, votes)
    if (mean > 0).sum() > (mean < 0).sum():
        signs, mean = -signs, -mean
    return signs, np.where(np.isnan(mean), np.nan, mean > 0)


def _directions(job: Job, halves: Halves[Axis], signs: Array, usable: Array) -> list[list[Direction] | None]:
    directions: list[list[Direction] | None] = []
    for number, held_out in enumerate(axis.held_out_scores(job, halves)):
        pair = halves.fits[number]
        sides = [
            (fit.values if sign > 0 else 1 - fit.values)[half.sample].astype(np.float64)
            for fit, sign, half in zip(pair, signs[number], halves.splits[number], strict=True)
        ]
        # A graph's ragged border tilts the discriminant away from the gap; a flat one does so less.
        both = [
            Direction(scores, cluster.assign(scores, sides[side], scores), held_out[side], sides[1 - side])
            for side, scores in enumerate(fit.embedding.scores for fit in pair)
        ]
        directions.append(both if usable[number].all() else None)
    return directions


def _remark_on_cuts(gap: Gap) -> list[str]:
    if not (gap.agreement < _SAME_CUT and gap.share_with_gap >= _SOME_GAPS):
        return []
    return [
        "The two halves divide the cells differently, so there may be more than two groups: "
        "cluster the cells, and pass the labels as groupby."
    ]
