"""What every question does alike: drawing its splits, and remarking on the run."""

import numpy as np

from .._base.log import warn
from .._base.types import Array
from .._engine.splits import MIN_HALF, Split, draw_splits
from .._input.job import Job
from .._input.options import Options
from .quality import on_shallow_cells

FALLBACK = "kmeans fallback"
# By judgement: with fewer splits, the stable rule's 30% is a single one.
_FEW_SPLITS = 5


def split(job: Job, rows: Array, max_fit_cells: int, kinds: Array | None = None) -> list[Split]:
    options, units = job.options, job.inputs.units
    if job.originals is not None:
        # A copy goes where its original goes, so a sample that was loaded under two names is one unit.
        units = job.originals if units is None else units[job.originals]
    splits = draw_splits(rows, units, options.n_splits, max_fit_cells, job.rng, kinds)
    if not splits and options.split_by is None:
        raise ValueError(
            f"Too few different cells to make two halves of {MIN_HALF}. Remove the repeats, and add cells."
        )
    if not splits:
        raise ValueError(
            f"split_by={options.split_by!r} has too few units to make two halves of at least {MIN_HALF} cells. "
            "Use a column with more donors, samples or tiles."
        )
    if options.split_by is not None and len(splits) < min(_FEW_SPLITS, options.n_splits):
        warn(
            f"split_by={options.split_by!r} has too few units: they allow {len(splits)} different even "
            f"split{'s' * (len(splits) > 1)}, not {options.n_splits}. "
            "The list will be less stable; six or more units are better."
        )
    return splits


def remarks_on_run(job: Job, methods: Array) -> list[str]:
    remarks = [f"{count_cells(count)} {reason} left out." for reason, count in job.left_out.items()]
    if job.originals is not None:
        n_copies = int((job.originals != np.arange(len(job.originals))).sum())
        remarks.append(f"{count_cells(n_copies)} with the same values as another cell: copies stay in one half.")
    if job.options.split_by is not None and len(methods) < job.options.n_splits:
        verdict = ", which is too few for stable results" if len(methods) < _FEW_SPLITS else ""
        remarks.append(f"The units of split_by allow only {len(methods)} of {job.options.n_splits} splits{verdict}.")
    if n_fallbacks := (methods == FALLBACK).sum():
        remarks.append(f"In {n_fallbacks} of {methods.size} halves Leiden found one cluster, so k-means was used.")
    return remarks + on_shallow_cells(job)


def count_cells(count: int) -> str:
    return f"{count} cell{'s' * (count != 1)}"


def refuse_groups(options: Options) -> None:
    if options.groups is not None or options.reference != "rest":
        raise ValueError(
            "groups and reference name labels of groupby, or lineages. Pass groupby or lineages, or leave them out."
        )


def refuse_path_options(options: Options) -> None:
    if options.test == "spline":
        raise ValueError("test='spline' needs a pseudotime. Pass latent='pca' or 'dpt', or use test='score'.")
    if options.root is not None:
        raise ValueError("root needs a pseudotime, and latent gives clusters. Pass latent='pca' or 'dpt'.")


def is_whole(values: Array) -> bool:
    return bool(np.isfinite(values).all() and (values == values.round()).all())


def refuse_if_all_constant(found_nothing: list[bool]) -> None:
    if all(found_nothing):
        raise ValueError(
            "The latent callable returned a constant, or no finite value, in split 1 and in every other split. "
            "Return labels or a pseudotime that tell the cells apart."
        )
