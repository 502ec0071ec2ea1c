"""Genes along the user's own pseudotime, in each lineage or between two.

The user's columns saw all cells. So they only name a half's own clusters, choose among its own axes, and root,
orient and scale the one chosen.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._association import STRATA_ONLY_TESTS, InHalves, Statistic
from ..._association.effects import Effects
from ..._base.checks import StepError, as_list, label_text, unknown
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.halves import Halves, fit_halves
from ..._engine.splits import Half
from ..._input.job import Inputs, Job
from ..._input.options import PSEUDOTIMES, Options
from ..._result.answer import Answer, Comparison, Gap
from ..._result.modes.path import LEAST_GUIDED_AGREEMENT, GuidedMode
from ..._result.modes.protocol import VERDICT_LEVEL
from ..._result.record import CALLABLE
from ...stats._separation import Direction
from .. import axis, common
from ..axis import Axis, Embedded
from . import inferred, tracing
from .branches import Branches, Lineage, align, at_equal_times

# By judgement: 25 cells to a half, which is one of its clusters.
_MIN_CELLS = 2 * tracing.CELLS_PER_CLUSTER
# Each further lineage needs a PC of its own. By judgement, later ones than these hold noise.
_MOST_PCS = 30
# By judgement: with less of a branch than this compared, its late genes are missed, and the user should know.
_MOST_OF_A_BRANCH = 0.5
# Set by how far the agreement of real sibling branches moves with the seed.
_NEAR_AGREEMENT = 0.05
# In standard deviations: from this lead on, adjusting for time takes half of what the cells say about a gene.
_FAR_AHEAD = 2
_WHOLE = "pseudotime"
_AHEAD = (
    "One branch is far ahead in pseudotime, so adjusting for time leaves little power: "
    "to compare them without adjusting, use groupby with a reference."
)
_THINS_OUT = "The path has a gap, so its genes may mark separate groups and not a gradual change."


@dataclass(frozen=True)
class Traced(Axis):
    """`values` is lineages x cells: the half's own time on the user's scale, or NaN off the lineage."""

    branches: list[Branches] = field(default_factory=list)
    """For each comparison with a reference."""


@dataclass(frozen=True)
class Plan:
    """The user's columns, and the comparisons that are asked for."""

    time: Array
    lineages: dict[str, Array]
    wanted: list[str]
    reference: str
    """Empty if each lineage is tested along its own time."""
    n_pcs: int

    @property
    def traced(self) -> list[str]:
        return [*self.wanted, self.reference] if self.reference else self.wanted


def check_options(options: Options) -> None:
    if options.pseudotime is None:
        raise ValueError("lineages needs a pseudotime. Pass pseudotime=, the column of adata.obs that holds yours.")
    if options.groupby is not None:
        raise ValueError(
            "groupby and pseudotime ask different questions. Run them one after the other, with another "
            "key_added; or pass the column as lineages, for the genes along each of its labels."
        )
    if options.root is not None:
        raise ValueError("Your pseudotime already says where the path starts. Leave root out.")
    if options.lineages is None and (options.groups is not None or options.reference != "rest"):
        raise ValueError("With a pseudotime, groups and reference name lineages. Pass lineages, or leave them out.")
    if options.reference != "rest" and (callable(options.test) or options.test in STRATA_ONLY_TESTS):
        test = "A test callable" if callable(options.test) else f"test={options.test!r}"
        raise ValueError(f"{test} can't adjust for time between lineages. Use test='score' or 't-test'.")
    if options.reference != "rest" and options.n_pcs == 1:
        raise ValueError("One PC can't show both the time and which lineage a cell is on. Leave n_pcs out.")
    inferred.check_options(replace(options, groups=None, reference="rest"))


def check_inputs(inputs: Inputs) -> None:
    _asked(list(inputs.lineages or [_WHOLE]), inputs.options)
    if inputs.time is not None and np.ptp(inputs.time) == 0:
        raise ValueError(f"pseudotime={inputs.options.pseudotime!r} is the same in all cells. Name another column.")


