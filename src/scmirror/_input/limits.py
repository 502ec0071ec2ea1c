"""The largest jobs that are taken on. docs/limits.md states these numbers."""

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
# By judgement: what a result may take, in memory and in its file.
MOST_BYTES = 8_000_000_000
# Set by the stored fields, for each gene. In each split a comparison has two statistics and two fold changes of two
# bytes, or two of a spline's three terms in four. Its other columns, and its join in the tree, come once.
_PER_SPLIT, _PER_SPLIT_OF_SPLINE, _PER_COMPARISON, _PER_JOIN = 8, 24, 36, 8
# The same for the specific markers, which all comparisons share.
_PER_SPLIT_OF_SPECIFIC = 2
_FEWER_CELLS = "take one class of cells at a time with mask_obs"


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
    way_out = "test some labels at a time with groups=..." if options.restrict_to is None else _FEWER_CELLS
    _check_size(options, n_comparisons, n_labels, n_genes, way_out)


def check_found(options: Options, n_clusters: int, n_genes: int) -> None:
    """As soon as `find_clusters` knows how many clusters it has, and before their genes are tested."""
    _check_size(options, n_clusters, n_clusters, n_genes, _FEWER_CELLS)


def check_adjusted_labels(options: Options, labels: pd.Categorical | None, n_genes: int) -> None:
    """For a run that treats the labels as it does batches."""
    if labels is not None:
        _check_n_labels("groupby", options.groupby, len(np.unique(labels.codes)), MOST_BATCHES)
    _check_size(options, 1, 1, n_genes, "")


def _check_size(options: Options, n_comparisons: int, n_labels: int, n_genes: int, way_out: str) -> None:
    if (size := result_bytes(n_comparisons, n_labels, n_genes, int(options.n_splits), options.test)) > MOST_BYTES:
        raise ValueError(
            f"{n_comparisons:,} comparisons of {n_genes:,} genes in {options.n_splits:,} splits make a result of "
            f"{size / 1e9:.1f} GB, past the limit of {MOST_BYTES / 1e9:.0f} GB. Lower n_splits, "
            f"{f'{way_out}, ' * (n_labels > 1)}or leave out genes that are hardly seen with mask_var."
        )


def result_bytes(n_comparisons: int, n_labels: int, n_genes: int, n_splits: int, test: object) -> int:
    """Without the types and the states, whose number is known only after the run."""
    per_split = _PER_SPLIT_OF_SPLINE if test == "spline" else _PER_SPLIT
    own = n_comparisons * (n_splits * per_split + _PER_COMPARISON)
    return n_genes * (own + (n_labels - 1) * _PER_JOIN + n_splits * _PER_SPLIT_OF_SPECIFIC)


def check_lineage_column(obs: pd.DataFrame, name: object) -> None:
    """Before each of its labels gets a mask over all cells."""
    if isinstance(name, str) and name in obs and (values := column(obs, "lineages", name)).dtype.kind != "f":
        _check_n_labels("lineages", name, values.nunique())


def _check_n_labels(argument: str, name: object, n_labels: int, most: int = MOST_LABELS) -> None:
    if n_labels > most:
        raise ValueError(
            f"{argument}={name!r} has {n_labels:,} labels, past the limit of {most:,}. Use coarser labels, or "
            "take one class of cells at a time with mask_obs."
        )


def check_batches(columns: Iterable[str], n_batches: int) -> None:
    if n_batches > MOST_BATCHES:
        raise ValueError(
            f"Adjusting for {listing(columns)} makes {n_batches:,} batches, past the limit of {MOST_BATCHES:,}. "
            "Categorical columns are crossed: use fewer, or coarser ones, such as the site in place of the sample."
        )
