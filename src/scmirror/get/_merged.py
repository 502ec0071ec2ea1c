"""Labels with clusters joined: those that are the same, or by a cut of the tree."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.cluster.hierarchy import DisjointSet

from .._base.frames import frame
from .._result.keys import DEFAULT_KEY
from .._result.view import View


def merged_labels(
    adata: AnnData, n_clusters: int | None = None, *, gradients: bool = False, key: str = DEFAULT_KEY
) -> pd.Series:
    """Your labels, with the clusters joined that are the same.

    One call undoes any number of cuts. Clusters are the same if the halves mix them and even their best genes
    hardly tell them apart. A cluster whose verdict is ``"undecided"`` is never joined by default.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby``.
    n_clusters
        Cut the tree into this many clusters instead, from 1 to the number of labels, whatever the verdicts.
        The cuts are nested.
    gradients
        Also join clusters that differ in genes but touch, and unconfirmed ones that neither the halves nor a few
        genes set apart from a neighbour. That leaves the groups that gaps separate.
    key
        The ``key_added`` of the run.

    Returns
    -------
    A categorical label per cell. A joined cluster is named after its parts, as in ``"2+5"``.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=600, n_genes=500, n_markers=50, effect=0.8)
    >>> adata.obs["cluster"] = np.where(adata.obs["group"] == "0", "a", np.resize(["b", "c"], 600))
    >>> scm.tl.mds_de(adata, "cluster")
    >>> scm.get.merged_labels(adata).cat.categories.tolist()
    ['a', 'b+c']
    >>> scm.get.merged_labels(adata, n_clusters=1).cat.categories.tolist()
    ['a+b+c']
    """
    view = View.of(adata, key, needs_cells=True)
    if n_clusters is not None and gradients:
        raise ValueError("n_clusters and gradients both say how far to merge. Pass one of them.")
    tree_cut = None if n_clusters is None else view.tree().cut(n_clusters)
    if (clusters := view.result.evidence.clusters) is None:
        raise ValueError("Merging needs a map of the clusters. Run scm.tl.mds_de(adata, groupby) first.")
    codes = clusters["merged_with_gradients" if gradients else "merged"].to_numpy() if tree_cut is None else tree_cut
    labels = view.labels()
    sets = DisjointSet([*labels.categories, *clusters["group"]])
    for _, members in clusters.groupby(codes)["group"]:
        for member in members:
            sets.merge(members.iloc[0], member)

    names: dict[str, str] = {}
    for label in labels.categories:
        if sets[label] not in names:
            parts = [other for other in labels.categories if sets.connected(label, other)]
            name = "+".join(parts)
            while len(parts) > 1 and (name in labels.categories or name in names.values()):
                name += " (joined)"
            names[sets[label]] = name
    merged = pd.Index(list(names.values()), dtype=object)
    codes = np.append(merged.get_indexer([names[sets[label]] for label in labels.categories]), -1)[labels.codes]
    joined = pd.Categorical.from_codes(codes, merged).remove_unused_categories()
    return pd.Series(joined, index=frame(adata, "obs").index, name=f"{view.label_column}_merged")
