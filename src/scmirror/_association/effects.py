"""Fold changes and detection rates. They describe the final groups, and play no part in the selection."""

from dataclasses import dataclass

import numpy as np

from .._data.cells import Cells
from .._data.nuisance import Adjustment
from .._types import Array
from .contrast import Contrast, contrasts


@dataclass(frozen=True)
class Effects:
    logfoldchanges: Array
    pct_group: Array
    pct_reference: Array


def effects(cells: Cells, indicators: list[Array], size_factors: str) -> list[Effects]:
    """Describe each group (1) against its reference (0) among the same cells."""
    columns = np.column_stack([*indicators, np.ones(len(cells))])
    seen = np.zeros((columns.shape[1], cells.n_genes))
    # Scaled values have no zeros to count, so there "seen" means above 0.
    signed = cells.data.kind == "continuous"
    for block in cells.blocks((lambda _, values: (values.data > 0).astype(np.float32)) if signed else None):
        block.add_products(seen, columns, power=int(signed))
    described = []
    for index, contrast in enumerate(contrasts(cells, [z[:, None] for z in indicators], size_factors)):
        n_group = indicators[index].sum()
        described.append(
            Effects(
                np.full(cells.n_genes, np.nan) if contrast is None else _log2_fold_change(contrast),
                seen[index] / max(1, n_group),
                (seen[-1] - seen[index]) / max(1, len(cells) - n_group),
            )
        )
    return described


def _log2_fold_change(contrast: Contrast) -> Array:
    """Observed over expected counts in the group, against the same in the reference."""
    cells, moments = contrast.cells, contrast.moments
    if cells.data.kind == "continuous":
        return np.full(cells.n_genes, np.nan)
    total = cells.gene_totals()
    expected = Adjustment(cells.nuisance, contrast.size_factors).expected(contrast.terms, moments.by_nuisance)[0]
    observed, expected = moments.by_term[0], np.clip(expected, 0, total)
    # One count, shared as the exposure is, keeps the ratio finite without changing its sign.
    share = contrast.size_factors @ contrast.terms[:, 0] / contrast.size_factors.sum()
    group = (observed + share) / (expected + share)
    reference = (total - observed + 1 - share) / (total - expected + 1 - share)
    return np.log2(group / reference)
