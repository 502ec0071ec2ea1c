"""The selected genes, where scanpy's marker tools look for them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from anndata import AnnData

from .._checks import check_key, listing
from .._keys import DEFAULT_KEY
from .._result import store
from .._types import Array
from .._view import View

METHOD = "scmirror"


def to_rank_genes_groups(
    adata: AnnData, *, key: str = DEFAULT_KEY, key_added: str = "rank_genes_groups", overwrite: bool = False
) -> None:
    """Lay out each group's selected genes for :func:`scanpy.get.rank_genes_groups_df` and scanpy's marker plots.

    Genes that are higher in the group come first, best first, then those that are lower. The method has no
    p-values, so those fields are NaN. :doc:`/scanpy` lists what works with it.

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
    view = View(adata, key)
    if view.label_column is None:
        raise ValueError("scanpy's marker tools need groups. For a pseudotime use scm.pl.trends or scm.get.markers.")
    if key_added == key or (key_added in adata.uns and not overwrite and not _is_ours(adata.uns[key_added])):
        raise ValueError(f"adata.uns[{key_added!r}] holds another result. Pass another key_added, or overwrite=True.")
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
    if "" in tables:
        raise ValueError("scanpy's layout can't hold a group whose name is empty. Rename it, and run mds_de again.")

    reference = view.result.params["reference"]
    params = {"groupby": view.label_column, "reference": str(reference), "method": METHOD, "use_raw": False}
    store.make_actual(adata)
    adata.uns[key_added] = {"params": params | {"layer": view.result.params["layer"]}, **_fields(tables)}


def _is_ours(entry: object) -> bool:
    return isinstance(entry, Mapping) and entry.get("params", {}).get("method") == METHOD


def _fields(tables: dict[str, pd.DataFrame]) -> dict[str, Array | pd.DataFrame]:
    """scanpy wants lists of one length, and the null that it would skip can't be saved.

    So short lists end in a filler name, which scanpy drops when it joins in `pts`. A label with a slash can't
    be a saved column of `pts`; then a short list repeats its last gene, with a NaN score.
    """
    length, joinable = max(1, *map(len, tables.values())), not any("/" in name or name == "names" for name in tables)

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
        field: np.rec.fromarrays(
            arrays, dtype=[(name, array.dtype) for name, array in zip(tables, arrays, strict=True)]
        )
        for field, arrays in columns.items()
    }
    if joinable:
        shares = pd.DataFrame({name: table.set_index("names")["pct_group"] for name, table in tables.items()})
        fields["pts"] = shares.set_axis(pd.Index(shares.index.tolist(), dtype=object)).astype(np.float32)
    return fields
