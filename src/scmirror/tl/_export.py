"""A stored result, where scanpy's marker tools look for it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import check_key, listing
from .._base.frames import as_labels, frame, restore_names
from .._base.types import Array, TableLevel
from .._result import store
from .._result.joined import joined_labels, state_names
from .._result.keys import DEFAULT_KEY
from .._result.modes.protocol import Side
from .._result.view import View

METHOD = "scmirror"
# Where scanpy names its correction of p-values. The q-values come from none of those.
_CORRECTION = "data-splitting"


def to_rank_genes_groups(
    adata: AnnData,
    *,
    key: str = DEFAULT_KEY,
    key_added: str = "rank_genes_groups",
    overwrite: bool = False,
    all_genes: bool = False,
    specific: bool = False,
    level: TableLevel = "clusters",
) -> None:
    """Lay out each group's selected genes for :func:`scanpy.get.rank_genes_groups_df` and scanpy's marker plots.

    Genes that are higher in the group come first, best first, then those that are lower. :doc:`/markers` lists
    what works with it.

    Parameters
    ----------
    adata
        After :func:`mds_de` with two groups or ``groupby``.
    key
        The ``key_added`` of the run.
    key_added
        Where in ``uns`` to write.
    overwrite
        Replace an entry there that this function did not write.
    all_genes
        Write every gene for every group, with its q-value, as :func:`rank_genes_groups` does. All of scanpy's
        tools work with that. By default only the selected genes are written, with NaN for p-values.
    specific
        Count only the specific markers as selected: see :func:`~scmirror.get.markers`. With ``all_genes``, the
        other genes get a score of 0 and a q-value of 1.
    level
        ``"clusters"``, ``"types"`` or ``"states"``. scanpy's plots then group by ``obs["mds_de_types"]``, or by
        ``obs["mds_de_states"]``, which is written for them.

    Returns
    -------
    Nothing. It sets ``uns["rank_genes_groups"]``.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> scm.tl.to_rank_genes_groups(adata)
    >>> sc.get.rank_genes_groups_df(adata, "1").columns[:3].tolist()
    ['names', 'scores', 'logfoldchanges']
    """
    store.check_writable(adata)
    check_key("key_added", key_added)
    view = View.of(adata, key, needs_cells=True, level=level)
    if level == "types" and view.label_column is None:
        raise ValueError(
            f"adata.obs[{view.keys.types!r}] was an input of this run, so its types have no column for scanpy's plots. "
            "Run again with another key_added, or use scm.get.markers(adata, level='types')."
        )
    if level == "states":
        view = _with_states(adata, key, view)
    if view.label_column is None:
        raise ValueError("scanpy's marker tools need groups. For a pseudotime or programs use scm.get.markers.")
    if key_added == key or (key_added in adata.uns and not overwrite and not _is_ours(adata.uns[key_added])):
        raise ValueError(f"adata.uns[{key_added!r}] holds another result. Pass another key_added, or overwrite=True.")
    shown = view.only_specific() if specific else view
    layout = whole_layout(shown, n_genes=None, pts=True, by_size=False) if all_genes else _short_layout(shown)
    store.make_actual(adata)
    if level == "states":
        adata.obs[view.label_column] = view.labels()
    write_layout(adata, key_added, layout)
    write_dendrogram(adata, view if level == "clusters" else View.of(adata, key), view.label_column)


def _with_states(adata: AnnData, key: str, view: View) -> View:
    """The view of the states, with the column that `adata` gets if all goes well."""
    if not view.result.groups:
        raise ValueError("No type has several states, so there is nothing to lay out. Use level='types'.")
    if view.keys.states in store.columns_used(view.result.params):
        raise ValueError(f"adata.obs[{view.keys.states!r}] was an input of this run. Run again with another key_added.")
    clusters = View.of(adata, key, needs_cells=True)
    labels = clusters.labels()
    names = {name: name for name in labels.categories} | state_names(clusters.cluster_map()[0])
    states = joined_labels(labels, names).remove_unused_categories()
    return replace(view, label_column=view.keys.states, complaint="", given_labels=states)


def write_dendrogram(adata: AnnData, view: View, groupby: str) -> None:
    """Anew, for the groups in `groupby`. scanpy's plots fail on one that has other groups than the cells."""
    if view.result.evidence.joins is None:
        return
    tree, groups = view.tree(), as_labels(adata.obs[groupby]).remove_unused_categories()
    present = list(groups.categories)
    if groupby != view.label_column and view.label_column in adata.obs:
        # A type or a state stands where one of its clusters does.
        clusters = np.array(as_labels(adata.obs[view.label_column]), object)
        of_clusters = pd.Series(np.array(groups, object)).groupby(clusters).first()
        standing = of_clusters.drop_duplicates()
        tree = replace(tree, names=[standing.get(name, "") for name in tree.names])
    if len(present) > 1 and set(present) <= set(tree.names):
        adata.uns[view.keys.dendrogram] = tree.for_scanpy(groupby, present)


