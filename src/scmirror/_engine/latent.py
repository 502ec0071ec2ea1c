"""Finds one half's clusters or pseudotime, by the method that the plan names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.cells import Cells
from .._latent import cluster, naming, pseudotime
from .._latent.embedding import Embedding, embed, whitened
from .._latent.neighbors import nearest
from .._types import Array
from .plan import CLUSTERINGS, LatentMethod, Plan
from .splits import Half
from .threads import single_threaded

FALLBACK = "kmeans fallback"


@dataclass(frozen=True)
class Latent:
    values: Array
    """Integer cluster codes, or a float pseudotime that is not finite for cells left out."""
    method: str

    @property
    def is_time(self) -> bool:
        return self.values.dtype.kind == "f"


class Finder:
    """Computes each step only if the method asks for it."""

    def __init__(self, cells: Cells, half: Half, plan: Plan, rng: np.random.Generator) -> None:
        self.cells, self.plan, self.rng = cells, plan, rng
        self.fitted, self.sample = half.sample, cells.subset(half.sample)
        self.n_clusters = 2 if plan.groups is None else naming.n_clusters(plan.groups.n_testable, len(self.sample))

    def find(self, method: LatentMethod) -> Latent:
        if callable(method):
            with single_threaded():
                hints = self._hints()
            return Latent(method(self.cells, self.rng, hints), "callable")
        with single_threaded():
            if method in CLUSTERINGS:
                return self._clusters(method)
            return Latent(self.scores[:, 0].astype(np.float64) if method == "pca" else self._diffusion(), method)

    @cached_property
    def embedding(self) -> Embedding:
        return embed(self.sample, self.plan.normalize, self.plan.n_pcs, self.rng, self.plan.covariance)

    @cached_property
    def scores(self) -> Array:
        """The PCs of all the half's cells."""
        scores = self.embedding.scores if self.sample is self.cells else self.embedding.project(self.cells)
        return whitened(scores) if self.plan.whiten else scores

    @cached_property
    def earliness(self) -> Array | None:
        """How close each cell is to the root; None without a root, or if this half shows nothing of it."""
        root = self.plan.root
        if root is None:
            return None
        if root.earliness is not None:
            earliness = root.earliness[self.cells.rows]
        else:
            assert root.row is not None
            rows = np.union1d(self.sample.rows, [root.row])
            scores, landmark = self.embedding.project(Cells(self.cells.data, rows)), rows == root.row
            own = scores[np.isin(rows, self.sample.rows)]
            earliness = np.zeros(len(self.cells))
            earliness[self.fitted[nearest(own, min(5, len(own) // 2), scores[landmark])[0]]] = 1
        return earliness if np.ptp(earliness) > 0 else None

    def _hints(self) -> dict[str, int]:
        hints, root = {"n_clusters": self.n_clusters}, self.plan.root
        # A landmark that was not set aside may belong to the other half.
        if root is not None and root.row is None and self.earliness is not None:
            hints["iroot"] = pseudotime.root_cell(self.scores, self.earliness, self.plan.n_neighbors)
        return hints

    def _clusters(self, method: str) -> Latent:
        scores, labels = self.scores[self.fitted], None
        if method == "leiden":
            labels = cluster.leiden(scores, self.n_clusters, self.plan.n_neighbors, self.rng)
        if labels is None:
            labels, method = (
                cluster.kmeans(scores, self.n_clusters, self.rng),
                FALLBACK if method == "leiden" else method,
            )
        if self.sample is not self.cells:
            fitted, labels = labels, cluster.assign(scores, labels, self.scores)
            labels[self.fitted] = fitted
        return Latent(labels, method)

    def _diffusion(self) -> Array:
        if self.earliness is not None:
            root = pseudotime.root_cell(self.scores, self.earliness, self.plan.n_neighbors)
        elif self.plan.root is None:
            first = self.scores[:, 0]
            root = pseudotime.root_cell(self.scores, first <= np.quantile(first, 0.02), self.plan.n_neighbors)
        else:
            return np.zeros(len(self.cells))
        fitted = np.union1d(self.fitted, [root])
        time = pseudotime.diffusion_pseudotime(
            self.scores[fitted], int(np.searchsorted(fitted, root)), self.plan.n_neighbors
        )
        if len(fitted) == len(self.cells):
            return time
        extended = pseudotime.extend(self.scores[fitted], time, self.scores)
        extended[fitted] = time
        return extended
