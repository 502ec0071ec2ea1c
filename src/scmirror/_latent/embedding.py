"""Principal components fitted to some cells, and applied to any."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from .._base.types import Array
from .._data.blocks import DENSE_ROWS, Block
from .._data.cells import Cells
from .._data.matrix import Parts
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
    origin: Array | float = 0.0
    """Added to the scores of cells that are placed."""

    def project(self, cells: Cells) -> Array:
        """Scores of other cells, with their own batches and covariates removed."""
        return cells.nuisance.remove(np.vstack(cells.serve([self.placing(cells)])[0]))

    def placing(self, cells: Cells) -> Parts:
        """The request for any cells' scores. Batches and covariates are not removed."""
        read, loadings, origin = self.features.reader(cells), self.loadings, self.origin

        def place(block: Block) -> Array:
            return np.vstack([product(values, loadings) for _, values in read(block)]) + origin

        return Parts(cells.rows, place, in_place=self.features.reads_in_place)


def product(dense: Array, loadings: Array) -> Array:
    """BLAS rounds by the shape of its input. With one shape, a cell's scores don't depend on where blocks end."""
    if len(dense) == DENSE_ROWS:
        return dense @ loadings
    padded = np.zeros((DENSE_ROWS, dense.shape[1]), dense.dtype)
    padded[: len(dense)] = dense
    return (padded @ loadings)[: len(dense)]


def embed(
    cells: Cells,
    chosen: Features,
    n_pcs: int,
    rng: np.random.Generator,
    covariance: Array | None = None,
    depth: int = EXACT_DEPTH,
    *,
    tempered: bool = True,
    stops_early: bool = False,
) -> Embedding:
    """Fit the PCs of the chosen genes, after whitening by their known `covariance`. The cells are in memory.

    If `tempered`, the genes whose Pearson residuals vary most count for less.
    """
    genes, features = chosen.genes, chosen.of(cells)
    axes_of = partial(principal_axes, n_pcs=n_pcs, rng=rng, depth=depth, stops_early=stops_early)
    if cells.nuisance.rank == 1:  # in place and by BLAS, which saves a tenth of the time
        features -= np.full(len(features), 1 / len(features), np.float32) @ features
    else:
        features = cells.nuisance.remove(features)
    if tempered and covariance is None and chosen.normalize == "pearson_residuals":
        # Or each abundant gene that varies much would be a PC by itself. Full scaling would drown a small type's genes.
        variances = np.einsum("ij,ij->j", features, features) / len(features)
        weights = np.maximum(1, variances) ** np.float32(-1 / 4)
        features *= weights
        axes = axes_of(features)
        return Embedding(chosen, weights[:, None] * axes, features @ axes)
    if covariance is None:
        loadings = axes_of(features)
    else:
        # Any square root of the covariance gives the same PCs; Cholesky's is the cheapest.
        root = np.linalg.cholesky(covariance[np.ix_(genes, genes)]).astype(np.float32)
        axes = axes_of(linalg.solve_triangular(root, features.T, lower=True).T)
        loadings = linalg.solve_triangular(root.T, axes)
    return Embedding(chosen, loadings, features @ loadings)


def whitened(scores: Array) -> Array:
    """Give each PC unit variance, and drop those that hold only rounding error."""
    spread = scores.std(0)
    real = spread > _NEGLIGIBLE_SPREAD * spread.max()
    return scores[:, real] / spread[real] if real.any() else scores
