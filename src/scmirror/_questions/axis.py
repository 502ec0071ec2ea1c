"""What two groups and a path share: each half finds one axis by itself, whose direction is arbitrary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._association import InHalves, Statistic
from .._association.effects import Effects, effects, with_replicates
from .._association.marking import Replicates, log_sums, marker_scores, replicates
from .._base.cached import cached
from .._base.checks import StepError
from .._base.ranks import ranks_of
from .._base.types import Array
from .._data.cells import Cells
from .._data.nuisance import Nuisance, curve
from .._engine.executor import Stage
from .._engine.halves import Halves
from .._engine.splits import Half, Split
from .._input.job import Job
from .._latent.embedding import Embedding, embed, whitened
from .._latent.features import Features
from .._result.answer import Gap
from .._result.modes.protocol import VERDICT_LEVEL
from .._result.record import CALLABLE
from ..stats._gap import gaps, over_splits
from ..stats._separation import Direction
from ..stats._valley import DEEP
from .common import is_whole, refuse_if_all_constant

# As in the paper; and a sample that found the same groups as all cells, in a fraction of the time.
N_PCS, FIT_CELLS = 10, 3000
# The verdict goes with the majority of the splits. By judgement, a vote within this of a tie is close.
_CLOSE_VOTE = 0.25
# By judgement: a cubic can single out about a fifth of a path.
_N_STRETCHES = 5
# Shares of the time, from a profile.
FITTING, TESTING, HOLDING_OUT = Stage(0.7, 3), Stage(0.15), Stage(0.15)


@dataclass(frozen=True)
class Axis:
    values: Array
    """Per cell of the half: 0 or 1, or a float pseudotime that is not finite for cells left out."""
    method: str
    embedding: Embedding
    earliness: Array | None = None
    """How close each cell is to the root, if the half shows one."""

    @property
    def is_time(self) -> bool:
        return self.values.dtype.kind == "f"


_Axis = TypeVar("_Axis", bound=Axis)


class Embedded:
    """One half and its PCs. Each step is computed only if a method asks for it."""

    def __init__(self, job: Job, half: Half, n_pcs: int = N_PCS) -> None:
        self.n_pcs = job.options.n_pcs or n_pcs
        self.job, self.fitted, self.rng = job, half.sample, np.random.default_rng(half.seed)
        self.cells = Cells(job.data, half.rows)
        self.sample = self.cells.subset(half.sample)

    @cached
    def embedding(self) -> Embedding:
        job = self.job
        fit = partial(_embed, job.normalize, self.n_pcs, self.rng, job.inputs.covariance)
        embedding, self.rng = self.sample.fit(fit)
        return embedding

    @cached
    def scores(self) -> Array:
        """The PCs of all the half's cells."""
        scores = self.embedding.scores if self.sample is self.cells else self.embedding.project(self.cells)
        return whitened(scores) if self.job.whitens_pcs else scores

    def call(self, step: Callable[..., Array], hints: dict[str, int]) -> Array:
        """What a user's step returns, as 0 and 1 or as a pseudotime."""
        values = step(self.cells, self.rng, {"n_clusters": 2} | hints)
        if values.dtype.kind == "f" and is_whole(values) and len(np.unique(values)) == 2:
            return pd.factorize(values)[0]
        if values.dtype.kind != "f" and values.max() > 1:
            raise StepError(
                f"the latent callable returned {values.max() + 1} clusters. Return two, or floats for a pseudotime, "
                "or pass groupby to compare many."
            )
        return values


def _embed(
    normalize: str, n_pcs: int, rng: np.random.Generator, covariance: Array | None, cells: Cells
) -> tuple[Embedding, np.random.Generator]:
    """The generator comes back too, as this may run in another process."""
    return embed(cells, Features.choose(cells, normalize), n_pcs, rng, covariance), rng


def params(job: Job, splits: list[Split]) -> dict[str, Any]:
    options = job.options
    return {"n_pcs": int(options.n_pcs or N_PCS), "max_fit_cells": fit_cells(job), "n_splits": len(splits)}


def fit_cells(job: Job) -> int:
    return int(job.options.max_fit_cells or FIT_CELLS)


def methods(halves: Halves[Axis]) -> Array:
    """Also refuses halves that can't be joined."""
    axes = halves.all_fits
    refuse_if_all_constant(
        [axis.method == CALLABLE and len(np.unique(axis.values[np.isfinite(axis.values)])) < 2 for axis in axes]
    )
    for index, axis in enumerate(axes):
        if axis.is_time != axes[0].is_time:
            raise ValueError(
                f"In split {index // 2 + 1}, half {index % 2 + 1}, `latent` gave "
                f"{'a pseudotime' if axis.is_time else 'clusters'}, unlike in the first half. "
                "Return labels in every half, or floats in every half."
            )
    return np.array([[axis.method for axis in pair] for pair in halves.fits], dtype=object)


def common_signs(statistics: InHalves) -> Array:
    """Splits x 2 signs that give a positive statistic one meaning in every half."""
    some = next((each.values for pair in statistics for each in pair if each is not None), np.zeros((1, 1)))
    # Reversing a pseudotime flips only the odd polynomials, so only they tell the direction.
    odd = np.array(
        [[(0 * some if s is None else s.values)[:, ::2].ravel() for s in pair] for pair in statistics], np.float64
    )
    signs = np.ones((len(statistics), 2))
    signs[(odd[:, 0] * odd[:, 1]).sum(1) < 0, 1] = -1
    sums = (odd * signs[..., None]).sum(1)
    leading = np.linalg.eigh(sums @ sums.T)[1][:, -1]
    signs[leading * leading[np.abs(leading).argmax()] < 0] *= -1
    return signs


