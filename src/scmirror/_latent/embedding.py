"""Principal components fitted to some cells, and applied to any."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._data.cells import Cells
from .._types import Array
from .features import THETA, dense_features, fit_theta, residual_limit, variable_genes
from .pca import principal_axes


@dataclass(frozen=True)
class Embedding:
    genes: Array
    normalize: str
    theta: float
    clip: float
    loadings: Array
    scores: Array
    """Of the cells that it was fitted to."""

    def project(self, cells: Cells) -> Array:
        """Scores of other cells, with their own batches and covariates removed."""
        parts = dense_features(cells, self.genes, self.normalize, self.theta, self.clip)
        return cells.nuisance.remove(np.vstack([dense @ self.loadings for _, dense in parts]))


def embed(
    cells: Cells, normalize: str, n_pcs: int, rng: np.random.Generator, covariance: Array | None = None
) -> Embedding:
    """Fit the PCs of the variable genes, after whitening by their known `covariance` if there is one."""
    theta = fit_theta(cells) if normalize == "pearson_residuals" else THETA
    genes, clip = variable_genes(cells, normalize, theta), residual_limit(len(cells))
    features = np.empty((len(cells), len(genes)), np.float32)
    for place, dense in dense_features(cells, genes, normalize, theta, clip):
        features[place] = dense
    features = cells.nuisance.remove(features)
    if covariance is None:
        loadings = principal_axes(features, n_pcs, rng)
    else:
        # Any square root of the covariance gives the same PCs; Cholesky's is the cheapest.
        root = np.linalg.cholesky(covariance[np.ix_(genes, genes)]).astype(np.float32)
        axes = principal_axes(linalg.solve_triangular(root, features.T, lower=True).T, n_pcs, rng)
        loadings = linalg.solve_triangular(root.T, axes)
    return Embedding(genes, normalize, theta, clip, loadings, features @ loadings)


def whitened(scores: Array) -> Array:
    """Give each PC unit variance, and drop those that hold only rounding error."""
    spread = scores.std(0)
    real = spread > 1e-4 * spread.max()
    return scores[:, real] / spread[real] if real.any() else scores
