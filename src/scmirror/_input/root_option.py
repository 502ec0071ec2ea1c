"""The start of a pseudotime, from a label, a marker gene or one cell."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import did_you_mean, label_text, listing, unknown
from .._base.frames import as_labels, column, mask
from .job import RootRequest


def read_root(root: Any, obs: pd.DataFrame, gene_names: pd.Index, iroot: Any) -> RootRequest | None:
    """`gene_names` are those analysed, and `iroot` is `uns["iroot"]` or None."""
    if root is None or (isinstance(root, str) and root == "iroot"):
        if iroot is not None:
            return _one_cell(iroot, len(obs), "uns['iroot']")
        if root is None:
            return None
        raise ValueError("root='iroot' needs adata.uns['iroot']. Set it, or pass a label or a gene as root.")
    if isinstance(root, Integral):
        return _one_cell(root, len(obs), "root")
    if isinstance(root, Mapping) and len(root) == 1:
        root = next(iter(root.items()))
    if isinstance(root, tuple | list) and len(root) == 2:
        return _label(obs, *root)
    if not isinstance(root, str):
        raise ValueError(
            "root must be (column, label), a gene, the name of a boolean column, or a cell's position; "
            f"got a {type(root).__name__}. Store a mask in adata.obs first."
        )
    return _by_name(obs, root, gene_names)


def _one_cell(position: Any, n_cells: int, source: str) -> RootRequest:
    number = np.asarray(position)
    if number.size != 1 or number.dtype.kind not in "iu" or not 0 <= number.item() < n_cells:
        advice = "Count from 0" if source == "root" else "It goes stale when cells are subset: set it again"
        raise ValueError(
            f"{source} is {position!r}, not a position among {n_cells} cells. {advice}, "
            "or pass a label or a gene as root."
        )
    return RootRequest(f"cell {number.item()} ({source})", cells=np.arange(n_cells) == number.item())


def _label(obs: pd.DataFrame, name: Any, label: Any) -> RootRequest:
    labels, text = as_labels(column(obs, "root", name)), label_text(label)
    if text not in labels.categories:
        raise unknown("root", label, labels.categories, f"a label of {name!r}")
    return RootRequest(f"{text!r} in {name!r}", cells=np.asarray(labels == text))


def _by_name(obs: pd.DataFrame, name: str, gene_names: pd.Index) -> RootRequest:
    positions = np.flatnonzero(gene_names == name)
    found = [RootRequest(f"gene {name!r}", gene=int(position)) for position in positions]
    for key, values in obs.items():
        if key == name and pd.api.types.is_bool_dtype(values):
            found.append(RootRequest(f"column {name!r}", cells=mask(obs, "obs", name)))
        elif not pd.api.types.is_numeric_dtype(values) and (values.astype(object) == name).any():
            found.append(_label(obs, key, name))
    if not found and name in obs.index:
        raise ValueError(f"root={name!r} names a cell. Pass its position: adata.obs_names.get_loc({name!r}).")
    if not found:
        raise ValueError(
            f"root={name!r} is no gene among those analysed, no label in adata.obs and no boolean column."
            f"{did_you_mean(name, gene_names)} "
            f"Pass (column, label) to see a column's labels; the columns are: {listing(obs.columns)}."
        )
    first = found[0]
    if any(other.gene != first.gene or not np.array_equal(other.cells, first.cells) for other in found):  # type: ignore[arg-type]
        raise ValueError(
            f"root={name!r} is ambiguous: {', '.join(each.description for each in found)}. "
            "Pass (column, label), or make the gene names unique."
        )
    return first
