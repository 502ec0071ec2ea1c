"""Whether two groups of cells differ in how well they were measured, which is reproducible and is no cell type."""

import numpy as np
from scipy.stats import rankdata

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


def remarks(job: Job, group: Array, other: Array, *, may_differ_in_depth: bool, either_side: bool = False) -> list[str]:
    """`group` and `other` are rows. Types with a gap between them may well differ in depth."""
    if job.data.kind == "continuous" or min(len(group), len(other)) < _FEWEST:
        return []
    if job.inputs.options.covariates is None:
        share = job.mitochondrial_counts / np.maximum(job.data.totals, np.finfo(float).tiny)
        for high, low in [(group, other), (other, group)][: 1 + either_side]:
            here, there = np.median(share[high]), np.median(share[low])
            if here > max(_HIGH_SHARE, _MITOCHONDRIAL_RATIO * there) and _auc(share, high, low) > _MITOCHONDRIAL_AUC:
                return [
                    f"The split follows the mitochondrial share, {here:.0%} against {there:.0%}, as damaged cells do: "
                    "filter such cells out, or pass the share in covariates."
                ]
    if not may_differ_in_depth and _differ_in_depth(job, group, other):
        here, there = (np.median(job.data.totals[rows]) for rows in (group, other))
        return [
            f"The split follows sequencing depth, {here:,.0f} against {there:,.0f} counts per cell: "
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


def _differ_in_depth(job: Job, group: Array, other: Array) -> bool:
    low, high = sorted((group, other), key=lambda rows: np.median(job.data.totals[rows]))
    totals = job.data.totals
    return bool(
        np.median(totals[high]) > _DEPTH_RATIO * np.median(totals[low]) and _auc(totals, high, low) > _DEPTH_AUC
    )


def _auc(values: Array, high: Array, low: Array) -> float:
    ranks = rankdata(values[np.concatenate([high, low])])[: len(high)]
    return float((ranks.mean() - (len(high) + 1) / 2) / len(low))
