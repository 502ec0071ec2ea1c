"""Which cells and genes are analysed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import as_list
from .._base.frames import mask
from .._base.types import Array
from . import columns
from .lineages import read_time
from .options import Options

# By judgement: two halves with room for two groups of a few cells each, and genes that can differ from a typical one.
MIN_CELLS, MIN_GENES = 20, 3


@dataclass(frozen=True)
class Chosen:
    """What `obs` and `var` say, checked before the matrix is read."""

    keep: Array
    genes: Array
    labels: pd.Categorical | None
    time: Array | None
    """Of all cells."""
    units: Array | None
    covariates: columns.Covariates
    left_out: dict[str, int]


def choose_cells(obs: pd.DataFrame, genes: Array, options: Options) -> Chosen:
    keep, time = mask(obs, "obs", options.mask_obs), None
    covariates = columns.Covariates.read(obs, options.batch_key, as_list(options.covariates))
    missing, labels, units = covariates.missing(), None, None
    if options.groupby is not None:
        labels = columns.labels(obs, "groupby", options.groupby, "Pass a pseudotime as pseudotime=.")
        missing[options.groupby] = labels.codes < 0
    if options.pseudotime is not None:
        time = read_time(obs, options.pseudotime)
        missing[options.pseudotime] = ~np.isfinite(time)
    if options.split_by is not None:
        units = columns.codes_by_appearance(columns.labels(obs, "split_by", options.split_by, "Name donors or tiles."))
        missing[options.split_by] = units < 0

    left_out = {}
    for name, absent in missing.items():
        if count := int((absent & keep).sum()):
            lacking = "finite value" if name in (*covariates.numeric, options.pseudotime) else "value"
            left_out[f"with no {lacking} in {name!r}"], keep = count, keep & ~absent
    check_enough(int(keep.sum()), int(genes.sum()), left_out)
    return Chosen(
        keep,
        genes,
        None if labels is None else labels[keep],
        time,
        None if units is None else units[keep],
        covariates,
        left_out,
    )


def choose_genes(tested: pd.DataFrame, var: pd.DataFrame, given: Any) -> Array:
    """A mask over the `tested` genes. If those are of `.raw`, the user's mask may be over those of `var` instead."""
    if tested is var or given is None:
        return mask(tested, "var", given)
    if (given in var.columns) if isinstance(given, str) else np.shape(given) == (len(var),):
        return tested.index.isin(var.index[mask(var, "var", given)])
    return mask(tested, "var", given)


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
