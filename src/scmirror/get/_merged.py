"""Labels with the clusters joined that the halves can't tell apart."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.cluster.hierarchy import DisjointSet

from .._keys import DEFAULT_KEY
from .._tables import frame
from .._view import View


def merged_labels(adata: AnnData, *, gradients: bool = False, key: str = DEFAULT_KEY) -> pd.Series:
    """Your labels, with each cluster joined to its reference where that comparison is unsupported.

    A comparison that could not be tested, as for a cluster that is too small, joins nothing. Each cluster
    met only its nearest, so run again on the new labels until nothing more is joined.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with ``groupby`` and ``reference="nearest"``, or a named reference.
    gradients
        Also join the pairs that differ in genes but show no gap.
    key
        The ``key_added`` of the run.

    Returns
    -------
    A categorical label per cell. A joined cluster is named after its parts, as in ``"2+5"``.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=600, n_genes=500, n_markers=50, effect=0.8)
    >>> adata.obs["cluster"] = np.where(adata.obs["group"] == "0", "a", np.resize(["b", "c"], 600))
    >>> scm.tl.mds_de(adata, "cluster", reference="nearest")
    >>> scm.get.merged_labels(adata).cat.categories.tolist()
    ['a', 'b+c']
    """
    view = View(adata, key)
    result = view.result
    if result.mode != "groupby" or result.params["reference"] == "rest":
        raise ValueError(
            "Merging needs pairs of clusters. Run scm.tl.mds_de(adata, groupby, reference='nearest') first."
        )
    labels, compared = view.labels(), [*result.groups, *result.references]
    verdicts = ["unsupported", "gradient"] if gradients else ["unsupported"]
    join = (
        result.outcome.summary["verdict"].isin(verdicts).to_numpy() & result.evidence.comparisons["tested"].to_numpy()
    )
    sets = DisjointSet([*labels.categories, *compared])
    for index in np.flatnonzero(join):
        sets.merge(result.groups[index], result.references[index])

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
