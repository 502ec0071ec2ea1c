"""Warnings that follow from the values."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._base.log import warn
from .._base.types import Array
from .._data import diagnostics, values
from .._data.values import JudgedFrom, Scale
from ..cautions import (
    BinaryValuesWarning,
    EmptyDropletsWarning,
    IdenticalCellsWarning,
    LoggedTwiceWarning,
    MixedScalesWarning,
    ScaledValuesWarning,
    SmoothedValuesWarning,
    UnknownScaleWarning,
)

# Set on 26 filtered data sets, in which at most 2% of the cells are nearly empty.
_MANY_EMPTY = 0.1
# Among variable genes alone, a whole type can look so. Where even large cells have few genes, it takes this share.
_MOSTLY_EMPTY = 0.5
# By judgement: on a panel of fewer genes, copies are only noted in the result, unless they are this share of the cells.
_SMALL_PANEL, _MANY_COPIES = 50, 0.25


def check_one_scale(probe: sparse.csr_array, scale: Scale, names: Array) -> bool:
    """`names` are those of the probe's cells. True if they are all on one scale."""
    if (found := values.two_scales(probe, scale)) is None:
        return True
    (one, first), (other, second) = found
    warn(
        f"Some cells are on another scale than the others: {str(names[one])!r} has {_described(first)}, and "
        f"{str(names[other])!r} has {_described(second)}. That happens when data sets are joined after some "
        "were normalised, and many selected genes can then be false. Join the raw counts of all of them.",
        MixedScalesWarning,
    )
    return False


def check_values(probe: sparse.csr_array, scale: Scale, counts_advice: Callable[[], str]) -> None:
    """At most one warning, of the likeliest cause."""
    kind: type[UserWarning]
    advice = "Pass raw counts, or values that were log-normalised once."
    if diagnostics.is_saturated(probe, scale):
        kind, message, advice = (
            BinaryValuesWarning,
            "The matrix is binary: it holds only zeros and ones. Its common features are saturated, so size "
            "factors can't correct them. If groups differ in depth, many selected genes can be false.",
            "Pass the counts that it was made from, in X or with layer=...",
        )
    elif diagnostics.logged_twice(probe, scale):
        kind, message = (
            LoggedTwiceWarning,
            "The values look logged twice, or compressed by another transform. Markers may be missed.",
        )
    elif diagnostics.is_smoothed(probe, scale):
        kind, message = (
            SmoothedValuesWarning,
            "The values look smoothed or imputed, or like overlapping metacells. Such cells share noise, so the "
            "two halves of the cells are not independent, and many selected genes can be false.",
        )
    elif diagnostics.is_scaled(probe, scale):
        kind, message = (
            ScaledValuesWarning,
            "The values look scaled. Size factors can't be estimated from scaled values, so the false discovery "
            "rate may be far above fdr.",
        )
    elif diagnostics.has_uneven_steps(probe, scale) or (scale.evidence is JudgedFrom.GUESS and scale.log_base is None):
        kind, message = (
            UnknownScaleWarning,
            "The values look like counts after a transform that can't be undone, such as a square root or a log with "
            "an offset. Where groups differ in depth, many selected genes can then be false.",
        )
    elif scale.evidence is JudgedFrom.GUESS:
        kind, message = (
            UnknownScaleWarning,
            f"The values look logged, but it is unclear in which base, so they are taken as a {scale.name}. With the "
            "wrong base, or if they are square roots, many selected genes can be false. Give the base in "
            "uns['log1p']['base'], as in adata.uns['log1p'] = {'base': 2}.",
        )
    elif diagnostics.has_levels(probe, scale):
        kind, message = (
            UnknownScaleWarning,
            "The values were transformed in a way that can't be undone, and some cells are higher than others in "
            "nearly all features. This can't be normalised away, so if groups differ in their overall level, most "
            "selected genes can be false.",
        )
        advice = "Pass raw counts, or each cell's median value in covariates."
    else:
        return
    warn(f"{message} {counts_advice() or advice}", kind)


def check_droplets(n_detected: Array) -> None:
    """`n_detected` counts the genes of each cell that has any."""
    fewest = diagnostics.fewest_genes_of_a_cell(n_detected)
    share = _MANY_EMPTY if fewest == diagnostics.USUAL_FILTER else _MOSTLY_EMPTY
    if (n_empty := int((n_detected < fewest).sum())) > share * len(n_detected):
        warn(
            f"{n_empty:,} of the {len(n_detected):,} barcodes have under {fewest} genes, far fewer than the others, "
            "and look like empty droplets. They can form a group of their own, or hide the real ones. Filter them out "
            f"first, as with sc.pp.filter_cells(adata, min_genes={fewest}), or use the filtered matrix.",
            EmptyDropletsWarning,
        )


def check_copies(originals: Array, names: Array, n_genes: int) -> None:
    copies = np.flatnonzero(originals != np.arange(len(originals)))
    if n_genes >= _SMALL_PANEL or len(copies) >= _MANY_COPIES * len(originals):
        warn(
            f"{len(copies):,} of the {len(originals):,} cells are identical to an earlier one, as "
            f"{str(names[copies[0]])!r} is to {str(names[originals[copies[0]]])!r}. Copies are kept in the same half, "
            "but each still counts as a cell. If a sample was loaded twice, remove the repeats.",
            IdenticalCellsWarning,
        )


def _described(scale: Scale) -> str:
    if scale.kind == "continuous":
        return "scaled values"
    if scale.name == "linear":
        return "counts" if scale.evidence is JudgedFrom.WHOLE else "values that are not logged"
    return f"transformed values ({scale.name})" if scale.is_proven else "transformed values"
