"""Principal components fitted to some cells, and applied to any."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._data.blocks import DENSE_ROWS, Block
from .._data.cells import Cells
from .._data.matrix import Parts
from .._types import Array
from .features import Features
from .pca import EXACT_DEPTH, principal_axes

# A PC this small beside the first holds only float32's rounding error.
_NEGLIGIBLE_SPREAD = 1e-4


@dataclass(frozen=True)
class Embedding:
    features: Features
    loadings: Array
    scores: Array
    """Of the cells that it was fitted to."""

    def project(self, cells: Cells) -> Array:
        """Scores of other cells, with their own batches and covariates removed."""
        read, loadings = self.features.reader(cells), self.loadings
        parts = cells.parts(lambda block: np.vstack([product(dense, loadings) for _, dense in read(block)]))
        return cells.nuisance.remove(np.vstack(parts))

    def placing(self, cells: Cells) -> Parts:
        """The request for each cell's scores, then its features' sum of squares. Batches are not removed."""
        read, loadings = self.features.reader(cells), self.loadings

        def place(block: Block) -> Array:
            return np.vstack(
                [np.column_stack([product(x, loadings), np.einsum("ij,ij->i", x, x)]) for _, x in read(block)]
            )

        return Parts(cells.rows, place)


def product(dense: Array, loadings: Array) -> Array:
    """BLAS rounds by the shape of its input. With one shape, a cell's scores don't depend on where blocks end."""
    missing = DENSE_ROWS - len(dense)
    return (np.pad(dense, ((0, missing), (0, 0))) @ loadings)[: len(dense)] if missing else dense @ loadings


def embed(
    cells: Cells,
    normalize: str,
    n_pcs: int,
    rng: np.random.Generator,
    covariance: Array | None = None,
    n_strata: int | None = None,
    depth: int = EXACT_DEPTH,
) -> Embedding:
    """Fit the PCs of the variable genes, after whitening by their known `covariance`. The cells are in memory.

    With `n_strata`, the number in the whole data set, the features are anchored to these cells.
    """
    chosen = Features.choose(cells, normalize)
    chosen = chosen if n_strata is None else chosen.anchored(cells, n_strata)
    genes, features = chosen.genes, cells.nuisance.remove(chosen.of(cells))
    if covariance is None:
        loadings = principal_axes(features, n_pcs, rng, depth)
    else:
        # Any square root of the covariance gives the same PCs; Cholesky's is the cheapest.
        root = np.linalg.cholesky(covariance[np.ix_(genes, genes)]).astype(np.float32)
        axes = principal_axes(linalg.solve_triangular(root, features.T, lower=True).T, n_pcs, rng, depth)
        loadings = linalg.solve_triangular(root.T, axes)
    return Embedding(chosen, loadings, features @ loadings)


def whitened(scores: Array) -> Array:
    """Give each PC unit variance, and drop those that hold only rounding error."""
    spread = scores.std(0)
    real = spread > _NEGLIGIBLE_SPREAD * spread.max()
    return scores[:, real] / spread[real] if real.any() else scores
