"""Labels with clusters joined: those that are the same, or by a cut of the tree."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.cluster.hierarchy import DisjointSet

from .._base.types import Array
from .._reading.view import View
from .._request.tables import frame
from .._result.keys import DEFAULT_KEY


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
    view = View(adata, key, needs_cells=True)
    if n_clusters is not None and gradients:
        raise ValueError("n_clusters and gradients both say how far to merge. Pass one of them.")
    if n_clusters is not None:
        labels, sets = _sets(view, view.tree().cut(n_clusters))
    elif view.result.evidence.clusters is not None:
        labels, sets = _sets(view, view.cluster_map()[0]["merged_with_gradients" if gradients else "merged"].to_numpy())
    else:
        labels, sets = _sets_of_format_1(view, gradients=gradients)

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


def _sets(view: View, codes: Array) -> tuple[pd.Categorical, DisjointSet]:
    labels, clusters = view.labels(), view.cluster_map()[0]
    sets = DisjointSet([*labels.categories, *clusters["group"]])
    for _, parts in clusters.groupby(codes)["group"]:
        for part in parts:
            sets.merge(parts.iloc[0], part)
    return labels, sets


def _sets_of_format_1(view: View, *, gradients: bool) -> tuple[pd.Categorical, DisjointSet]:
    """Such a result has no map. Each cluster is joined to its reference, if that comparison was unsupported."""
    result = view.result
    if result.params["groupby"] is None or result.params["reference"] == "rest":
        raise ValueError("Merging needs a map of the clusters. Run scm.tl.mds_de(adata, groupby) first.")
    labels, verdicts = view.labels(), ["unsupported", "gradient"] if gradients else ["unsupported"]
    join = (
        result.outcome.summary["verdict"].isin(verdicts).to_numpy() & result.evidence.comparisons["tested"].to_numpy()
    )
    sets = DisjointSet([*labels.categories, *result.groups, *result.references])
    for index in np.flatnonzero(join):
        sets.merge(result.groups[index], result.references[index])
    return labels, sets
