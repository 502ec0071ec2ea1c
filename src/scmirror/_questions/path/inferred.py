"""A path that each half finds with no pseudotime from the user: its first PC, or a diffusion pseudotime."""

from functools import partial

import numpy as np

from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.halves import Halves, fit_halves
from ..._engine.splits import Half, Split
from ..._input.job import Job
from ..._input.options import Options
from ..._latent import pseudotime
from ..._result.answer import Answer, Comparison, Gap
from ..._result.modes.path import NO_FOLD_CHANGE, PathMode
from ..._result.record import CALLABLE
from ...stats._separation import Direction, correlation
from .. import axis, common
from ..axis import Axis, Embedded
from .root import Root, resolve

# By judgement: without a root, the path starts among this share of the cells, at one end of the first PC.
_END_SHARE = 0.02
# By judgement: below this agreement, or with this share of the cells before the root, the note says so.
_LOW_AGREEMENT, _MID_AXIS = 0.5, 0.3


def check_options(options: Options) -> None:
    common.refuse_groups(options)
    if options.min_logfoldchange:
        raise ValueError(NO_FOLD_CHANGE)
    if options.test == "welch":
        raise ValueError("test='welch' compares two groups. Along a pseudotime use test='t-test', its linear form.")


def answer(job: Job) -> Answer:
    root = resolve(job)
    halves = fit_halves(job.executor, split(job, root), partial(find_path, job, root), axis.FITTING)
    return compare(job, root, halves)


def split(job: Job, root: Root | None) -> list[Split]:
    """A single cell that a diffusion pseudotime starts from is in neither half."""
    if root is None or "dpt" not in job.options.latents:
        return common.split(job, job.rows, axis.fit_cells(job))
    splits = common.split(job, job.rows[job.rows != root.row], axis.fit_cells(job))
    _check_root_is_in_both_halves(root, splits)
    return splits


def find_path(job: Job, root: Root | None, half: Half) -> Axis:
    own, method = Embedded(job, half), job.inputs.latents[half.side]
    if not callable(method):
        scores = own.scores
        earliness = None if root is None else root.in_half(own)
        time = scores[:, 0].astype(np.float64) if method == "pca" else _diffusion(own, root, earliness)
        return Axis(time, method, own.embedding, earliness)
    earliness, hints = None if root is None else root.in_half(own), {}
    # A landmark that was not set aside may belong to the other half.
    if root is not None and root.row is None and earliness is not None:
        hints["iroot"] = pseudotime.root_cell(own.scores, earliness, job.options.n_neighbors)
    return Axis(own.call(method, hints), CALLABLE, own.embedding, earliness)


def compare(job: Job, root: Root | None, halves: Halves[Axis]) -> Answer:
    """From each half's pseudotime to the answer."""
    methods = axis.methods(halves)
    statistics = halves.each(lambda half, fit: job.tester.along(Cells(job.data, half.rows), fit.values), axis.TESTING)
    signs, usable = axis.common_signs(statistics), axis.usable(statistics)
    leans = usable * np.array([[_lean(fit) for fit in pair] for pair in halves.fits])
    # Positive means rising away from the root.
    if (signs * leans).sum() > 0:
        signs = -signs
    time, rows = _consensus(job, halves, signs, usable), np.union1d(*(half.rows for half in halves.splits[0]))
    time[np.setdiff1d(job.rows, rows)] = 0
    gap = axis.gap(_directions(job, halves, signs, usable), groups=False)
    comparison = Comparison(
        group="pseudotime",
        reference="",
        n_cells=len(job.rows),
        tested=True,
        remarks=_remarks(job, root, halves, usable, gap, time if leans.any() else None),
        statistics=axis.turned(statistics, signs),
        usable=usable,
        gap=gap,
        effects=axis.describe_late(job, rows, time[rows]),
    )
    params = axis.params(job, halves.splits) | ({"root": job.inputs.root.description} if job.inputs.root else {})
    return Answer(
        PathMode(),
        [comparison],
        methods,
        common.remarks_on_run(job, methods),
        params,
        {"pseudotime": time},
    )


