"""Genes along the user's own pseudotime, in each lineage or between two.

The user's columns saw all cells. So they only name a half's own clusters, choose among its own axes, and root,
orient and scale the one chosen.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._association import STRATA_ONLY_TESTS, InHalves, Statistic
from ..._association.effects import Effects
from ..._base.checks import StepError, as_list, label_text, unknown
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.splits import Half
from ..._engine.study import Study
from ..._request.job import Inputs, Job
from ..._request.options import PSEUDOTIMES, Options
from ..._result.evidence import Answer, Finding, Gap
from ..._result.reading import VERDICT_LEVEL
from ...stats._separation import Direction
from .. import axis, common
from ..axis import Axis, Embedded
from . import tracing
from .branches import Branches, Lineage, align, at_equal_times
from .found import Path
from .reading import GuidedReading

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
    "One branch is far ahead in time, so few genes can be told from a change with time: "
    "to compare the two as they are, use groupby with a reference."
)
_THINS_OUT = "The cells thin out somewhere along the path, so its genes may mark groups and not a gradual change."


@dataclass(frozen=True)
class Traced(Axis):
    """`values` is lineages x cells: the half's own time on the user's scale, or NaN off the lineage."""

    branches: list[Branches] = field(default_factory=list)
    """For each comparison with a reference."""


class Guided:
    takes_root = False
    looking = axis.LOOKING

    def __init__(self, job: Job) -> None:
        inputs = job.inputs
        assert inputs.time is not None
        self.job, self.time, self.splits = job, inputs.time, common.split(job, job.rows, axis.fit_cells(job))
        self.lineages = inputs.lineages or {_WHOLE: np.ones(len(inputs.time), bool)}
        self.wanted, self.reference = _asked(list(self.lineages), job.options)
        self.traced = [*self.wanted, *[self.reference] * bool(self.reference)]
        self.n_pcs = job.options.n_pcs or min(_MOST_PCS, axis.N_PCS + len(self.lineages) - 1)
        self.obstacles = [self._obstacle(name) for name in self.wanted]

    @staticmethod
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
        Path.check_options(replace(options, groups=None, reference="rest"))

    @staticmethod
    def check_inputs(inputs: Inputs) -> None:
        _asked(list(inputs.lineages or [_WHOLE]), inputs.options)
        if inputs.time is not None and np.ptp(inputs.time) == 0:
            raise ValueError(f"pseudotime={inputs.options.pseudotime!r} is the same in all cells. Name another column.")

    def look(self, half: Half) -> Traced:
        own, method, given = Embedded(self.job, half, self.n_pcs), self.job.inputs.latents[half.side], None
        if callable(method) and (given := own.call(method, {})).dtype.kind != "f":
            raise StepError("the latent callable returned clusters. With pseudotime=, return the half's own as floats.")
        clusters, time = tracing.small_clusters(own.scores, own.fitted, own.rng), self.time[half.rows]
        kinds = (method,) if method in PSEUDOTIMES else PSEUDOTIMES

        def trace(name: str) -> Lineage:
            inside, values = tracing.by_majority(clusters, self.lineages[name][half.rows]), np.full(len(time), np.nan)
            if inside.sum() < tracing.CELLS_PER_CLUSTER / 2:
                return Lineage(inside, values, [])
            if given is None:
                fitted = np.isin(np.flatnonzero(inside), own.fitted)
                parts = own.scores[inside], fitted, clusters[inside], time[inside]
                axes = tracing.own_axes(*parts, kinds, self.job.options.n_neighbors)
            else:
                axes = [given[inside]]
            values[inside] = tracing.closest_on_scale(axes, time[inside])
            return Lineage(inside, values, axes)

        lineages = [trace(name) for name in self.traced]
        compared = lineages[:-1] if self.reference else []
        branches = [align(each, lineages[-1], time, own) for each in compared]
        name = common.CALLABLE if given is not None else " or ".join(kinds)
        return Traced(np.array([each.values for each in lineages]), name, own.embedding, None, branches)

    def compare(self, half: Half, found: Traced, wanted: None) -> list[Statistic | None]:
        job, statistics = self.job, list[Statistic | None]()
        for index, obstacle in enumerate(self.obstacles):
            if obstacle or not self.reference:
                statistics.append(
                    None if obstacle else job.tester.along(Cells(job.data, half.rows), found.values[index])
                )
                continue
            own = found.branches[index]
            kept = ~np.isnan(own.sides)
            cells = Cells(job.data, half.rows[kept])
            statistics.append(job.tester.at_equal_times(cells, own.sides[kept], own.time[kept], own.corrected[kept]))
        return statistics

    def join(self, study: Study[Traced]) -> Answer:
        job, results = self.job, study.compare(None, axis.COMPARING)
        held_out, findings = axis.held_out_scores(job, study), []
        for index, (name, obstacle) in enumerate(zip(self.wanted, self.obstacles, strict=True)):
            statistics: InHalves = [(first[index], second[index]) for first, second in results]
            usable, gap, remarks = axis.usable(statistics), Gap(), [obstacle]
            if not obstacle:
                gap = self._gap(study, held_out, index, usable)
                remarks = self._remarks(study, index, usable, gap)
            effects = Effects.unknown(job.data.n_genes) if obstacle else self._describe(name)
            n_cells = int(self.lineages[name][job.rows].sum())
            findings.append(
                Finding(name, self.reference, n_cells, not obstacle, remarks, statistics, usable, gap, effects)
            )
        methods = np.array([[found.method for found in pair] for pair in study.found], dtype=object)
        params = axis.settled(job, self.splits) | {"n_pcs": int(self.n_pcs)}
        return Answer(GuidedReading(), findings, methods, common.remarks_on_run(job, methods), params)

    def _gap(self, study: Study[Traced], held_out: list[tuple[Array, Array]], index: int, usable: Array) -> Gap:
        directions: list[list[Direction] | None] = []
        for number, pair in enumerate(study.found):
            tested = [
                (found.branches[index].sides if self.reference else found.values[index])[half.sample]
                for found, half in zip(pair, self.splits[number], strict=True)
            ]
            directions.append(axis.both_ways(pair, held_out[number], tested) if usable[number].all() else None)
        return axis.gap(directions, groups=bool(self.reference))

    def _sides(self, name: str) -> Array:
        """The two branches as the user's columns have them."""
        rows, time = self.job.rows, self.time[self.job.rows]
        return at_equal_times(self.lineages[name][rows], self.lineages[self.reference][rows], time)

    def _describe(self, name: str) -> Effects:
        rows, own = self.job.rows, self.lineages[name][self.job.rows]
        if not self.reference:
            return axis.describe_late(self.job, rows[own], self.time[rows[own]])
        return axis.describe(self.job, rows, self._sides(name))

    def _remarks(self, study: Study[Traced], index: int, usable: Array, gap: Gap) -> list[str]:
        what = "both lineages at the same time" if self.reference else "a path that follows your pseudotime"
        n_empty = (~usable.all(1)).sum()
        remarks = [f"In {n_empty} of {len(usable)} splits a half did not find {what}."] * bool(n_empty)
        if halves_agree := gap.agreement >= tracing.LEAST_AGREEMENT:
            remarks += axis.remark_on_gap(gap) + [_THINS_OUT] * bool(not self.reference and gap.pvalue <= VERDICT_LEVEL)
        elif usable.all(1).any():
            what = "lineages" if self.reference else "path"
            remarks.append(f"The halves don't find the same {what} (agreement {gap.agreement:.2f}).")
        if abs(gap.agreement - tracing.LEAST_AGREEMENT) < _NEAR_AGREEMENT:
            remarks.append("Borderline: the agreement is near its threshold, so another rng may give genes or none.")
        if self.reference:
            lead = np.median([found.branches[index].lead for pair in study.found for found in pair])
            remarks += self._remark_on_window(self.wanted[index]) + [_AHEAD] * bool(halves_agree and lead >= _FAR_AHEAD)
        return remarks

    def _remark_on_window(self, name: str) -> list[str]:
        side, rows = self._sides(name), self.job.rows
        own, other = self.lineages[name][rows], self.lineages[self.reference][rows]
        branches = {name: own & ~other, self.reference: other & ~own}
        compared = {each: int(np.isfinite(side[cells]).sum()) for each, cells in branches.items()}
        return [
            f"Only {compared[each]} of the {cells.sum()} cells of the branch {each!r} lie in the time that both cover."
            for each, cells in branches.items()
            if compared[each] < _MOST_OF_A_BRANCH * cells.sum()
        ]

    def _obstacle(self, name: str) -> str:
        own = self.lineages[name][self.job.rows]
        if own.sum() < _MIN_CELLS:
            return f"Too few cells to trace a path: {own.sum()} of the {_MIN_CELLS} needed."
        if np.ptp(self.time[self.job.rows][own]) == 0:
            return "Not tested: all its cells have the same pseudotime."
        if self.reference:
            side = self._sides(name)
            if (fewest := min((side == 0).sum(), (side == 1).sum())) < _MIN_CELLS:
                return (
                    f"Too few cells to compare: off the trunk, and in the time that both lineages cover, "
                    f"one has {fewest} of the {_MIN_CELLS} needed."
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
