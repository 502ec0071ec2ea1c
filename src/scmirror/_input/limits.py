"""The largest jobs that are taken on. docs/sizes.md states these numbers."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from .._base.checks import as_list, listing
from .._base.frames import column
from .._base.types import Array
from .options import Options

# By judgement: well above the types of an organ's atlas and the samples of a large cohort, and below the number of
# values in a column of barcodes or clonotypes that was named by mistake.
MOST_LABELS, MOST_BATCHES = 1000, 2000
# By judgement: so many float32 statistics are 8 GB, which a result must hold in memory and in its file.
MOST_STATISTICS = 2_000_000_000


def check_labels(
    options: Options, labels: pd.Categorical | None, lineages: Mapping[str, Array] | None, n_genes: int
) -> None:
    n_labels, argument, name = 1, "", None
    if labels is not None:
        n_labels, argument, name = len(np.unique(labels.codes)), "groupby", options.groupby
    elif lineages is not None:
        n_labels, argument, name = len(lineages), "lineages", options.lineages
    _check_n_labels(argument, name, n_labels)
    groups = as_list(options.groups)
    n_comparisons = n_labels if not groups or str(groups[0]) == "all" else min(n_labels, len(groups))
    if (size := 2 * n_comparisons * int(options.n_splits) * n_genes) > MOST_STATISTICS:
        raise ValueError(
            f"{n_comparisons:,} comparisons of {n_genes:,} genes in {options.n_splits:,} splits make a result of "
            f"{4 * size / 1e9:.1f} GB, past the limit of {4 * MOST_STATISTICS / 1e9:.0f} GB. Lower n_splits, test some "
            "labels at a time with groups=..., or leave out genes that are hardly seen with mask_var."
        )


def check_lineage_column(obs: pd.DataFrame, name: object) -> None:
    """Before each of its labels gets a mask over all cells."""
    if isinstance(name, str) and name in obs and (values := column(obs, "lineages", name)).dtype.kind != "f":
        _check_n_labels("lineages", name, values.nunique())


def _check_n_labels(argument: str, name: object, n_labels: int) -> None:
    if n_labels > MOST_LABELS:
        raise ValueError(
            f"{argument}={name!r} has {n_labels:,} labels, past the limit of {MOST_LABELS:,}. Use coarser labels, or "
            "take one class of cells at a time with mask_obs."
        )


def check_batches(columns: Iterable[str], n_batches: int) -> None:
    if n_batches > MOST_BATCHES:
        raise ValueError(
            f"Adjusting for {listing(columns)} makes {n_batches:,} batches, past the limit of {MOST_BATCHES:,}. "
            "Categorical columns are crossed: use fewer, or coarser ones, such as the site in place of the sample."
        )
