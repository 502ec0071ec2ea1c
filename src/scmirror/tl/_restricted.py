"""What `restrict_to` leaves as it was: the labels of all other cells, and the names that the user gave the types."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import label_text
from .._base.frames import as_labels, frame
from .._result import store
from .._result.keys import Keys


def with_the_rest(adata: AnnData, keys: Keys, restrict_to: list[Any], found: dict[str, Any]) -> dict[str, Any]:
    """`found` has the run's columns, with no value for the cells that it left out."""
    obs = frame(adata, "obs")
    given, clusters = as_labels(obs[restrict_to[0]]), found[keys.clusters]
    text = np.array(given, object)
    is_split = given.isin([label_text(each) for each in restrict_to[1:]]) & (clusters.codes >= 0)
    new_types = pd.Series(np.array(found[keys.types], object))
    if _are_named(adata, keys):
        old = as_labels(obs[keys.types])
        types = _categorical(
            _named_types(pd.Series(np.array(old, object)), new_types, is_split), old, found[keys.types]
        )
    else:
        # A cell that was left out has the type of its cluster.
        of_clusters = new_types.groupby(np.array(clusters, object)).first()
        labels = pd.Series(text)
        types = _categorical(_or(_or(new_types, labels.map(of_clusters)), labels), found[keys.types], given)
    labels = pd.Series(np.where(is_split, np.array(clusters, object), text), dtype=object)
    return found | {keys.clusters: _categorical(labels, clusters, given), keys.types: types}


def _are_named(adata: AnnData, keys: Keys) -> bool:
    """Whether the types have other names than a run gave them."""
    obs = frame(adata, "obs")
    if keys.types not in obs:
        return False
    written = store.read(adata, keys.uns).outcome.summary.get("type", ()) if keys.uns in adata.uns else ()
    return not set(as_labels(obs[keys.types]).dropna().unique()) <= set(written)


def _named_types(old: pd.Series, new: pd.Series, is_split: np.ndarray) -> pd.Series:
    """Only the cells that were split can change their type, and they keep its name while they stay together."""
    names = old.astype(object)
    for name in new[is_split].unique():
        own = (new == name).to_numpy()
        beside, before = old[own & ~is_split].mode(), old[own].dropna().unique()
        is_whole = len(before) == 1 and not (old[new.notna() & ~own] == before[0]).any()
        names[own & is_split] = beside.iloc[0] if len(beside) else before[0] if is_whole else name
    return names


def _or(values: pd.Series, others: pd.Series) -> pd.Series:
    return pd.Series(np.where(values.notna(), values, others), dtype=object)


def _categorical(values: pd.Series, *ordered_as: pd.Categorical) -> pd.Categorical:
    order = pd.Index(list(dict.fromkeys(name for each in ordered_as for name in each.categories)), dtype=object)
    return pd.Categorical.from_codes(order.get_indexer(values), order).remove_unused_categories()
