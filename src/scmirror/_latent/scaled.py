"""PCs of scaled log values, the embedding in which most users draw their clusters."""

from dataclasses import dataclass

import numpy as np

from .._data.blocks import Block
from .._data.cells import Cells
from .._data.kernels import PC_BATCH, gather_logs, project_logs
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
        values, factors = np.zeros((len(cells), len(genes)), np.float32), depth / cells.totals
        cells.parts(
            lambda block: gather_logs(*block.entries, block.columns(genes), factors[block.place], values[block.place])
        )
        means = values.mean(0, dtype=np.float64).astype(np.float32)
        values -= means
        variances = np.einsum("ij,ij->j", values, values) / len(cells)
        spreads = np.sqrt(np.maximum(variances, _LEAST_VARIANCE * means**2) + np.finfo(np.float32).tiny)
        values *= 1 / spreads
        np.minimum(values, np.full(len(genes), _CLIP, np.float32), out=values)
        # The clipping hardly moves the means, so without batches the values are centred already.
        values = cells.nuisance.remove(values) if cells.nuisance.rank > 1 else values
        loadings = np.ascontiguousarray(principal_axes(values, n_pcs, rng, depth_of_search))
        return cls(genes, depth, means, spreads, loadings, values @ loadings)

    def placing(self, cells: Cells) -> Parts:
        """The request for each cell's scores, then its features' sum of squares. Batches are not removed."""
        factors, means, n_pcs = self.depth / cells.totals, self.means / self.spreads, self.loadings.shape[1]
        genes, of_zeros = self.genes, np.append(-means @ self.loadings, means @ means)
        scaling = np.column_stack([1 / self.spreads, means, means + np.float32(_CLIP)])
        loadings = np.pad(self.loadings, ((0, 0), (0, -n_pcs % PC_BATCH)))

        def place(block: Block) -> Array:
            scores, squares = (
                np.zeros((len(block.rows), loadings.shape[1]), np.float32),
                np.zeros(len(block.rows), np.float32),
            )
            project_logs(*block.entries, block.columns(genes), factors[block.place], scaling, loadings, scores, squares)
            return np.column_stack([scores[:, :n_pcs], squares]) + of_zeros

        return Parts(cells.rows, place)
