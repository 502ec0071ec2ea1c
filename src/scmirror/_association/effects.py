"""Fold changes and detection rates. They describe the final groups, and play no part in the selection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.cells import Cells
from .._data.nuisance import Adjustment
from .._types import Array
from .contrast import Contrast, Sides, contrasts_between


@dataclass(frozen=True)
class Effects:
    logfoldchanges: Array
    pct_group: Array
    pct_reference: Array

    @classmethod
    def unknown(cls, n_genes: int) -> "Effects":
        return cls(*np.full((3, n_genes), np.nan))


def effects(cells: Cells, groups: Array, comparisons: Sequence[Sides], size_factors: str) -> list[Effects]:
    """Describe each comparison between sets of `groups`."""
    found = contrasts_between(cells, groups, comparisons, size_factors)
    return [Effects.unknown(cells.n_genes) if contrast is None else _describe(contrast) for contrast in found]


def _describe(contrast: Contrast) -> Effects:
    assert contrast.seen is not None
    sizes = np.bincount(contrast.design.terms[:, 0].astype(int), contrast.design.n_cells)
    in_reference, in_group = (contrast.widened(share) for share in contrast.seen.sum(1) / sizes[:, None])
    if contrast.cells.data.kind == "continuous":
        return Effects(np.full(len(in_group), np.nan), in_group, in_reference)
    return Effects(contrast.widened(_log2_fold_change(contrast)), in_group, in_reference)


def _log2_fold_change(contrast: Contrast) -> Array:
    """Observed over expected counts in the group, against the same in the reference."""
    design, moments, weights = contrast.design, contrast.moments, contrast.weights
    expected = Adjustment(design.nuisance, weights).expected(design.terms, moments.by_nuisance)[0]
    observed, expected = moments.by_term[0], np.clip(expected, 0, moments.total)
    # One count, shared as the exposure is, keeps the ratio finite without changing its sign.
    share = weights @ design.terms[:, 0] / weights.sum()
    group = (observed + share) / (expected + share)
    reference = (moments.total - observed + 1 - share) / (moments.total - expected + 1 - share)
    return np.log2(group / reference)
