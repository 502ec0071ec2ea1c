"""The stored tree of the clusters: its cuts, its genes, and its layout."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import dendrogram

from .._base.types import Array
from .record import Evidence


@dataclass(frozen=True)
class StoredTree:
    """Nodes are the clusters, and then the joins from the closest to the root."""

    names: list[str]
    joins: pd.DataFrame
    children: Array
    leaves: list[list[int]]
    """Of each node, from left to right."""
    n_cells: Array
    """Of each node."""
    qvalues: Array
    scores: Array
    distances: Array

    @classmethod
    def of(cls, evidence: Evidence) -> "StoredTree":
        clusters, joins = evidence.clusters, evidence.joins
        arrays = evidence.join_qvalues, evidence.join_scores, evidence.distances
        assert clusters is not None
        assert joins is not None
        children, leaves = joins[["left", "right"]].to_numpy(int), [[each] for each in range(len(clusters))]
        for left, right in children:
            leaves.append(leaves[left] + leaves[right])
        sizes = clusters["n_cells"].to_numpy()
        n_cells = np.array([sizes[own].sum() for own in leaves])
        return cls(
            [str(each) for each in clusters["group"]], joins, children, leaves, n_cells, *map(np.asarray, arrays)
        )

    def cut(self, n_clusters: Any) -> Array:
        """A code for each cluster."""
        n = len(self.names)
        if isinstance(n_clusters, bool) or not isinstance(n_clusters, Integral) or not 1 <= int(n_clusters) <= n:
            raise ValueError(
                f"n_clusters must be a whole number from 1 to {n}, the number of labels; got {n_clusters!r}. "
                "For more clusters, run again on finer labels."
            )
        codes = np.arange(n)
        for node in range(n, 2 * n - int(n_clusters)):
            codes[self.leaves[node]] = node
        return codes

    def genes(self, join: int, fdr: float) -> tuple[Array, Array]:
        """The selected genes that are higher on the left, and on the right, each best first."""
        selected, scores = np.flatnonzero(self.qvalues[join] <= np.float32(fdr)), self.scores[join]
        selected = selected[np.argsort(-np.abs(scores[selected]), kind="stable")]
        lower = np.signbit(scores[selected])
        return selected[~lower], selected[lower]

    def heights(self) -> Array:
        """Of the joins. They rise, though a merge comes before a closer join that is none."""
        distances, merges = self.joins["distance"].to_numpy(float), (self.joins["verdict"] == "unsupported").to_numpy()
        lowest = distances[~merges].min(initial=np.inf)
        return np.where(merges, distances * min(1, lowest / max(distances[merges].max(initial=0), 1e-12)), distances)

    def for_scanpy(self, groupby: str, categories: list[str]) -> dict[str, Any]:
        """What `scanpy.tl.dendrogram` stores, for two or more of the clusters in any order."""
        places = [self.names.index(each) for each in categories]
        nodes: list[int | None] = [categories.index(each) if each in categories else None for each in self.names]
        sizes, rows = [1] * len(places), list[tuple[int, int, float, int]]()
        for (left, right), height in zip(self.children, self.heights(), strict=True):
            first, second = nodes[left], nodes[right]
            if first is None or second is None:
                nodes.append(second if first is None else first)
                continue
            nodes.append(len(sizes))
            sizes.append(sizes[first] + sizes[second])
            rows.append((first, second, height, sizes[-1]))
        linkage = np.array(rows, np.float64)
        drawn = dendrogram(linkage, labels=categories, no_plot=True)
        return {
            "linkage": linkage,
            "groupby": [groupby],
            "use_rep": "scmirror",
            "cor_method": "cosine",
            "linkage_method": "average",
            "categories_ordered": drawn["ivl"],
            "categories_idx_ordered": drawn["leaves"],
            "dendrogram_info": drawn,
            "correlation_matrix": 1 - self.distances[np.ix_(places, places)].astype(np.float64) ** 2 / 2,
        }
