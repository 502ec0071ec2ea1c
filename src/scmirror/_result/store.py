"""Writes a result into an AnnData, whole or not at all, and reads it back."""

import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import as_list, listing
from .._base.frames import frame
from .._base.types import Array
from .keys import Keys, colors_key
from .record import Evidence, Outcome, Result, from_record
from .tree import StoredTree
from .upgrade import upgraded

FORMAT_VERSION = 5
# The stored statistics are float32.
_ROUNDING = 1e-5
# The levels have these fields from the clusters.
_SHARED = ("genes", "methods")
_COLUMN_OPTIONS = (
    "groupby",
    "types",
    "pseudotime",
    "lineages",
    "batch_key",
    "covariates",
    "split_by",
    "mask_obs",
    "root",
)


def check_adata(adata: object) -> None:
    if hasattr(adata, "mod"):
        raise TypeError("This is a MuData. Pass one modality, such as mdata['rna'].")
    if not isinstance(adata, AnnData):
        raise TypeError(f"Expected an AnnData, got a {type(adata).__name__}. Wrap a matrix with anndata.AnnData(X).")


def check_writable(adata: AnnData) -> None:
    check_adata(adata)
    if adata.is_view and adata.isbacked:
        raise ValueError(
            "anndata can't store results on a view of a backed file. Pass the whole object, and choose cells and "
            "genes with mask_obs and mask_var; or load the view with .to_memory()."
        )


def check_key_is_free(adata: AnnData, key: str) -> None:
    if key in adata.uns and not _is_result(adata.uns[key]):
        raise ValueError(f"adata.uns[{key!r}] holds something other than a result of scmirror. Pass another key_added.")


def make_actual(adata: AnnData) -> None:
    """Give a view data of its own, as scanpy does, and a lazily opened object tables that take new columns."""
    if adata.is_view:
        # Setting any part makes anndata copy the whole.
        adata.uns = deepcopy(dict(adata.uns))
    for axis in ("obs", "var"):
        if not isinstance(getattr(adata, axis), pd.DataFrame):
            setattr(adata, axis, getattr(adata, axis).to_memory())


def columns_used(params: Mapping[str, Any]) -> list[str]:
    """The columns of `obs` that a run was given. They are the user's, whoever wrote them."""
    return [str(name) for option in _COLUMN_OPTIONS for name in as_list(params.get(option))]


