"""Principal components fitted to some cells, and applied to any."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._data.cells import Cells
from .._types import Array
from .features import dense_features
from .pca import principal_axes


@dataclass(frozen=True)
class Embedding:
    genes: Array
    normalize: str
    clip: float
    loadings: Array
    scores: Array
    """Of the cells that it was fitted to."""

    def project(self, cells: Cells) -> Array:
        """Scores of other cells, with their own batches and covariates removed."""
        parts = dense_features(cells, self.genes, self.normalize, self.clip)
        return cells.nuisance.remove(np.vstack([dense @ self.loadings for _, dense in parts]))


def embed(
    cells: Cells, genes: Array, normalize: str, n_pcs: int, rng: np.random.Generator, covariance: Array | None = None
) -> Embedding:
    """Fit the PCs of `genes`, after whitening by their known `covariance` if there is one."""
    clip = float(np.sqrt(len(cells)))
    features = np.empty((len(cells), len(genes)), np.float32)
    for place, dense in dense_features(cells, genes, normalize, clip):
        features[place] = dense
    features = cells.nuisance.remove(features)
    if covariance is None:
        loadings = principal_axes(features, n_pcs, rng)
    else:
        # Any square root of the covariance gives the same PCs; Cholesky's is the cheapest.
        root = np.linalg.cholesky(covariance[np.ix_(genes, genes)]).astype(np.float32)
        axes = principal_axes(linalg.solve_triangular(root, features.T, lower=True).T, n_pcs, rng)
        loadings = linalg.solve_triangular(root.T, axes)
    return Embedding(genes, normalize, clip, loadings, features @ loadings)


def whitened(scores: Array) -> Array:
    """Give each PC unit variance, and drop those that hold only rounding error."""
    spread = scores.std(0)
    real = spread > 1e-4 * spread.max()
    return scores[:, real] / spread[real] if real.any() else scores