def write_layout(adata: AnnData, key_added: str, layout: dict[str, Any]) -> None:
    adata.uns[key_added], groupby = layout, layout["params"]["groupby"]
    # scanpy's plots look the layout's genes up by name.
    for owner in (adata, adata.raw):
        if owner is not None and isinstance(owner.var, pd.DataFrame):
            restore_names(owner.var)
    # scanpy's plots store a dendrogram by the clusters' names, and fail on it after a renaming. They make a new one.
    stored = adata.uns.get(f"dendrogram_{groupby}")
    if isinstance(stored, Mapping) and not set(stored.get("categories_ordered", ())) <= set(adata.obs[groupby]):
        del adata.uns[f"dendrogram_{groupby}"]


def whole_layout(view: View, *, n_genes: int | None, pts: bool, by_size: bool) -> dict[str, Any]:
    """A selected gene's score says how well it marks the group, with its sign. All others score 0, and lie between."""
    labels, params, tables = view.labels(), view.result.params, {}
    check_names(labels.categories)
    sides = view.sides()
    # As in scanpy, groups that were named keep their order.
    order_of_groups = labels.categories if isinstance(params["groups"], str | None) else sides
    for name in (name for name in order_of_groups if name in sides and name in labels.categories):
        table = view.table(sides[name])
        table = table[view.columns[table.index] >= 0]
        scores, order = _ranked(view, sides[name], table, by_size=by_size)
        # scanpy draws a missing fold change as 1.
        changes = table["logfoldchanges"].fillna(0) if params["values"] != "continuous" else table["logfoldchanges"]
        tables[name] = table.assign(
            scores=scores, logfoldchanges=changes, pvals=np.nan, pvals_adj=table["qvalue"]
        ).iloc[order]
    if not tables:
        raise ValueError("None of the result's groups has cells here. Run scm.tl.mds_de again.")
    types = {"names": object, "scores": np.float32, "logfoldchanges": np.float32, "pvals": float, "pvals_adj": float}
    layout: dict[str, Any] = {"params": _params(view)}
    for field, kind in types.items():
        layout[field] = _records({name: table[field].to_numpy(kind)[:n_genes] for name, table in tables.items()})
    genes = next(iter(tables.values())).sort_index()["names"]
    if params["x_is_scaled"] and params["layer"] is not None:
        # scanpy's filter would read the scaled X, not the layer. It reads `.raw` if told to, and nothing if it has pts.
        raw, pts = view.adata.raw, True
        in_raw = raw is not None and bool(genes.isin(frame(raw, "var").index).all())
        layout["params"] |= {"layer": None, "use_raw": in_raw}
    # scanpy joins the shares on the genes' names, and a name with a slash can't be a saved column.
    if pts and genes.is_unique and _are_columns(tables):
        for field, own in [("pts", "pct_group"), ("pts_rest", "pct_reference")][: 1 + (params["reference"] == "rest")]:
            shares = {name: table.sort_index()[own].fillna(0).to_numpy(np.float64) for name, table in tables.items()}
            layout[field] = pd.DataFrame(shares, index=pd.Index(genes.tolist(), dtype=object))
    return layout


