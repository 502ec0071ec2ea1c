"""Labels with clusters joined: those that are the same, or by a cut of the tree."""

from typing import get_args

import pandas as pd
from anndata import AnnData

from .._base.checks import check_choice
from .._base.frames import frame
from .._base.types import Level
from .._result.joined import joined_labels, joined_names, type_names
from .._result.keys import DEFAULT_KEY
from .._result.view import View


def merged_labels(
    adata: AnnData,
    n_clusters: int | None = None,
    *,
    level: Level = "states",
    gradients: bool = False,
    key: str = DEFAULT_KEY,
) -> pd.Series:
    """Merge your clusters into states or into types.

    *States* merge the clusters that do not differ reproducibly. A cluster whose verdict is ``"undecided"`` stays a
    state of its own. *Types* join states that touch and that no gene tells well apart. Each state lies within one
    type. See :doc:`/clusters`.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby``.
    n_clusters
        Cut the tree into this many clusters instead, from 1 to the number of labels, whatever the verdicts.
        The cuts are nested.
    level
        ``"states"`` or ``"types"``.
    gradients
        ``True`` is another spelling of ``level="types"``. A result from before version 0.4 keeps its own meaning of
        it: all clusters that touch are joined.
    key
        The ``key_added`` of the run.

    Returns
    -------
    A categorical label per cell. A joined cluster is named after its parts, as in ``"2+5"``; a type has its name in
    ``obs["mds_de_types"]``, if you gave it one.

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
    check_choice("level", level, get_args(Level))
    if n_clusters is not None and (gradients or level == "types"):
        raise ValueError(
            f"n_clusters and {'gradients' if gradients else 'level'} both say how far to merge. Pass one of them."
        )
    view = View.of(adata, key, needs_cells=True)
    tree_cut = None if n_clusters is None else view.tree().cut(n_clusters)
    if (clusters := view.result.evidence.clusters) is None:
        raise ValueError("Merging needs a map of the clusters. Run scm.tl.mds_de(adata, groupby) first.")
    column = "merged_with_gradients" if gradients else "type" if level == "types" else "merged"
    if column not in clusters:
        raise ValueError(
            "This result is from before scmirror 0.4, so it has no types. Run scm.tl.mds_de(adata, groupby) again."
        )
    codes = dict(zip(clusters["group"], clusters[column] if tree_cut is None else tree_cut, strict=True))

    labels = view.labels()
    # A label that the run did not see stays by itself.
    names = joined_names(list(labels.categories), [codes.get(label, label) for label in labels.categories])
    if column != "merged" and "type" in clusters:
        names |= type_names(clusters)
    joined = joined_labels(labels, names).remove_unused_categories()
    return pd.Series(joined, index=frame(adata, "obs").index, name=f"{view.label_column}_merged")
