"""The programs' question from start to end."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..._association import InHalves, Statistic
from ..._association.effects import Effects, effects
from ..._base.types import Array
from ..._data.cells import Cells, Dataset
from ..._engine.executor import Stage, side_by_side
from ..._engine.halves import Halves, fit_halves
from ..._input.job import Inputs, Job
from ..._result.answer import Answer, Comparison, Gap
from ..._result.modes.programs import ProgramsMode
from ..._result.selection import PROGRAM_WEIGHTS, select_lists
from ...stats._directions import Directed, directed
from ...stats._ladder import LEVELS
from ...stats._mirror import aligned_mirror
from ...stats._separation import correlation
from .. import axis, common
from ..labels.decide import DAMAGED, DOUBLETS
from .activity import activities, label_activities, program_flag
from .axes import Axes, find_axes
from .pairing import Pair, gather, pair_halves
from .tuning import TUNING

# Shares of the time, from a profile.
_FITTING, _DESCRIBING = Stage(0.95, 4), Stage(0.05)
# Programs are kept by the default selection, so that they stay as they are when the user selects again.
_SELECTION = {"fdr": 0.05, "rule": "stable", "inclusion": "weighted"}
# By judgement: so many genes tell programs apart, and so many cells give a fold change.
_GENES_IN_NAME, _DESCRIBED_CELLS = 3, 3000
# The fold changes are between the cells with this share of the highest scores, and all others.
_HIGH_SHARE = 0.1
_ON_FLAG = {
    DOUBLETS: "Probably doublets: its genes mark other labels, and the cells that have it are much deeper.",
    DAMAGED: "Probably damaged cells: those that have it are shallow, with a high mitochondrial fraction.",
}


@dataclass(frozen=True)
class Program:
    statistics: InHalves
    mean_statistics: Array
    agreement: float
    scores: Array
    """Of all cells; NaN for those left out."""


def answer(job: Job) -> Answer:
    data, splits = _within_labels(job), common.split(job, job.rows, axis.fit_cells(job))
    halves = fit_halves(job.executor, splits, partial(find_axes, job, data), _FITTING)
    pairs = [pair for split, (first, second) in enumerate(halves.fits) for pair in _pairs(split, first, second)]
    found = _with_genes(job, [_program(job, halves, each) for each in gather(pairs, len(splits))])
    found.sort(key=lambda each: -(np.maximum(0, each[0].mean_statistics) ** 2).sum())
    return _describe(job, data, halves, [program for program, _ in found], [genes for _, genes in found])


def check_inputs(inputs: Inputs) -> None:
    if inputs.labels is not None and 2 * len(inputs.labels.unique()) > len(inputs.labels):
        raise ValueError(
            f"groupby={inputs.options.groupby!r} has a label for nearly every cell, so nothing varies within them. "
            "Use coarser labels, or leave groupby out."
        )


def _within_labels(job: Job) -> Dataset:
    if (labels := job.inputs.labels) is None:
        return job.data
    return replace(job.data, strata=pd.factorize(job.data.strata * len(labels.categories) + labels.codes)[0])


def _pairs(split: int, first: Axes, second: Axes) -> list[Pair]:
    # Among all of 30,000 genes, the noise of the rest would drown a program's few dozen.
    compared = first.is_variable | second.is_variable
    return pair_halves(split, first.statistics * compared, second.statistics * compared)


def _program(job: Job, halves: Halves[Axes], pairs: list[Pair]) -> Program:
    statistics: InHalves = [(None, None)] * len(halves.splits)
    scores: list[list[Array | None]] = [[None, None]] * len(halves.splits)
    total = np.zeros(job.data.n_genes)
    for pair in pairs:
        in_halves = list(zip(halves.fits[pair.split], pair.axes, pair.signs, strict=True))
        first, second = (np.float32(sign) * fit.statistics[index] for fit, index, sign in in_halves)
        statistics[pair.split], total = (Statistic(first[:, None]), Statistic(second[:, None])), total + first + second
        scores[pair.split] = [sign * fit.scores[:, index].astype(np.float32) for fit, index, sign in in_halves]
    agreement = float(np.mean([pair.agreement for pair in pairs]))
    return Program(statistics, total / (2 * len(pairs)), agreement, axis.mean_position(job, halves.splits, scores))


def _with_genes(job: Job, programs: list[Program]) -> list[tuple[Program, Array]]:
    """The programs that get genes, each with its best ones."""

    def comparison(index: int) -> Directed:
        values = np.zeros((len(programs[index].statistics), 2, job.data.n_genes, 1), np.float32)
        for own, (first, second) in zip(values, programs[index].statistics, strict=True):
            if first is not None and second is not None:
                own[0], own[1] = first.values, second.values
        return directed(aligned_mirror(values), values[..., 0])

    lists = select_lists(comparison, [LEVELS[:0]] * len(programs), [], PROGRAM_WEIGHTS, job.params | _SELECTION)
    return [
        (program, np.argsort(-program.mean_statistics * genes.selected, kind="stable")[: min(TUNING.n_top_genes, n)])
        for program, genes in zip(programs, lists, strict=True)
        if (n := int(genes.selected.sum()))
    ]


def _describe(job: Job, data: Dataset, halves: Halves[Axes], programs: list[Program], top_genes: list[Array]) -> Answer:
    names, rows = _names(job, programs), job.rows[:: 1 + len(job.rows) // _DESCRIBED_CELLS]
    steps = [partial(_effects, job, Cells(data, rows), each.scores[rows]) for each in programs]
    activity, in_labels, *described = side_by_side(
        job.executor,
        _DESCRIBING,
        partial(activities, job, top_genes),
        partial(label_activities, job, top_genes),
        *steps,
    )
    flags = [
        program_flag(job, program.scores[job.rows], *levels)
        for program, *levels in zip(programs, activity.T, in_labels, strict=True)
    ]
    comparisons = [
        Comparison(
            group=name,
            reference="",
            n_cells=len(job.rows),
            tested=True,
            remarks=[_ON_FLAG[flag]] if flag else _remarks(job, program),
            statistics=program.statistics,
            usable=axis.usable(program.statistics),
            gap=Gap(agreement=program.agreement),
            effects=own,
            columns={"flag": flag},
        )
        for name, program, own, flag in zip(names, programs, described, flags, strict=True)
    ]
    methods = np.full((len(halves.splits), 2), "promax", object)
    params = axis.params(job, halves.splits) | {"latent": "promax", "n_neighbors": None}
    params["n_pcs"] = max(len(fit.statistics) for fit in halves.all_fits)
    scores = {name: program.scores.astype(np.float32) for name, program in zip(names, programs, strict=True)}
    of_all = np.full((len(job.data.totals), len(names)), np.nan, np.float32)
    of_all[job.rows] = activity
    per_cell = {"uns": scores, "activity": dict(zip(names, of_all.T, strict=True))}
    return Answer(ProgramsMode(), comparisons, methods, common.remarks_on_run(job, methods), params, scores=per_cell)


def _names(job: Job, programs: list[Program]) -> list[str]:
    """Each one's top genes. A slash can't be stored in the name of a column."""
    names: list[str] = []
    for program in programs:
        top = job.inputs.gene_names[np.argsort(-program.mean_statistics, kind="stable")[:_GENES_IN_NAME]]
        name = " ".join(map(str, top)).replace("/", "-").replace("\\", "-")
        while name in names:
            name += " (2)"
        names.append(name)
    return names


def _effects(job: Job, cells: Cells, scores: Array) -> Effects:
    is_high = scores > np.nanquantile(scores, 1 - _HIGH_SHARE)
    described = effects(cells, is_high.astype(int), [([1], [0])], job.tester.size_factors)[0]
    # With no specificity, genes are ranked by their statistics.
    return replace(described, specificity=np.full(cells.n_genes, np.nan))


def _remarks(job: Job, program: Program) -> list[str]:
    n_found, n_splits = sum(first is not None for first, _ in program.statistics), len(program.statistics)
    remarks = [f"It was found in only {n_found} of {n_splits} splits."] * (n_found < n_splits)
    if job.data.kind == "continuous":
        return remarks
    rows = job.rows[np.isfinite(program.scores[job.rows])]
    totals = job.data.totals[rows]
    measures = {
        "the mitochondrial fraction": job.mitochondrial_counts[rows] / totals,
        "sequencing depth": np.log(totals),
    }
    for what, values in measures.items():
        if abs(size := correlation(program.scores[rows], values)) >= TUNING.follows:
            return [f"It mostly follows {what} (correlation {size:.2f}), so it may be technical.", *remarks]
    return remarks