def answer(job: Job) -> Answer:
    splits, plan = common.split(job, job.rows, axis.fit_cells(job)), _plan(job)
    untestable = [_why_untestable(job, plan, name) for name in plan.wanted]
    halves = fit_halves(job.executor, splits, partial(_trace, job, plan), axis.FITTING)
    tested = halves.each(partial(_test_genes, job, plan, untestable), axis.TESTING)
    held_out = axis.held_out_scores(job, halves)

    comparisons = []
    for index, (name, why_not) in enumerate(zip(plan.wanted, untestable, strict=True)):
        statistics: InHalves = [(first[index], second[index]) for first, second in tested]
        usable, gap, remarks, effects = axis.usable(statistics), Gap(), [why_not], Effects.unknown(job.data.n_genes)
        if not why_not:
            gap = _gap(plan, halves, held_out, index, usable)
            remarks, effects = _remarks(job, plan, halves, index, usable, gap), _describe(job, plan, name)
        n_cells = int(plan.lineages[name][job.rows].sum())
        comparisons.append(
            Comparison(name, plan.reference, n_cells, not why_not, remarks, statistics, usable, gap, effects)
        )
    methods = np.array([[fit.method for fit in pair] for pair in halves.fits], dtype=object)
    params = axis.params(job, splits) | {"n_pcs": plan.n_pcs}
    return Answer(GuidedMode(), comparisons, methods, common.remarks_on_run(job, methods), params)


def _plan(job: Job) -> Plan:
    time = job.inputs.time
    assert time is not None
    lineages = job.inputs.lineages or {_WHOLE: np.ones(len(time), bool)}
    n_pcs = job.options.n_pcs or min(_MOST_PCS, axis.N_PCS + len(lineages) - 1)
    return Plan(time, lineages, *_asked(list(lineages), job.options), int(n_pcs))


def _trace(job: Job, plan: Plan, half: Half) -> Traced:
    own, method, given = Embedded(job, half, plan.n_pcs), job.inputs.latents[half.side], None
    if callable(method) and (given := own.call(method, {})).dtype.kind != "f":
        raise StepError("the latent callable returned clusters. With pseudotime=, return the half's own as floats.")
    clusters, time = tracing.small_clusters(own.scores, own.fitted, own.rng), plan.time[half.rows]
    kinds = (method,) if method in PSEUDOTIMES else PSEUDOTIMES

    def trace(name: str) -> Lineage:
        inside, values = tracing.by_majority(clusters, plan.lineages[name][half.rows]), np.full(len(time), np.nan)
        if inside.sum() < tracing.CELLS_PER_CLUSTER / 2:
            return Lineage(inside, values, [])
        if given is None:
            fitted = np.isin(np.flatnonzero(inside), own.fitted)
            parts = own.scores[inside], fitted, clusters[inside], time[inside]
            axes = tracing.own_axes(*parts, kinds, job.options.n_neighbors)
        else:
            axes = [given[inside]]
        values[inside] = tracing.closest_on_scale(axes, time[inside])
        return Lineage(inside, values, axes)

    lineages = [trace(name) for name in plan.traced]
    compared = lineages[:-1] if plan.reference else []
    branches = [align(each, lineages[-1], time, own) for each in compared]
    name = CALLABLE if given is not None else " or ".join(kinds)
    return Traced(np.array([each.values for each in lineages]), name, own.embedding, None, branches)


def _test_genes(job: Job, plan: Plan, untestable: list[str], half: Half, fit: Traced) -> list[Statistic | None]:
    def test(index: int) -> Statistic | None:
        if not plan.reference:
            return job.tester.along(Cells(job.data, half.rows), fit.values[index])
        own = fit.branches[index]
        kept = ~np.isnan(own.sides)
        cells = Cells(job.data, half.rows[kept])
        return job.tester.at_equal_times(cells, own.sides[kept], own.time[kept], own.corrected[kept])

    return [None if why_not else test(index) for index, why_not in enumerate(untestable)]


def _gap(plan: Plan, halves: Halves[Traced], held_out: list[tuple[Array, Array]], index: int, usable: Array) -> Gap:
    directions: list[list[Direction] | None] = []
    for number, pair in enumerate(halves.fits):
        tested = [
            (found.branches[index].sides if plan.reference else found.values[index])[half.sample]
            for found, half in zip(pair, halves.splits[number], strict=True)
        ]
        directions.append(axis.both_ways(pair, held_out[number], tested) if usable[number].all() else None)
    return axis.gap(directions, groups=bool(plan.reference))


