"""Lays out a job's findings as evidence, with a remark on whatever the user should know about each comparison."""

import numpy as np
import pandas as pd

from .._data.cells import Cells
from .._engine.combine import Gap
from .._engine.findings import Findings
from .._engine.latent import FALLBACK
from .._engine.plan import REST
from .._engine.splits import fitted_share
from .._input.grouping import Comparison
from .._input.job import FEW_SPLITS, Job
from .._types import Array
from .record import Evidence, text_column

_MOST_STORED_CELLS = 2000
_LOW_AGREEMENT = 0.5
_MID_AXIS = 0.3


def evidence(job: Job, findings: Findings, gene_names: pd.Index) -> Evidence:
    ran = np.array([not each.obstacle for each in job.comparisons] or [True])
    n_genes = job.data.matrix.n_genes

    def spread(values: Array | list[Array], fill: float, dtype: type = np.float32) -> Array:
        """Make room for the comparisons that could not be run."""
        array = np.asarray(values, dtype) if len(values) or isinstance(values, np.ndarray) else np.empty((0, n_genes))
        if ran.all():
            return array
        whole: Array = np.full((len(ran), *array.shape[1:]), fill, dtype)
        whole[ran] = array
        return whole

    found = iter(findings.gaps)
    gaps = [next(found) if has_run else Gap(np.nan, np.nan, None) for has_run in ran]
    usable = spread(findings.usable, False, bool)
    return Evidence(
        genes=np.array([str(name) for name in gene_names], dtype=object),
        comparisons=_comparisons(job, findings, gaps, usable),
        statistics=spread(findings.statistics, 0),
        usable=usable,
        methods=findings.methods,
        logfoldchanges=spread([each.logfoldchanges for each in findings.effects], np.nan),
        pct_group=spread([each.pct_group for each in findings.effects], np.nan),
        pct_reference=spread([each.pct_reference for each in findings.effects], np.nan),
        separation=_held_out_cells(gaps),
    )


def _comparisons(job: Job, findings: Findings, gaps: list[Gap], usable: Array) -> pd.DataFrame:
    empty = (~usable.all(2)).sum(1)
    if job.labelling is None:
        group, reference = ("pseudotime", "") if findings.mode == "pseudotime" else ("1", "0")
        rows = [(group, reference, len(job.rows), True, _remarks_on_latent(job, findings, gaps[0], empty[0]))]
    else:
        rows = [
            (
                job.labelling.name(each.group),
                job.labelling.name(each.reference),
                job.labelling.sizes[each.group],
                *_remarks_on_group(job, findings, each, n_empty),
            )
            for each, n_empty in zip(job.comparisons, empty, strict=True)
        ]
    groups, references, sizes, tested, remarks = zip(*rows, strict=True)
    shared = _remarks_on_run(job, findings)
    return pd.DataFrame(
        {
            "group": text_column(list(groups)),
            "reference": text_column(list(references)),
            "n_cells": np.array(sizes, np.int64),
            "tested": np.array(tested, bool),
            "agreement": [each.agreement for each in gaps],
            "gap_pvalue": [each.pvalue for each in gaps],
            "remark": text_column([" ".join([*own, *shared]) for own in remarks]),
        }
    )


def _remarks_on_run(job: Job, findings: Findings) -> list[str]:
    remarks = [f"{_cells(count)} {reason} left out." for reason, count in job.annotated.left_out.items()]
    if findings.n_unreached:
        remarks.append(f"{_cells(findings.n_unreached)} with infinite pseudotime left out of at least one half.")
    if job.annotated.units is not None and len(job.splits) < job.n_splits_asked:
        verdict = ": too few for a stable list" if len(job.splits) < FEW_SPLITS else ""
        remarks.append(f"The units of split_by allow only {len(job.splits)} of {job.n_splits_asked} splits{verdict}.")
    if n_fallbacks := (findings.methods == FALLBACK).sum():
        remarks.append(f"In {n_fallbacks} of {findings.methods.size} halves k-means stood in for Leiden.")
    return remarks


