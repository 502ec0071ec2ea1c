"""Whether two groups of cells differ in how well they were measured, which is reproducible and is no cell type."""

import numpy as np

from .._base.ranks import ranks_of
from .._base.types import Array
from .._input.job import Job

# Set on fourteen real data sets, whose types stay below them. A measure must part the groups with this area under
# the curve, and its medians must differ so many times.
_DEPTH_AUC, _DEPTH_RATIO = 0.95, 2.5
_MITOCHONDRIAL_AUC, _MITOCHONDRIAL_RATIO = 0.9, 2.5
# Healthy cells have less than about 5% of their counts in mitochondrial genes.
_HIGH_SHARE = 0.07
# By judgement: fewer cells have no telling median.
_FEWEST = 10
# By judgement: a covariate whose ranks correlate so well with those of the mitochondrial share is that share.
_SAME_RANKS = 0.9
# By judgement: a cell is shallow with under the first number of counts, or with under the second if it also has fewer
# than this for each feature.
_FEW_COUNTS, _ENOUGH_COUNTS, _PER_FEATURE = 20, 500, 0.01


def remarks(job: Job, group: Array, other: Array, *, may_differ_in_depth: bool, either_side: bool = False) -> list[str]:
    """`group` and `other` are rows. Types with a gap between them may well differ in depth."""
    if job.data.kind == "continuous" or min(len(group), len(other)) < _FEWEST:
        return []
    share = job.mitochondrial_counts / np.maximum(job.data.totals, np.finfo(float).tiny)
    for high, low in [(group, other), (other, group)][: 1 + either_side]:
        if (here := np.median(share[high])) <= _HIGH_SHARE:
            continue
        # The closest cluster to damaged cells often holds more of them, so all other cells are a yardstick too.
        for usual in (low, np.setdiff1d(job.rows, high, assume_unique=True)):
            there = np.median(share[usual])
            is_higher = here > _MITOCHONDRIAL_RATIO * there and _auc(share, high, usual) > _MITOCHONDRIAL_AUC
            # A whole type can be richer in mitochondria than the rest, but it has not lost its other counts.
            has_lost = usual is low or np.median(job.data.totals[high]) < np.median(job.data.totals[usual])
            if is_higher and has_lost and not _is_covariate(job, share):
                return [
                    f"The mitochondrial fraction is high ({here:.0%} against {there:.0%}), which suggests damaged "
                    "cells: filter them out, or pass that fraction in covariates."
                ]
    if not may_differ_in_depth and _differ_in_depth(job, group, other):
        here, there = (np.median(job.data.totals[rows]) for rows in (group, other))
        return [
            f"The groups differ in sequencing depth ({here:,.0f} against {there:,.0f} counts per cell): "
            "check for empty droplets or doublets, and filter them out."
        ]
    return []


def of_cells(job: Job, rows: Array) -> dict[str, float]:
    """The median counts of some cells, and their median percentage in mitochondrial genes; NaN where unknown."""
    totals, has_mitochondrial = job.data.totals[rows], job.data.kind != "continuous" and job.inputs.mitochondrial.any()
    return {
        "median_counts": float(np.median(totals)) if job.has_counts else np.nan,
        "pct_mito": float(100 * np.median(job.mitochondrial_counts[rows] / totals)) if has_mitochondrial else np.nan,
    }


def on_shallow_cells(job: Job) -> list[str]:
    needed = np.clip(_PER_FEATURE * job.data.n_genes, _FEW_COUNTS, _ENOUGH_COUNTS)
    if not job.has_counts or (typical := np.median(job.data.totals[job.rows])) >= needed:
        return []
    return [f"The median cell has only {typical:.0f} counts, which may be too shallow to cluster."]


def _is_covariate(job: Job, values: Array) -> bool:
    ranks = ranks_of(values[job.rows])
    columns = (column for column in job.inputs.covariates[job.rows].T if np.ptp(column))
    return any(abs(np.corrcoef(ranks, ranks_of(column))[0, 1]) > _SAME_RANKS for column in columns)


def _differ_in_depth(job: Job, group: Array, other: Array) -> bool:
    low, high = sorted((group, other), key=lambda rows: np.median(job.data.totals[rows]))
    totals = job.data.totals
    return bool(
        np.median(totals[high]) > _DEPTH_RATIO * np.median(totals[low]) and _auc(totals, high, low) > _DEPTH_AUC
    )


def _auc(values: Array, high: Array, low: Array) -> float:
    ranks = ranks_of(values[np.concatenate([high, low])])[: len(high)]
    return float((ranks.mean() - (len(high) + 1) / 2) / len(low))