def _sides(job: Job, plan: Plan, name: str) -> Array:
    """The two branches as the user's columns have them."""
    rows, time = job.rows, plan.time[job.rows]
    return at_equal_times(plan.lineages[name][rows], plan.lineages[plan.reference][rows], time)


def _describe(job: Job, plan: Plan, name: str) -> Effects:
    rows, own = job.rows, plan.lineages[name][job.rows]
    if not plan.reference:
        return axis.describe_late(job, rows[own], plan.time[rows[own]])
    return axis.describe(job, rows, _sides(job, plan, name), plan.time[rows]).with_directions()


def _remarks(job: Job, plan: Plan, halves: Halves[Traced], index: int, usable: Array, gap: Gap) -> list[str]:
    what = "both lineages at the same time" if plan.reference else "a path that follows your pseudotime"
    n_empty = (~usable.all(1)).sum()
    remarks = [f"In {n_empty} of {len(usable)} splits a half did not find {what}."] * bool(n_empty)
    if halves_agree := gap.agreement >= LEAST_GUIDED_AGREEMENT:
        remarks += axis.remark_on_gap(gap) + [_THINS_OUT] * bool(not plan.reference and gap.pvalue <= VERDICT_LEVEL)
    elif usable.all(1).any():
        what = "lineages" if plan.reference else "path"
        remarks.append(f"The two halves don't find the same {what} (agreement {gap.agreement:.2f}).")
    if abs(gap.agreement - LEAST_GUIDED_AGREEMENT) < _NEAR_AGREEMENT:
        remarks.append("Borderline: the agreement is near its threshold, so the result may change with the seed.")
    if plan.reference:
        lead = np.median([found.branches[index].lead for pair in halves.fits for found in pair])
        remarks += _remark_on_window(job, plan, plan.wanted[index]) + [_AHEAD] * bool(
            halves_agree and lead >= _FAR_AHEAD
        )
    return remarks


def _remark_on_window(job: Job, plan: Plan, name: str) -> list[str]:
    side, rows = _sides(job, plan, name), job.rows
    own, other = plan.lineages[name][rows], plan.lineages[plan.reference][rows]
    branches = {name: own & ~other, plan.reference: other & ~own}
    compared = {each: int(np.isfinite(side[cells]).sum()) for each, cells in branches.items()}
    return [
        f"Only {compared[each]} of the {cells.sum()} cells of the branch {each!r} lie in the shared pseudotime range."
        for each, cells in branches.items()
        if compared[each] < _MOST_OF_A_BRANCH * cells.sum()
    ]


def _why_untestable(job: Job, plan: Plan, name: str) -> str:
    own = plan.lineages[name][job.rows]
    if own.sum() < _MIN_CELLS:
        return f"Too few cells to trace a path: {own.sum()} of the {_MIN_CELLS} needed."
    if np.ptp(plan.time[job.rows][own]) == 0:
        return "Not tested: all its cells have the same pseudotime."
    if plan.reference:
        side = _sides(job, plan, name)
        if (fewest := min((side == 0).sum(), (side == 1).sum())) < _MIN_CELLS:
            return (
                f"Too few cells to compare: within the shared range of pseudotime, "
                f"one branch has {fewest} of the {_MIN_CELLS} cells needed."
            )
    return ""


def _asked(names: list[str], options: Options) -> tuple[list[str], str]:
    """The lineages to test, and the one to hold them against, or an empty string."""

    def known(argument: str, name: object) -> str:
        if label_text(name) not in names:
            raise unknown(argument, name, names, f"a lineage of {options.lineages!r}")
        return label_text(name)

    reference = "" if options.reference == "rest" else known("reference", options.reference)
    everything = options.groups is None or (
        isinstance(options.groups, str) and options.groups == "all" and "all" not in names
    )
    asked = dict.fromkeys(names if everything else (known("groups", name) for name in as_list(options.groups)))
    if not (wanted := [name for name in asked if not reference or name != reference]):
        raise ValueError(
            f"groups={options.groups!r} leaves nothing to compare. Name lineages other than the reference."
        )
    return wanted, reference
