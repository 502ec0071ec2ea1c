"""Columns of `obs` and `var` as masks and labels, for all code that reads an AnnData."""

from typing import Any

import numpy as np
import pandas as pd
from natsort import natsorted

from .checks import label_text, listing, unknown
from .types import Array

NAMES_ASIDE = "_index"


def frame(adata: Any, axis: str) -> pd.DataFrame:
    """`obs` or `var` of an AnnData or its `.raw` as a DataFrame, also where it was opened lazily."""
    table = getattr(adata, axis)
    table = table if isinstance(table, pd.DataFrame) else table.to_memory()
    if axis == "var" and has_names_aside(table):
        return table.drop(columns=NAMES_ASIDE).set_axis(pd.Index(table[NAMES_ASIDE].astype(str).tolist()))
    return table


def has_names_aside(var: pd.DataFrame) -> bool:
    """A conversion from Seurat leaves row numbers for names, and the genes' names in a column."""
    return NAMES_ASIDE in var.columns and all(str(name).isdecimal() for name in var.index)


def restore_names(var: pd.DataFrame) -> None:
    """In place, as the table of `.raw` can't be replaced."""
    if has_names_aside(var):
        var.index = pd.Index(var.pop(NAMES_ASIDE).astype(str).tolist())


def column(table: pd.DataFrame, argument: str, name: Any, axis: str = "obs") -> pd.Series:
    if not np.isscalar(name):
        raise TypeError(
            f"{argument} must name a column of adata.{axis}; got a {type(name).__name__}. Store it there first."
        )
    if name not in table.columns:
        raise unknown(argument, name, table.columns, f"a column of adata.{axis}")
    values = table[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"{argument}={name!r} names {values.shape[1]} columns of adata.{axis}. Rename all but one.")
    return values


def mask(table: pd.DataFrame, axis: str, given: Any) -> Array:
    argument = f"mask_{axis}"
    if given is None:
        return np.ones(len(table), bool)
    values = column(table, argument, given, axis) if isinstance(given, str) else given
    if isinstance(values, pd.Series):
        if not values.index.equals(table.index) and values.index.is_unique and table.index.isin(values.index).all():
            values = values.loc[table.index]
        if pd.api.types.infer_dtype(values.astype(object)) == "boolean":
            values = values.astype("boolean").fillna(False).to_numpy(bool)
    array = np.asarray(values)
    if array.dtype != bool or array.shape != (len(table),):
        raise ValueError(
            f"{argument} must be {len(table)} booleans, or name a boolean column of adata.{axis}; "
            f"got {array.dtype} values of shape {array.shape}."
        )
    return array


def as_labels(values: pd.Series) -> pd.Categorical:
    """Text labels in the column's own order, or else in scanpy's, with c2 before c10. Unused categories are kept."""
    try:
        categorical = pd.Categorical(values)
    except TypeError as error:
        raise ValueError(f"adata.obs[{values.name!r}] must hold one label per cell: {error}.") from error
    if not isinstance(values.dtype, pd.CategoricalDtype) and categorical.categories.inferred_type == "string":
        categorical = categorical.reorder_categories(natsorted(categorical.categories))
    names = pd.Index([label_text(name) for name in categorical.categories], dtype=object)
    if names.has_duplicates:
        raise ValueError(
            f"adata.obs[{values.name!r}] has different labels that read the same: "
            f"{listing(names[names.duplicated()])}. Convert the column with .astype(str)."
        )
    return pd.Categorical.from_codes(categorical.codes, names)
