"""The user's pseudotime and lineages, as every tool stores them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._base.checks import label_text, listing, unknown
from .._base.frames import as_labels, column
from .._base.types import Array

# By judgement, for fate probabilities. The earliest cells show a fate's prior; a cell is on a lineage while it keeps
# this share of that prior, within these bounds.
_EARLIEST, _KEPT_SHARE, _BOUNDS = 0.05, 0.75, (0.02, 0.5)
# Rounding can take a probability this far outside 0 to 1.
_ROUNDING = 1e-3


def read_time(obs: pd.DataFrame, name: Any) -> Array:
    """Ordered stages count as 0, 1, 2, ..."""
    values = column(obs, "pseudotime", name)
    if (
        isinstance(values.dtype, pd.CategoricalDtype)
        and values.cat.categories.dtype.kind not in "iuf"
        and values.cat.ordered
    ):
        return np.where(values.cat.codes < 0, np.nan, values.cat.codes)
    try:
        return pd.to_numeric(values.astype(object)).to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"pseudotime={name!r} must hold numbers, or stages as an ordered categorical. For clusters, use groupby."
        ) from None


def read_lineages(obs: pd.DataFrame, obsm: Mapping[str, Any], name: Any, time: Array) -> dict[str, Array]:
    """Each lineage's cells, as a mask."""
    if not isinstance(name, str):
        raise TypeError(
            f"lineages must name an entry of adata.obsm or a column of adata.obs; got a {type(name).__name__}."
        )
    if name in obsm:
        return _from_table(name, obsm[name], time)
    if name not in obs:
        raise unknown("lineages", name, [*obsm, *obs], "an entry of adata.obsm or a column of adata.obs")
    values = column(obs, "lineages", name)
    if pd.api.types.is_bool_dtype(values):
        return {name: values.fillna(False).to_numpy(bool)}
    if values.dtype.kind == "f" and (values.dropna() % 1).any():
        raise ValueError(f"lineages={name!r} holds measurements. Name a column of labels, or an entry of adata.obsm.")
    labels = as_labels(values).remove_unused_categories()
    return {str(label): labels.codes == code for code, label in enumerate(labels.categories)}


def _from_table(key: str, stored: Any, time: Array) -> dict[str, Array]:
    # CellRank's array carries its names. A file keeps neither those nor the class.
    names = getattr(stored, "columns", getattr(stored, "names", getattr(getattr(stored, "dtype", None), "names", None)))
    if getattr(getattr(stored, "dtype", None), "names", None):
        stored = pd.DataFrame(stored)
    try:
        if isinstance(stored, pd.DataFrame):
            stored = stored.to_numpy(np.float64, na_value=np.nan)
        table = np.nan_to_num(np.asarray(stored.toarray() if sparse.issparse(stored) else stored, np.float64))
    except (TypeError, ValueError):
        table = np.full(1, np.inf)
    if table.ndim != 2 or not table.size or table.min() < -_ROUNDING or table.max() > 1 + _ROUNDING:
        raise ValueError(f"adata.obsm[{key!r}] must hold booleans or probabilities, with a column for each lineage.")
    names = pd.Index([label_text(name) for name in (range(table.shape[1]) if names is None else names)])
    if names.has_duplicates:
        raise ValueError(f"adata.obsm[{key!r}] repeats the lineages {listing(names[names.duplicated()])}. Rename them.")
    known = np.isfinite(time)
    if np.isin(table, (0, 1)).all() or not known.any():
        return dict(zip(names, table.T > 0, strict=True))
    # Whichever end of the pseudotime is less decided is the trunk, so a reversed scale works too.
    low, high = np.quantile(time[known], [_EARLIEST, 1 - _EARLIEST])
    trunk = min((table[known & (time <= low)], table[known & (time >= high)]), key=lambda end: end.max(1).mean())
    likeliest = (table == table.max(1, keepdims=True)) & (table > 0) & (len(names) > 1)
    return dict(zip(names, (likeliest | (table >= np.clip(_KEPT_SHARE * trunk.mean(0), *_BOUNDS))).T, strict=True))
