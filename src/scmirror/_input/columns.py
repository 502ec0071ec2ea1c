"""Masks, labels and covariates from `obs` and `var`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._checks import listing, unknown
from .._data.nuisance import Nuisance
from .._log import warn
from .._types import Array

_MOST_NUMERIC_LABELS = 100


def frame(adata: AnnData, axis: str) -> pd.DataFrame:
    """`obs` or `var` as a DataFrame, also where it was opened lazily."""
    table = getattr(adata, axis)
    return table if isinstance(table, pd.DataFrame) else table.to_memory()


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


def label_text(value: object) -> str:
    """A label as text. Whole numbers drop the ".0" that a missing value gives their column."""
    return str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value)


def as_labels(values: pd.Series) -> pd.Categorical:
    """Text labels in the column's own order; unused categories are kept."""
    try:
        categorical = pd.Categorical(values)
    except TypeError as error:
        raise ValueError(f"adata.obs[{values.name!r}] must hold one label per cell: {error}.") from error
    names = pd.Index([label_text(name) for name in categorical.categories], dtype=object)
    if names.has_duplicates:
        raise ValueError(
            f"adata.obs[{values.name!r}] has different labels that read the same: "
            f"{listing(names[names.duplicated()])}. Convert the column with .astype(str)."
        )
    return pd.Categorical.from_codes(categorical.codes, names)


def labels(obs: pd.DataFrame, argument: str, name: Any, advice: str) -> pd.Categorical:
    values = column(obs, argument, name)
    if _is_numeric(values):
        distinct = values.dropna().unique().astype(float)
        many = len(distinct) > min(_MOST_NUMERIC_LABELS, len(values) // 4) and argument != "split_by"
        if many or (distinct != np.round(distinct)).any():
            raise ValueError(
                f"{argument}={name!r} holds {len(distinct)} different numbers, which look like measurements, "
                f"not labels. {advice} If they are labels, convert the column with .astype('category')."
            )
    return as_labels(values)


def codes_by_appearance(values: pd.Categorical) -> Array:
    """Codes that don't depend on the labels' names or order; -1 where missing."""
    return pd.factorize(values)[0]


@dataclass(frozen=True)
class Covariates:
    categorical: dict[str, Array]
    numeric: dict[str, Array]

    @classmethod
    def read(cls, obs: pd.DataFrame, batch_key: Any, names: Iterable[Any]) -> "Covariates":
        categorical, numeric = {}, {}
        if batch_key is not None:
            batch = labels(obs, "batch_key", batch_key, "Pass a measurement in covariates.")
            categorical[batch_key] = codes_by_appearance(batch)
        for name in names:
            values = column(obs, "covariates", name)
            if name in categorical:
                continue
            # Two values make two strata, whatever their type.
            if _is_numeric(values) and values.nunique() > 2:
                numeric[name] = values.to_numpy(np.float64, na_value=np.nan)
            else:
                categorical[name] = codes_by_appearance(as_labels(values))
        return cls(categorical, numeric)

    def missing(self) -> dict[str, Array]:
        absent = {name: codes < 0 for name, codes in self.categorical.items()}
        return absent | {name: ~np.isfinite(values) for name, values in self.numeric.items()}

    def arrays(self, keep: Array) -> tuple[Array, Array]:
        """Strata and numeric covariates of the kept cells. Names those that add nothing to the ones before."""
        n = int(keep.sum())
        strata, numeric, rank = np.zeros(n, np.int64), np.empty((n, 0)), 1
        for name, values in (self.categorical | self.numeric).items():
            own = values[keep]
            if name in self.categorical:
                strata = pd.factorize(strata * (own.max() + 1) + own)[0]
            else:
                numeric = np.column_stack([numeric, own])
            before, rank = rank, Nuisance.of(strata, numeric).rank
            if rank == before:
                cause = "is constant" if np.ptp(own) == 0 else "is collinear with the batch or other covariates"
                warn(f"{name!r} {cause} among the cells analysed, so it adjusts for nothing more.")
        if rank > max(1, n // 4):
            raise ValueError(
                f"Adjusting for {listing([*self.categorical, *self.numeric])} takes {rank} parameters, too many for "
                f"{n} cells. Categorical columns are crossed: use fewer, or coarser ones."
            )
        return strata, numeric


def _is_numeric(values: pd.Series) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) in ("floating", "mixed-integer-float")
    return pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
