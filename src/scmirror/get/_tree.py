"""The tree of the clusters as a table."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import check_count
from .._result.keys import DEFAULT_KEY
from .._result.view import View


def cluster_tree(
    adata: AnnData, *, n_genes: int | None = None, key: str = DEFAULT_KEY, gene_symbols: str | None = None
) -> pd.DataFrame:
    """A row per join of the clusters' tree, from the closest to the root, with the genes that tell its sides apart.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby``, or :func:`~scmirror.tl.find_clusters`.
    n_genes
        At most this many markers for each side; all that are selected by default.
    key
        The ``key_added`` of the run.
    gene_symbols
        A column of ``var`` to take the names from.

    Returns
    -------
    The columns ``left`` and ``right``, which are lists of clusters, ``n_cells``, ``verdict``, ``reason``,
    ``separability``, ``n_selected``, and ``left_markers`` and ``right_markers``, which are lists of genes, best
    first: see :doc:`/format`.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=600, n_genes=500, n_markers=50, effect=0.8)
    >>> adata.obs["cluster"] = np.where(adata.obs["group"] == "0", "a", np.resize(["b", "c"], 600))
    >>> scm.tl.mds_de(adata, "cluster")
    >>> scm.get.cluster_tree(adata)["verdict"].tolist()
    ['unsupported', 'distinct']
    """
    if n_genes is not None:
        check_count("n_genes", n_genes, 1)
    view = View.of(adata, key, gene_symbols)
    tree, n = view.tree(), len(view.tree().names)
    genes = [tree.genes(join, view.result.params["fdr"]) for join in range(n - 1)]
    table: dict[str, object] = {}
    for name, nodes in zip(("left", "right"), tree.children.T, strict=True):
        table[name] = [[tree.names[leaf] for leaf in sorted(tree.leaves[node])] for node in nodes]
    table["n_cells"] = tree.n_cells[n:]
    table |= {name: tree.joins[name].tolist() for name in ("verdict", "reason", "separability")}
    table["n_selected"] = [len(left) + len(right) for left, right in genes]
    for side, name in enumerate(("left_markers", "right_markers")):
        table[name] = [view.names[each[side][view.columns[each[side]] >= 0]][:n_genes].tolist() for each in genes]
    kinds = dict.fromkeys(("left", "right", "left_markers", "right_markers"), object) | {"n_selected": np.int64}
    # A table with no rows has the same types as any other.
    return pd.DataFrame(table).astype(kinds | {"verdict": str, "reason": str})
