"""A MuData has a table of its own beside each modality's, and calls the RNA's "leiden" "rna:leiden"."""

from collections.abc import Mapping, Sequence
from typing import Any

import anndata as ad
import pandas as pd
from anndata import AnnData

from .._base.frames import as_labels
from .._base.log import warn

# The prefix that asks for the MuData's own column.
_SHARED = "mudata"


def add(adata: AnnData, root: Any, modality: str, wanted: Mapping[str, Sequence[str]]) -> None:
    """Give the modality the shared columns of `obs`, and those of "obs" and "var" that are `wanted` by a prefix."""
    for axis in ("obs", "var"):
        own, names = getattr(adata, axis), wanted.get(axis, ())
        if axis == "var" and not names:
            continue
        shared = _table(root, axis, own.index)
        for name in names:
            _take(own, shared, root, modality, axis, name)
        for name in shared.columns.difference(own.columns, sort=False):
            if name in names or (axis == "obs" and not name.startswith(f"{modality}:")):
                own[name] = shared[name].array


def _take(own: pd.DataFrame, shared: pd.DataFrame, root: Any, modality: str, axis: str, name: str) -> None:
    """A modality's column comes before the MuData's, which may be an old copy of it."""
    owner, _, plain = name.partition(":")
    if name in own:
        owner = modality
    elif owner == _SHARED and plain in shared:
        own[name] = shared[plain].array
        return
    elif plain and owner in list(root["mod"]):
        table = own if owner == modality else _table(root["mod"][owner], axis, own.index)
        if plain not in table:
            return
        own[name] = table[plain].array
    if name in own and name in shared and not _are_same(own[name], shared[name]):
        warn(
            f"The modality {owner!r} and the MuData itself have different values for {name!r}. The modality's are "
            f"used. For the MuData's, write {f'{_SHARED}:{name}'!r}."
        )


def _table(group: Any, axis: str, index: pd.Index) -> pd.DataFrame:
    """In the order of `index`; with no columns if repeated names leave that unknown."""
    table = ad.io.read_elem(group[axis]) if axis in group else pd.DataFrame(index=index)
    if table.index.equals(index):
        return table
    is_matched = table.index.is_unique and index.isin(table.index).any()
    return table.reindex(index) if is_matched else pd.DataFrame(index=index)


def _are_same(one: pd.Series, other: pd.Series) -> bool:
    """Whatever their types, which mudata changes as it copies a column."""
    first, second = (pd.Series(as_labels(each)).astype(object) for each in (one, other))
    return bool(((first == second) | (first.isna() & second.isna())).all())
