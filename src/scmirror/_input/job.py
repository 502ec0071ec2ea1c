"""Puts the checked inputs together into a job for the engine, and refuses what can't be honoured."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from .._association import Test
from .._checks import listing
from .._data.cells import Cells, Dataset
from .._engine.nearest import nearest_labels
from .._engine.plan import LatentMethod, Plan
from .._engine.splits import MIN_HALF, Split, draw_half, draw_splits, fitted_share
from .._keys import Keys
from .._latent.pseudotime import Root
from .._log import warn
from .._types import Array
from . import reading
from .callables import Annotations, UserLatent, UserTest
from .cells import Annotated, point_to_counts, read_annotations, read_dataset
from .covariance import read_covariance
from .grouping import Comparison, Labelling
from .options import Options, generator
from .root import read_root

FEW_SPLITS = 5
# Many labels need more axes to tell them apart, and a rare type needs a larger sample to show at all.
_N_PCS, _N_PCS_GROUPBY = 10, 30
_FIT_CELLS, _FIT_CELLS_GROUPBY = 3000, 6000


@dataclass(frozen=True)
class Job:
    data: Dataset
    plan: Plan
    splits: list[Split]
    annotated: Annotated
    rows: Array
    labelling: Labelling | None
    comparisons: list[Comparison]
    params: dict[str, Any]
    n_splits_asked: int


def prepare(adata: AnnData, options: Options, keys: Keys, cleanup: ExitStack) -> Job:
    # A stream of its own: with the seed that simulated the data, a split could retrace the planted groups.
    rng = np.random.default_rng(generator(options.rng).integers(2**63))
    source = reading.source(adata, options.layer)
    annotated = read_annotations(adata, options)
    _check_adjustable(options, annotated)
    covariance = read_covariance(options.whiten, annotated.genes, adata.var_names)
    may_be_time = options.wants_time is not False and options.groupby is None
    request = read_root(adata, options.root, annotated.genes) if may_be_time else None
    if annotated.labels is not None:  # a misspelt label should not have to wait for the matrix
        Labelling.of(
            annotated.labels, np.arange(len(annotated.labels)), options.groupby, options.groups, options.reference
        )

    data, rows = read_dataset(adata, source, annotated, cleanup)
    choices = _choose(options, data, point_to_counts(adata, annotated) if data.kind != "counts" else "")
    root = None if request is None else request.resolve(data, annotated.keep, rows)
    sets_root_aside = root is not None and root.row is not None and "dpt" in options.latents
    splits = draw_splits(
        rows[rows != root.row] if root and sets_root_aside else rows,
        annotated.units,
        options.n_splits,
        choices["max_fit_cells"],
        rng,
    )
    _check_splits(adata, options, splits, root)

    labelling, comparisons = None, []
    if annotated.labels is not None:
        labelling = Labelling.of(annotated.labels, rows, options.groupby, options.groups, options.reference)
        nearest = None
        if labelling.reference is None:
            whole = draw_half(rows, choices["max_fit_cells"], rng)
            # A reference that the halves can't be expected to find would make every comparison with it moot.
            eligible = labelling.testable & (labelling.sizes * fitted_share(splits, rows) >= options.n_neighbors)
            eligible = eligible if eligible.sum() > 1 else labelling.testable
            nearest = nearest_labels(data, whole, labelling.codes, eligible, choices["normalize"], choices["n_pcs"])
        comparisons = labelling.comparisons(Cells(data, rows), splits, nearest)

    latents, test = _steps(adata, options, annotated, keys, choices["test"], dense=isinstance(source, np.ndarray))
    plan = Plan(
        latents=latents,
        test=test,
        normalize=choices["normalize"],
        size_factors=choices["size_factors"],
        whiten=covariance is None and bool(options.whiten),
        covariance=covariance,
        n_pcs=choices["n_pcs"],
        n_neighbors=options.n_neighbors,
        groups=None if labelling is None else labelling.groups(comparisons),
        root=root,
    )
    params = options.as_params() | choices | {"n_splits": len(splits), "values": data.kind}
    if request is not None:
        params["root"] = request.description
    return Job(data, plan, splits, annotated, rows, labelling, comparisons, params, options.n_splits)


def _check_adjustable(options: Options, annotated: Annotated) -> None:
    if options.test in ("wilcoxon", "welch") and annotated.covariates.numeric:
        raise ValueError(
            f"test={options.test!r} can't adjust for the numeric covariates {listing(annotated.covariates.numeric)}. "
            "Use test='score' or 't-test', or cut them into categories."
        )


def _choose(options: Options, data: Dataset, advice: str) -> dict[str, Any]:
    """Settle the "auto" options by the kind of values."""
    continuous, many = data.kind == "continuous", options.groupby is not None
    way_out = advice or "Pass raw counts, in X or with layer=..."
    if continuous:
        for argument, value in (("test", options.test), ("normalize", options.normalize)):
            if value in ("score", "poisson", "negbinom", "pearson_residuals", "log1p"):
                raise ValueError(
                    f"{argument}={value!r} needs counts, and the values are negative or scaled. "
                    f"{way_out} Or leave {argument}='auto'."
                )
        if options.size_factors == "total":
            raise ValueError(f"size_factors='total' needs counts, and the values are negative or scaled. {way_out}")
        if advice:
            warn(
                f"The values look scaled, so they are used as they are, with no guard against shifted totals. {advice}"
            )
    elif data.kind == "log-normalised" and options.test in ("poisson", "negbinom"):
        raise ValueError(
            f"test={options.test!r} needs counts, and the values are log-normalised. {way_out} Or leave test='auto'."
        )
    automatic = (
        {"test": "t-test", "normalize": "none"} if continuous else {"test": "score", "normalize": "pearson_residuals"}
    )
    return {
        "test": automatic["test"] if options.test == "auto" else options.as_params()["test"],
        "normalize": automatic["normalize"] if options.normalize == "auto" else options.normalize,
        "size_factors": "none" if continuous else options.size_factors,
        "n_pcs": int(options.n_pcs or (_N_PCS_GROUPBY if many else _N_PCS)),
        "max_fit_cells": int(options.max_fit_cells or (_FIT_CELLS_GROUPBY if many else _FIT_CELLS)),
    }


def _check_splits(adata: AnnData, options: Options, splits: list[Split], root: Root | None) -> None:
    if not splits:
        raise ValueError(
            f"split_by={options.split_by!r} has too few units to make two halves of at least {MIN_HALF} cells. "
            "Use a column with more donors, samples or tiles."
        )
    if root is not None and root.earliness is not None and "dpt" in options.latents:
        lacking = sum(any(np.ptp(root.earliness[half.rows]) == 0 for half in split) for split in splits)
        if 2 * lacking >= len(splits):
            raise ValueError(
                f"In {lacking} of {len(splits)} splits one half has no cell of the root, so it can't start a diffusion "
                "pseudotime. Use a broader root, such as a marker gene, or latent='pca'."
            )
    if len(splits) < min(FEW_SPLITS, options.n_splits):
        warn(
            f"split_by={options.split_by!r} has too few units: they allow {len(splits)} different even "
            f"split{'s' * (len(splits) > 1)}, not {options.n_splits}. "
            "The list will be less stable; six or more units are better."
        )
    if options.split_by is None and "spatial" in adata.obsm:
        warn(
            "adata.obsm has 'spatial', and split_by is not given. Neighbouring spots share noise, so random halves "
            "agree on false genes. Run scm.pp.spatial_tiles(adata) and pass split_by='spatial_tile'."
        )


def _steps(
    adata: AnnData, options: Options, annotated: Annotated, keys: Keys, test_name: str, *, dense: bool
) -> tuple[tuple[LatentMethod, LatentMethod], str | Test]:
    if not any(map(callable, (*options.latents, options.test))):
        return (options.latents[0], options.latents[1]), test_name
    earlier = [keys, *(each for each in map(Keys, adata.uns) if each.position in adata.var.columns)]
    hidden = [options.groupby, *(name for each in earlier for name in (each.group, each.pseudotime))]
    annotations = Annotations.of(adata, annotated.keep, annotated.genes, hidden, dense=dense)
    first, second = (
        UserLatent(step, annotations, options.groupby is not None, options.check_mode) if callable(step) else step
        for step in options.latents
    )
    return (first, second), UserTest(options.test, annotations) if callable(options.test) else test_name