def _ranked(view: View, side: Side, table: pd.DataFrame, *, by_size: bool) -> tuple[Array, Array]:
    """Each row's score, and the rows from the highest score to the lowest."""
    evidence, selected, higher = view.result.evidence, table["selected"].to_numpy(), table["scores"].to_numpy() > 0
    comparison = side.comparison
    strength = view.specificity(comparison)[table.index]
    if not strength.any():
        strength = np.arange(len(table), 0, -1.0)
    if evidence.marker_scores is not None:
        strength = np.where(higher, side.sign, -side.sign) * evidence.marker_scores[comparison][table.index].astype(
            np.float64
        )
    # The table's order stands: a gene that doesn't replicate scores no more than the last that does.
    for genes in (selected & higher, selected & ~higher):
        strength[genes] = np.minimum.accumulate(np.maximum(strength[genes], np.finfo(np.float32).tiny))
    scores, places = np.where(higher, strength, -strength) * selected + 0.0, np.arange(len(table))
    if evidence.marker_scores is None:
        others = -table["scores"].abs() if by_size else -table["scores"]
    else:
        others = -np.abs(strength) if by_size else places
    within = np.where(selected, np.where(higher | by_size, places, -places), others)
    return scores, np.lexsort([within, -np.abs(scores) if by_size else -scores])


def check_names(groups: pd.Index) -> None:
    if "" in groups:
        raise ValueError("scanpy's layout can't hold a group whose name is empty. Rename it.")


def _short_layout(view: View) -> dict[str, Any]:
    tables = {name: view.selected(side) for name, side in view.sides().items()}
    tables = {name: pd.concat([t[t["scores"] > 0], t[t["scores"] <= 0][::-1]]) for name, t in tables.items()}
    names = pd.Index(view.names[view.columns >= 0])
    repeated = set(names[names.duplicated()]).intersection(name for table in tables.values() for name in table["names"])
    if repeated:
        raise ValueError(
            f"scanpy finds genes by name, and {listing(sorted(repeated))} repeat. Run adata.var_names_make_unique()."
        )
    # scanpy's plots ask for every category.
    categories = view.labels().categories
    nothing = next(iter(tables.values()))[:0]
    tables = {name: tables.get(name, nothing) for name in categories}
    check_names(categories)
    return {"params": _params(view), **_fields(tables)}


def _params(view: View) -> dict[str, Any]:
    stored = view.result.params
    reference = str(stored["reference"]) if stored["reference"] in ("rest", "nearest") else view.result.references[0]
    ours = {"groupby": view.label_column, "reference": reference, "method": METHOD, "corr_method": _CORRECTION}
    return ours | {"use_raw": view.uses_raw, "layer": stored["layer"]}


def _records(columns: dict[str, Array]) -> Array:
    return np.rec.fromarrays(list(columns.values()), dtype=[(name, each.dtype) for name, each in columns.items()])


def _are_columns(groups: Iterable[str]) -> bool:
    return not any("/" in name or name == "names" for name in groups)


def _is_ours(entry: object) -> bool:
    return isinstance(entry, Mapping) and entry.get("params", {}).get("method") == METHOD


def _fields(tables: dict[str, pd.DataFrame]) -> dict[str, Array | pd.DataFrame]:
    """scanpy wants lists of one length, and the null that it would skip can't be saved.

    So short lists end in a filler name, which scanpy drops when it joins in `pts`. A label with a slash can't
    be a saved column of `pts`; then a short list repeats its last gene, with a NaN score.
    """
    length, joinable = max(1, *map(len, tables.values())), _are_columns(tables)

    def names(table: pd.DataFrame) -> Array:
        if not len(table) and not joinable:
            return np.full(length, np.nan)
        filler = "(no gene)" if joinable else table["names"].iloc[-1]
        return np.array([*table["names"], *[filler] * (length - len(table))], dtype=object)

    def numbers(values: Array) -> Array:
        return np.concatenate([values, np.full(length - len(values), np.nan)]).astype(np.float32)

    columns = {"names": [names(table) for table in tables.values()]}
    for field in ("scores", "logfoldchanges"):
        columns[field] = [numbers(table[field].to_numpy()) for table in tables.values()]
    columns["pvals"] = columns["pvals_adj"] = [numbers(np.empty(0))] * len(tables)
    fields: dict[str, Array | pd.DataFrame] = {
        field: _records(dict(zip(tables, arrays, strict=True))) for field, arrays in columns.items()
    }
    if joinable:
        shares = pd.DataFrame({name: table.set_index("names")["pct_group"] for name, table in tables.items()})
        fields["pts"] = shares.set_axis(pd.Index(shares.index.tolist(), dtype=object)).astype(np.float32)
    return fields