def _check_root_is_in_both_halves(root: Root, splits: list[Split]) -> None:
    if (earliness := root.earliness) is None:
        return
    lacking = sum(any(np.ptp(earliness[half.rows]) == 0 for half in split) for split in splits)
    if 2 * lacking >= len(splits):
        raise ValueError(
            f"In {lacking} of {len(splits)} splits one half has no cell of the root, so it can't start a "
            "diffusion pseudotime. Use a broader root, such as a marker gene, or latent='pca'."
        )


def _diffusion(own: Embedded, root: Root | None, earliness: Array | None) -> Array:
    scores, n_neighbors = own.scores, own.job.options.n_neighbors
    if earliness is None:
        if root is not None:
            return np.zeros(len(scores))
        earliness = scores[:, 0] <= np.quantile(scores[:, 0], _END_SHARE)
    start = pseudotime.root_cell(scores, earliness, n_neighbors)
    fitted = np.union1d(own.fitted, [start])
    time = pseudotime.diffusion_pseudotime(scores[fitted], int(np.searchsorted(fitted, start)), n_neighbors)
    if len(fitted) == len(scores):
        return time
    extended = pseudotime.extend(scores[fitted], time, scores)
    extended[fitted] = time
    return extended


def _consensus(job: Job, halves: Halves[Axis], signs: Array, usable: Array) -> Array:
    """From 0 to 1; NaN for cells that no half placed."""
    positions = [
        [sign * standardised(found.values) if counts else None for found, sign, counts in zip(*each, strict=True)]
        for each in zip(halves.fits, signs, usable, strict=True)
    ]
    mean = axis.mean_position(job, halves.splits, positions)
    known = mean[~np.isnan(mean)]
    return (mean - known.min()) / (np.ptp(known) or 1) if len(known) else mean


def _directions(job: Job, halves: Halves[Axis], signs: Array, usable: Array) -> list[list[Direction] | None]:
    directions: list[list[Direction] | None] = []
    for number, held_out in enumerate(axis.held_out_scores(job, halves)):
        pair = halves.fits[number]
        times = [
            sign * found.values[half.sample]
            for found, sign, half in zip(pair, signs[number], halves.splits[number], strict=True)
        ]
        directions.append(axis.both_ways(pair, held_out, times) if usable[number].all() else None)
    return directions


def _remarks(
    job: Job, root: Root | None, halves: Halves[Axis], usable: Array, gap: Gap, rooted_time: Array | None
) -> list[str]:
    remarks = axis.remark_on_empty(job, usable, "a constant pseudotime or no root")
    if gap.agreement < _LOW_AGREEMENT and usable.all(1).any():
        remarks.append(f"The two halves find different axes (agreement {gap.agreement:.2f}).")
    if root is None:
        remarks.append("The direction is arbitrary: pass root to set the start.")
    elif rooted_time is None:
        remarks.append("No half could place the root on its path, so the direction is arbitrary.")
    elif (share := root.share_before(job.rows, rooted_time)) > _MID_AXIS:
        remarks.append(
            f"The root lies after {share:.0%} of the other cells, so the pseudotime may span two lineages: "
            "choose one with mask_obs."
        )
    unreached = [
        half.rows[~np.isfinite(found.values)]
        for split, pair in zip(halves.splits, halves.fits, strict=True)
        for half, found in zip(split, pair, strict=True)
    ]
    if count := len(np.unique(np.concatenate(unreached))):
        remarks.append(f"{common.count_cells(count)} with infinite pseudotime left out of at least one half.")
    return remarks


def standardised(time: Array) -> Array:
    finite = time[np.isfinite(time)]
    return (time - finite.mean()) / finite.std()


def _lean(found: Axis) -> float:
    """Negative if the pseudotime starts at the root, positive if it ends there."""
    reached = np.isfinite(found.values)
    if found.earliness is None or not reached.any():
        return 0.0
    return correlation(found.values[reached], found.earliness[reached])