def _remarks_on_latent(job: Job, findings: Findings, gap: Gap, n_empty: int) -> list[str]:
    remarks, is_time = [], findings.mode == "pseudotime"
    if n_empty:
        what = "a constant pseudotime or no root" if is_time else "no two groups of three cells or more"
        adjusted = ", or only found the batches or covariates" if Cells(job.data, job.rows).nuisance.rank > 1 else ""
        remarks.append(f"In {n_empty} of {len(job.splits)} splits a half had {what}{adjusted}.")
    if is_time and gap.agreement < _LOW_AGREEMENT and n_empty < len(job.splits):
        remarks.append(f"The halves find different axes (agreement {gap.agreement:.2f}).")
    if is_time and not findings.rooted:
        remarks.append("With no root, the direction is arbitrary.")
    elif is_time and (share := _share_before_root(job, findings)) > _MID_AXIS:
        remarks.append(
            f"The root lies after {share:.0%} of the other cells, so the axis may join two lineages: "
            "choose one with mask_obs."
        )
    return remarks


def _share_before_root(job: Job, findings: Findings) -> float:
    root, time = job.plan.root, findings.consensus
    assert root is not None
    assert time is not None
    if root.earliness is None:
        at_root = job.rows == root.row
    else:
        earliness = root.earliness[job.rows]
        at_root = (earliness >= np.quantile(earliness, 0.95)) & (earliness > earliness.min())
    own, others = (values[~np.isnan(values)] for values in (time[job.rows][at_root], time[job.rows][~at_root]))
    return float((others < np.median(own)).mean()) if len(own) and len(others) else 0.0


def _remarks_on_group(job: Job, findings: Findings, each: Comparison, n_empty: int) -> tuple[bool, list[str]]:
    """Whether an empty list would count against the group, and why the halves had nothing to test."""
    labelling, naming = job.labelling, findings.naming
    assert labelling is not None
    assert naming is not None
    if each.obstacle:
        return False, [each.obstacle]
    sides = [each.group] if each.reference == REST else [each.group, each.reference]
    what = "the group" if each.reference == REST else "the group and its reference"
    remarks = [f"In {n_empty} of {len(job.splits)} splits the halves did not both recover {what}."] * bool(n_empty)
    smallest = min(sides, key=lambda side: labelling.sizes[side])
    fitted = labelling.sizes[smallest] * fitted_share(job.splits, job.rows)
    if fitted < job.plan.n_neighbors:
        name = labelling.name(smallest)
        return False, [
            *remarks,
            f"{name!r} is too small to test reliably: a half clusters about {fitted:.0f} of its cells.",
        ]
    if 2 * n_empty < len(job.splits):
        return True, remarks

    # The side whose cells least often carried their own name is the one that the halves lost.
    lost = min(sides, key=lambda side: naming[side, side] / labelling.sizes[side])
    elsewhere = np.where(np.arange(len(naming)) == lost, 0, naming[lost])
    host = int(elsewhere.argmax())
    if elsewhere[host] > naming[lost, lost]:
        remarks.append(f"Cells of {labelling.name(lost)!r} went mostly to {labelling.name(host)!r}.")
    # A reference that dissolved into a third cluster says nothing about this group. Nor may it be merged both here
    # and with its own nearest: a label of mixed cells would then join two types.
    tied_elsewhere = any(other.group == lost and other.reference != each.group for other in job.comparisons)
    return lost == each.group or (host == each.group and not tied_elsewhere), remarks


def _cells(count: int) -> str:
    return f"{count} cell{'s' * (count != 1)}"


def _held_out_cells(gaps: list[Gap]) -> pd.DataFrame:
    comparison, position, latent = [np.zeros(0)], [np.zeros(0)], [np.zeros(0)]
    for index, each in enumerate(gaps):
        if each.typical is not None:
            # The cells are sorted, so an even stride keeps the shape of their distribution.
            stride = 1 + len(each.typical.position) // _MOST_STORED_CELLS
            position.append(each.typical.position[::stride])
            latent.append(each.typical.latent[::stride])
            comparison.append(np.full(len(position[-1]), index))
    return pd.DataFrame(
        {
            "comparison": np.concatenate(comparison).astype(np.int32),
            "position": np.concatenate(position).astype(np.float32),
            "latent": np.concatenate(latent).astype(np.float32),
        }
    )
