"""The stored tree of the clusters: its cuts, its genes, and its layout."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from .record import Evidence


@dataclass(frozen=True)
class Tree:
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
    def of(cls, evidence: Evidence) -> "Tree":
        clusters, joins = evidence.clusters, evidence.joins
        arrays = evidence.join_qvalues, evidence.join_scores, evidence.distances
        assert clusters is not None and joins is not None
        children, leaves = joins[["left", "right"]].to_numpy(int), [[each] for each in range(len(clusters))]
        for left, right in children:
            leaves.append(leaves[left] + leaves[right])
        sizes = clusters["n_cells"].to_numpy()
        n_cells = np.array([sizes[own].sum() for own in leaves])
        return cls([str(each) for each in clusters["group"]], joins, children, leaves, n_cells, *map(np.asarray, arrays))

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

    def linkage(self) -> Array:
        """In scipy's layout."""
        sizes = [len(each) for each in self.leaves[len(self.names) :]]
        return np.column_stack([self.children, self.heights(), sizes]).astype(np.float64)
