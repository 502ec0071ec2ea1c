"""PCs of scaled log values, the embedding in which most users draw their clusters. It stays sparse when it projects."""

from dataclasses import dataclass

import numpy as np

from .._data.blocks import Block
from .._data.cells import Cells
from .._data.kernels import project_logged, to_logged
from .._data.matrix import Parts
from .._types import Array
from .features import THETA, variable_genes
from .pca import principal_axes

SCALED_LOG = "scaled_log1p"
# In standard deviations, as in scanpy's and Seurat's tutorials.
_CLIP = 10.0
# As a share of the mean square: below this, scaling would blow up float32's rounding.
_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class ScaledEmbedding:
    genes: Array
    depth: float
    means: Array
    spreads: Array
    loadings: Array
    scores: Array
    """Of the cells that it was fitted to."""

    @classmethod
    def fit(cls, cells: Cells, n_pcs: int, rng: np.random.Generator, depth_of_search: int) -> "ScaledEmbedding":
        """The cells are in memory."""
        genes, depth = variable_genes(cells, "pearson_residuals", THETA), float(np.median(cells.totals))
        values, factors = np.empty((len(cells), len(genes)), np.float32), depth / cells.totals
        sums = np.zeros((2, len(genes)))

        def fill(block: Block) -> None:
            to_logged(*block.entries, block.columns(genes), factors[block.place], values[block.place], sums)

        cells.parts(fill)
        means, squares = sums / len(cells)
        spreads = np.sqrt(np.maximum(squares - means**2, _LEAST_VARIANCE * squares)).astype(np.float32)
        means = (means / spreads).astype(np.float32)
        values /= spreads
        values = cells.nuisance.remove(np.minimum(values, means + np.float32(_CLIP), out=values))
        loadings = np.ascontiguousarray(principal_axes(values, n_pcs, rng, depth_of_search))
        return cls(genes, depth, means, spreads, loadings, values @ loadings)

    def placing(self, cells: Cells) -> Parts:
        """The request for each cell's scores, then its features' sum of squares. Batches are not removed."""
        factors, of_zeros = self.depth / cells.totals, np.append(-self.means @ self.loadings, self.means @ self.means)

        def place(block: Block) -> Array:
            out, scaling = np.zeros((len(block.rows), len(of_zeros)), np.float32), (self.means, self.spreads, _CLIP)
            project_logged(
                *block.entries, block.columns(self.genes), factors[block.place], *scaling, self.loadings, out
            )
            return out + of_zeros

        return Parts(cells.rows, place)
