"""All that the halves found, ready for selection at any level."""

from dataclasses import dataclass

import numpy as np

from .._association.effects import Effects, effects
from .._data.cells import Cells, Dataset
from .._types import Array, Mode
from .combine import Gap, gap, oriented
from .half import HalfResult
from .plan import Plan, batches, indicator
from .splits import Split
from .threads import single_threaded


@dataclass(frozen=True)
class Findings:
    mode: Mode
    statistics: Array
    """Comparisons x splits x 2 x genes x terms, with signs that agree."""
    usable: Array
    """Comparisons x splits x 2."""
    methods: Array
    gaps: list[Gap]
    effects: list[Effects]
    consensus: Array | None
    naming: Array | None
    """Labels x labels: how often a cell of one label was in a cluster named after another."""
    rooted: bool
    n_unreached: int
    """Cells whose pseudotime was infinite in some half."""


def gather(data: Dataset, plan: Plan, splits: list[Split], results: list[HalfResult]) -> Findings:
    _check_alike(results)
    halves = list(zip(results[::2], results[1::2], strict=True))
    in_order = [half for split in splits for half in split]
    unreached = [half.rows[~np.isfinite(r.latent.values)] for half, r in zip(in_order, results, strict=True)]
    cells = Cells(data, np.union1d(splits[0][0].rows, splits[0][1].rows))
    mode: Mode
    with single_threaded():
        if plan.groups is None:
            mode = "pseudotime" if results[0].latent.is_time else "two groups"
            halves, consensus = oriented(halves, splits, len(data.totals))
            naming, values = None, consensus[cells.rows]
            if mode == "pseudotime" and plan.root and plan.root.row is not None and plan.root.row not in cells.rows:
                consensus[plan.root.row] = 0
            if mode == "pseudotime" and not np.isnan(values).all():
                values = np.where(np.isnan(values), np.nan, values > np.nanmedian(values))
            described = _describe(cells, [values], [[0]], plan.size_factors)
        else:
            mode, consensus, labels = "groupby", None, plan.groups.labels
            naming = np.zeros((labels.max() + 1,) * 2, int)
            for half, result in zip(in_order, results, strict=True):
                named = result.latent.values >= 0
                np.add.at(naming, (labels[half.rows][named], result.latent.values[named]), 1)
            indicators = [indicator(labels[cells.rows], pair) for pair in plan.groups.pairs]
            described = _describe(cells, indicators, batches(plan.groups.pairs), plan.size_factors)
        gaps = [gap(halves, splits, plan, comparison) for comparison in range(len(described))]
    statistics = np.stack([half.statistics for pair in halves for half in pair], axis=1)
    usable = np.moveaxis(np.array([[half.usable for half in pair] for pair in halves]), -1, 0)
    if plan.groups is not None and gaps:
        usable &= np.array([each.same_group for each in gaps])[..., None]
    return Findings(
        mode=mode,
        statistics=statistics.reshape(len(statistics), len(splits), 2, *statistics.shape[2:]),
        usable=usable,
        methods=np.array([[half.latent.method for half in pair] for pair in halves], dtype=object),
        gaps=gaps,
        effects=described,
        consensus=consensus,
        naming=naming,
        rooted=any(result.root_lean for result in results),
        n_unreached=len(np.unique(np.concatenate(unreached))),
    )


def _check_alike(results: list[HalfResult]) -> None:
    if all(r.latent.method == "callable" and r.found_nothing for r in results):
        raise ValueError(
            "The latent callable returned a constant, or no finite value, in split 1 and in every other split. "
            "Return labels or a pseudotime that tell the cells apart."
        )
    for index, result in enumerate(results):
        if result.latent.is_time != results[0].latent.is_time:
            raise ValueError(
                f"In split {index // 2 + 1}, half {index % 2 + 1}, `latent` gave "
                f"{'a pseudotime' if result.latent.is_time else 'clusters'}, unlike in the first half. "
                "Return labels in every half, or floats in every half."
            )


def _describe(cells: Cells, indicators: list[Array], together: list[list[int]], size_factors: str) -> list[Effects]:
    described: dict[int, Effects] = {}
    for batch in together:
        present = ~np.isnan(indicators[batch[0]])
        if present.any():
            own = effects(cells.subset(present), [indicators[index][present] for index in batch], size_factors)
            described.update(zip(batch, own, strict=True))
    unknown = np.full(cells.n_genes, np.nan)
    return [described.get(index, Effects(unknown, unknown, unknown)) for index in range(len(indicators))]