def write(
    adata: AnnData,
    keys: Keys,
    result: Result,
    positions: Array,
    obs_columns: Mapping[str, Any] | None,
    scores: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Store `result`. `positions` places each of `adata`'s genes in it, -1 for none; None leaves `obs` alone.

    `scores` go to `obsm`.
    """
    outcome, mirror = result.outcome, _largest_mirror(result)
    per_gene = {
        keys.selected: outcome.selected.any(0),
        keys.inclusion_rate: outcome.inclusion_rate.max(0, initial=0),
        keys.mirror: mirror,
    }
    var_columns = {name: np.append(values, np.zeros(1, values.dtype))[positions] for name, values in per_gene.items()}
    var_columns[keys.position] = positions.astype(np.int32)
    record = {"format_version": FORMAT_VERSION, "params": result.params}
    record |= _fields(result)
    if result.levels:
        record["levels"] = {name: _fields(level, _SHARED) for name, level in result.levels.items()}

    make_actual(adata)
    obs, var, uns = adata.obs, adata.var, dict(adata.uns)
    new_obs = obs
    if obs_columns is not None:
        given = columns_used(result.params)
        stale = [name for name in (keys.group, keys.pseudotime, keys.states) if name in obs and name not in given]
        new_obs = obs.drop(columns=stale).assign(**obs_columns)
    new_var = var.assign(**var_columns)
    try:
        _set_tables(adata, new_obs, new_var)
        adata.uns[keys.uns] = record
        if obs_columns is not None:
            for name in [*stale, *obs_columns]:
                adata.uns.pop(colors_key(name), None)
            adata.uns.pop(keys.dendrogram, None)
            adata.uns.update(_dendrogram(keys, result))
        for name, table in (scores or {}).items():
            adata.obsm[name] = table
    except BaseException:  # Ctrl-C too
        _set_tables(adata, obs, var)
        adata.uns = uns
        raise


def _fields(result: Result, left_out: tuple[str, ...] = ()) -> dict[str, Any]:
    both = vars(result.outcome) | vars(result.evidence)
    return {name: value for name, value in both.items() if value is not None and name not in left_out}


def _dendrogram(keys: Keys, result: Result) -> dict[str, Any]:
    if result.evidence.joins is None or not len(result.evidence.joins):
        return {}
    tree = StoredTree.of(result.evidence)
    return {keys.dendrogram: tree.for_scanpy(result.params["groupby"], tree.names)}


def _largest_mirror(result: Result) -> Array:
    means = [result.mirrors(index).mean(0) for index in range(len(result.groups))]
    return np.max(means, axis=0) if means else np.zeros(len(result.evidence.genes))


def _set_tables(adata: AnnData, obs: pd.DataFrame, var: pd.DataFrame) -> None:
    with warnings.catch_warnings():
        # anndata checks the names again, which are the ones that it had.
        warnings.simplefilter("ignore")
        adata.obs, adata.var = obs, var


def read(adata: AnnData, key: str) -> Result:
    check_adata(adata)
    record = adata.uns.get(key)
    if not _is_result(record):
        others = [name for name, value in adata.uns.items() if _is_result(value)]
        hint = f" Or pass key=... for one of the stored results: {listing(others)}." if others else ""
        raise ValueError(f"There is no result in adata.uns[{key!r}]. Run scm.tl.mds_de(adata) first.{hint}")
    record = _in_memory(record)
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"adata.uns[{key!r}] has format version {record['format_version']}, and this scmirror reads up to "
            f"{FORMAT_VERSION}. Upgrade scmirror."
        )
    try:
        record = upgraded(record)
        evidence, outcome = from_record(Evidence, record), from_record(Outcome, record)
        levels = {name: _level(own, record) for name, own in record.get("levels", {}).items()}
    except KeyError as error:
        raise ValueError(f"adata.uns[{key!r}] has lost its field {error}. Run scm.tl.mds_de(adata) again.") from None
    return Result(record["params"], evidence, outcome, levels)


def _level(own: dict[str, Any], record: dict[str, Any]) -> Result:
    whole = own | {name: record[name] for name in _SHARED}
    return Result(record["params"], from_record(Evidence, whole), from_record(Outcome, whole))


def gene_positions(adata: AnnData, keys: Keys, result: Result) -> Array:
    """Where each of `adata`'s present genes stands in the result; -1 for a gene that is not in it."""
    stored, present = pd.Index(result.evidence.genes), pd.Index(frame(adata, "var").index.astype(str))
    by_name = match(stored, present)
    if (positions := _noted_positions(adata, keys, result, by_name)) is not None:
        return positions
    if stored.equals(present) or (
        stored.is_unique and (keys.position not in adata.var.columns or by_name.max(initial=-1) >= 0)
    ):
        return by_name
    raise ValueError(
        f"adata.var[{keys.position!r}] is gone or from another run, and the gene names repeat or have changed, so "
        "genes can't be matched to the result. Run scm.tl.mds_de(adata) again."
    )


def _noted_positions(adata: AnnData, keys: Keys, result: Result, by_name: Array) -> Array | None:
    """The column of positions, if this run wrote it. `.raw` and concatenation can bring back an earlier run's."""
    if keys.position not in adata.var.columns:
        return None
    positions = np.nan_to_num(np.asarray(adata.var[keys.position], dtype=float), nan=-1).astype(np.int64)
    if positions.min(initial=0) < -1 or positions.max(initial=-1) >= len(result.evidence.genes):
        return None
    if np.array_equal(positions, by_name):
        return positions
    # Genes were renamed, or the column is stale. The figures that were written with it tell which, unless all are 0.
    written: dict[str, Callable[[], Array]] = {
        keys.inclusion_rate: lambda: result.outcome.inclusion_rate.max(0, initial=0),
        keys.mirror: lambda: _largest_mirror(result),
    }
    for name in filter(adata.var.columns.__contains__, written):
        noted = np.nan_to_num(np.asarray(adata.var[name], dtype=float))
        if not np.allclose(noted, np.append(written[name](), 0)[positions], rtol=_ROUNDING, atol=_ROUNDING):
            return None
        if noted.any():
            return positions
    # With no figures to go by, no gene may have a name that the result knows at another place.
    stored, known = np.append(result.evidence.genes, ""), by_name >= 0
    return positions if (stored[positions[known]] == stored[by_name[known]]).all() else None


def match(stored: pd.Index, present: pd.Index) -> Array:
    """Where each present name stands among the stored, or -1. The second of a repeated name goes to the second."""

    def numbered(names: pd.Index) -> pd.MultiIndex:
        text = pd.Series(np.array(names.astype(str), dtype=object))
        return pd.MultiIndex.from_arrays([text, text.groupby(text).cumcount()])

    if np.array_equal(stored.to_numpy(object), present.to_numpy(object)):
        return np.arange(len(present))
    return numbered(stored).get_indexer(numbered(present))


def _is_result(value: object) -> bool:
    return isinstance(value, Mapping) and "format_version" in value and "params" in value


def _in_memory(value: Any) -> Any:
    """Undo what storage does to a record: lazy arrays and tables, and numpy's scalars."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if isinstance(value, Mapping):
        return {name: _in_memory(item) for name, item in value.items()}
    if hasattr(value, "compute"):
        value = value.compute()
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    return value.astype(object) if isinstance(value, np.ndarray) and value.dtype.kind in "UT" else value
