"""The analysis of one half: the unit of work that a thread or a Dask worker takes."""

from dataclasses import dataclass

import numpy as np

from .._association import associate
from .._association.score import SPLINE_DEGREE
from .._data.cells import Cells, Dataset
from .._latent.naming import name_clusters
from .._types import Array
from ..stats._separation import correlation
from .latent import Finder, Latent
from .plan import MIN_SIDE, Plan, StepError, batches, indicator
from .splits import Split
from .threads import single_threaded


@dataclass(frozen=True)
class Task:
    split: Split
    number: int
    side: int


@dataclass(frozen=True)
class HalfResult:
    statistics: Array
    """Comparisons x genes x terms; 0 for a comparison that is not usable."""
    usable: Array
    latent: Latent
    """With the user's labels, the names that the cells' clusters got."""
    found_nothing: bool
    """The method gave one cluster, or a constant pseudotime."""
    root_lean: float
    """Negative if the pseudotime starts at the root, positive if it ends there."""
    scores: Array
    held_out_scores: Array
    """The other half's sample in this half's PCs. Only the verdict reads it."""


def analyse_half(data: Dataset, plan: Plan, task: Task) -> HalfResult:
    try:
        return _analyse(data, plan, task)
    except StepError as error:
        raise error.kind(f"In split {task.number + 1}, half {task.side + 1}, {error}") from error.__cause__


def _analyse(data: Dataset, plan: Plan, task: Task) -> HalfResult:
    half, other = task.split[task.side], task.split[1 - task.side]
    cells, rng = Cells(data, half.rows), np.random.default_rng(half.seed)
    finder = Finder(cells, half, plan, rng)
    latent = finder.find(plan.latents[task.side])
    found_nothing = len(np.unique(latent.values[np.isfinite(latent.values)])) < 2
    with single_threaded():
        if plan.groups is not None:
            latent = Latent(name_clusters(latent.values, plan.groups.labels[half.rows]), latent.method)
        statistics, usable = _statistics(cells, latent, plan)
        lean = 0.0
        if latent.is_time and usable[0] and finder.earliness is not None:
            reached = np.isfinite(latent.values)
            lean = correlation(latent.values[reached], finder.earliness[reached])

        # The other half is read from here on, and the statistics are final.
        held_out = finder.embedding.project(Cells(data, other.rows[other.sample]))
    return HalfResult(statistics, usable, latent, found_nothing, lean, finder.embedding.scores, held_out)


def tested_values(latent: Latent, plan: Plan, comparison: int) -> Array:
    """What one comparison tests the genes against, with NaN for cells that take no part."""
    if plan.groups is not None:
        return indicator(latent.values, plan.groups.pairs[comparison])
    return np.where(np.isfinite(latent.values), latent.values, np.nan)


def _statistics(cells: Cells, latent: Latent, plan: Plan) -> tuple[Array, Array]:
    together = [[0]] if plan.groups is None else batches(plan.groups.pairs)
    n_comparisons, n_terms = sum(map(len, together)), SPLINE_DEGREE if plan.test == "spline" else 1
    statistics, usable = np.zeros((n_comparisons, cells.n_genes, n_terms), np.float32), np.zeros(n_comparisons, bool)
    for batch in together:
        values = {index: tested_values(latent, plan, index) for index in batch}
        present = ~np.isnan(values[batch[0]])
        values = {index: z[present] for index, z in values.items() if _has_two_sides(z[present])}
        if values:
            results = associate(cells.subset(present), list(values.values()), plan.test, plan.size_factors)
            for index, result in zip(values, results, strict=True):
                if result is not None:
                    statistics[index], usable[index] = result, True
    return statistics, usable


def _has_two_sides(values: Array) -> bool:
    return bool(len(values)) and min((values > values.min()).sum(), (values < values.max()).sum()) >= MIN_SIDE