def turned(statistics: InHalves, signs: Array) -> InHalves:
    def turn(statistic: Statistic | None, sign: float) -> Statistic | None:
        return statistic if statistic is None or sign > 0 else statistic.reversed()

    return [(turn(a, s), turn(b, t)) for (a, b), (s, t) in zip(statistics, signs, strict=True)]


def usable(statistics: InHalves) -> Array:
    return np.array([[each is not None for each in pair] for pair in statistics])


def mean_position(job: Job, splits: list[Split], positions: list[list[Array | None]]) -> Array:
    """Each cell's mean over the halves that give it a finite position; NaN if none does."""
    total, count = np.zeros((2, len(job.data.totals)))
    for split, pair in zip(splits, positions, strict=True):
        for half, position in zip(split, pair, strict=True):
            if position is not None:
                placed = np.isfinite(position)
                total[half.rows[placed]] += position[placed]
                count[half.rows[placed]] += 1
    return np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0)


def held_out_scores(job: Job, halves: Halves[_Axis]) -> list[tuple[Array, Array]]:
    """The other half's sample in each half's PCs."""
    return halves.held_out(
        lambda _half, axis, other, _: Cells(job.data, other.rows[other.sample]).fit(axis.embedding.project), HOLDING_OUT
    )


def both_ways(pair: tuple[Axis, Axis], held_out: tuple[Array, Array], tested: list[Array]) -> list[Direction]:
    """`tested` has what each half made of its sample, and is not finite for cells that take no part."""
    directions = []
    for found, scores, own, other in zip(pair, held_out, tested, tested[::-1], strict=True):
        here, there = np.isfinite(own), np.isfinite(other)
        directions.append(Direction(found.embedding.scores[here], own[here], scores[there], other[there]))
    return directions


def gap(directions: list[list[Direction] | None], *, groups: bool) -> Gap:
    """A split with nothing to project counts against a gap, and against agreement."""
    views = [[each.view(groups=groups) for each in pair or ()] for pair in directions]
    views = [[each for each in pair if each is not None] if None not in pair else [] for pair in views]
    found = gaps([[each[0] for each in pair if each] for pair in views], DEEP)
    if found.typical is None:
        return Gap(np.nan, 0.0)
    agreement = np.median([np.mean([each[1] for each in pair if each] or 0) for pair in views])
    return Gap(
        float(over_splits(found.pvalues)),
        float(np.clip(agreement, 0, 1)),
        found.typical.position,
        found.typical.side,
        float(np.mean(found.pvalues[[bool(pair) for pair in views]] <= VERDICT_LEVEL / 2)),
    )


def describe(job: Job, rows: Array, sides: Array, time: Array | None = None) -> Effects:
    """The cells of `rows` whose side is 1 against those whose side is 0; with a `time`, at equal times."""
    known = ~np.isnan(sides)
    if not known.any():
        return Effects.unknown(job.data.n_genes)
    data, rows, groups, comparison = job.data, rows[known], sides[known].astype(int), np.array([[0, 1]])
    terms = None if time is None else curve(time[known], time[known])
    cells = Cells(data, rows, Nuisance.of(data.strata[rows], data.covariates[rows], terms))
    described = effects(cells, groups, [([1], [0])], job.tester.size_factors)
    described = with_replicates(described, replicates_of(job, rows, groups, comparison))
    logs = log_sums(cells, groups)
    return described[0].ranked(marker_scores(logs, comparison[:, : len(logs.sums)])[0])


def replicates_of(job: Job, rows: Array, groups: Array, sides: Array) -> Replicates | None:
    """None without `batch_key`."""
    if (batches := job.inputs.batches) is None:
        return None
    return replicates(Cells(job.data, rows), groups, sides, batches.codes[rows].astype(int))


def describe_late(job: Job, rows: Array, time: Array) -> Effects:
    """The later half of the cells against the earlier."""
    known = time[~np.isnan(time)]
    middle = np.median(known) if len(known) else 0
    late = time > middle if (known > middle).any() else time >= middle
    described = describe(job, rows, np.where(np.isnan(time), np.nan, late)).with_directions()
    if job.tester.n_terms == 1 or described.marker_scores is None:
        return described
    # A gene that peaks in the middle is ranked by how well it marks that stretch of the path.
    stretches = ((ranks_of(known) - 1) * _N_STRETCHES / len(known)).astype(int)
    logs = log_sums(Cells(job.data, rows[~np.isnan(time)]), stretches)
    at_peak = marker_scores(logs, np.eye(len(logs.sums), dtype=int)).max(0)
    return described.ranked(np.maximum(at_peak, np.abs(described.marker_scores)) * described.label_directions)


def remark_on_gap(found: Gap) -> list[str]:
    if not abs(found.share_with_gap - 1 / 2) <= _CLOSE_VOTE:
        return []
    return [f"Borderline: {found.share_with_gap:.0%} of the splits show a gap, so try a larger n_splits."]


def remark_on_empty(job: Job, usable: Array, what: str) -> list[str]:
    n_empty = (~usable.all(1)).sum()
    adjusted = ", or only found the batches or covariates" if job.cells.nuisance.rank > 1 else ""
    return [f"In {n_empty} of {len(usable)} splits a half had {what}{adjusted}."] if n_empty else []
