"""Which cells and genes are analysed, and their values."""

from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._data.cells import Dataset
from .._engine.splits import MIN_HALF
from .._types import Array
from . import columns, reading, values
from .options import Options, as_list

MIN_CELLS = 2 * MIN_HALF
MIN_GENES = 3


@dataclass(frozen=True)
class Annotated:
    """What `obs` and `var` say, checked before the matrix is read."""

    keep: Array
    genes: Array
    labels: pd.Categorical | None
    units: Array | None
    covariates: columns.Covariates
    left_out: dict[str, int]


def read_annotations(adata: AnnData, options: Options) -> Annotated:
    obs = columns.frame(adata, "obs")
    keep = columns.mask(obs, "obs", options.mask_obs)
    genes = columns.mask(columns.frame(adata, "var"), "var", options.mask_var)
    covariates = columns.Covariates.read(obs, options.batch_key, as_list(options.covariates))
    missing, labels, units = covariates.missing(), None, None
    if options.groupby is not None:
        labels = columns.labels(obs, "groupby", options.groupby, "For a pseudotime, use latent='pca' or 'dpt'.")
        missing[options.groupby] = labels.codes < 0
    if options.split_by is not None:
        units = columns.codes_by_appearance(columns.labels(obs, "split_by", options.split_by, "Name donors or tiles."))
        missing[options.split_by] = units < 0

    left_out = {}
    for name, absent in missing.items():
        if count := int((absent & keep).sum()):
            lacking = "finite value" if name in covariates.numeric else "value"
            left_out[f"with no {lacking} in {name!r}"], keep = count, keep & ~absent
    check_enough(int(keep.sum()), int(genes.sum()), left_out)
    return Annotated(
        keep,
        genes,
        None if labels is None else labels[keep],
        None if units is None else units[keep],
        covariates,
        left_out,
    )


def check_enough(n_cells: int, n_genes: int, left_out: dict[str, int]) -> None:
    if n_cells < MIN_CELLS:
        reasons = "".join(f" Left out: {count} {reason}." for reason, count in left_out.items())
        advice = "Fill in what is missing, add cells" if left_out else "Add cells"
        raise ValueError(
            f"Too few cells to split: {n_cells}, and at least {MIN_CELLS} are needed.{reasons} "
            f"{advice}, or widen mask_obs."
        )
    if n_genes < MIN_GENES:
        raise ValueError(
            f"Too few genes: {n_genes} with values, and at least {MIN_GENES} are needed. Add genes, or widen mask_var."
        )


def read_dataset(adata: AnnData, source: Any, annotated: Annotated, cleanup: ExitStack) -> tuple[Dataset, Array]:
    """The dataset, and the rows of its cells that are not empty."""
    strata, numeric = annotated.covariates.arrays(annotated.keep)
    matrix = reading.read_matrix(source, annotated.keep, annotated.genes, adata.var_names, cleanup)
    filled, seen = [], np.zeros(matrix.n_genes, bool)
    for index in range(len(matrix.chunks)):
        chunk = matrix.chunks[index]
        filled.append(np.diff(chunk.indptr) > 0)
        if index == 0 or seen.sum() < MIN_GENES:
            seen[chunk.indices] = True
    rows = np.flatnonzero(np.concatenate(filled))
    if len(rows) < len(strata):
        annotated.left_out["with no counts"] = len(strata) - len(rows)
    check_enough(len(rows), int(seen.sum()), annotated.left_out)
    scale = values.recognise(matrix, rows, adata.uns.get("log1p"))
    return values.to_dataset(matrix, scale, strata, numeric), rows


def point_to_counts(adata: AnnData, annotated: Annotated) -> str:
    """Advice that names a layer of counts, if there is one. Layers are judged by their values."""
    head = annotated.keep & (np.cumsum(annotated.keep) <= values.PROBE_CELLS)
    for name in reading.layer_names(adata):
        layer = adata.layers[name]
        if np.dtype(layer.dtype).kind in "iuf":
            data = next(reading.masked_blocks(layer, head, annotated.genes)).data
            if len(data) and data.min() >= 0 and data.max() > 1 and values.is_whole(data):
                return f"adata.layers[{name!r}] holds counts: pass layer={name!r}."
    return ""
