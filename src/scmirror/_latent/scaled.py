"""PCs of log values, close to the embedding in which most users draw their clusters."""

from dataclasses import dataclass

import numpy as np

from .._base.compiled import compiled
from .._base.types import Array
from .._data.blocks import Block
from .._data.cells import Cells
from .._data.kernels import PC_BATCH, gather_logs, project_logs
from .._data.matrix import Parts
from .features import THETA, variable_genes
from .pca import QUICK_DEPTH, principal_axes

SCALED_LOG = "scaled_log1p"
# By judgement: so many cells give the drift.
_CELLS_FOR_SLOPES = 150
# Keeps a gene that doesn't vary from dividing by 0.
_LEAST_VARIANCE = np.float32(1e-8)


@dataclass(frozen=True)
class ScaledEmbedding:
    genes: Array
    target_sum: float
    loadings: Array
    """With columns of zeros up to the kernel's width."""
    origin: Array
    """The scores of a cell with no counts."""
    drift: Array
    """How far the scores move for a unit of log total, though no gene differs: shallow cells have more zeros."""

    @classmethod
    def fit(cls, cells: Cells, n_genes: int, n_pcs: int, rng: np.random.Generator) -> tuple["ScaledEmbedding", Array]:
        """Also returns the scores of the cells, which are in memory, as `placing` would."""
        genes, target_sum = variable_genes(cells, "pearson_residuals", THETA, n_genes), float(np.median(cells.totals))
        values, factors = np.zeros((len(cells), len(genes)), np.float32), target_sum / cells.totals
        cells.parts(
            lambda block: gather_logs(*block.entries, block.columns(genes), factors[block.place], values[block.place])
        )
        slopes = _slopes(values, factors, 1 + len(cells) // _CELLS_FOR_SLOPES)
        means, weights = _centre_and_scale(values)
        adjusted = cells.nuisance.remove(values) if cells.nuisance.rank > 1 else values
        axes = principal_axes(adjusted, n_pcs, rng, QUICK_DEPTH)
        loadings = np.zeros((len(genes), axes.shape[1] + -axes.shape[1] % PC_BATCH), np.float32)
        loadings[:, : axes.shape[1]] = weights[:, None] * axes
        return cls(genes, target_sum, loadings, -(means * weights) @ axes, (slopes * weights) @ axes), values @ axes

    def placing(self, cells: Cells) -> Parts:
        """The request for any cells' scores. Batches and covariates are not removed."""
        factors = self.target_sum / cells.totals

        def place(block: Block) -> Array:
            scores = np.zeros((len(block.rows), self.loadings.shape[1]), np.float32)
            project_logs(*block.entries, block.columns(self.genes), factors[block.place], self.loadings, scores)
            return scores[:, : len(self.origin)] + self.origin

        return Parts(cells.rows, place)


@compiled
def _slopes(logs: Array, factors: Array, stride: int) -> Array:
    """What each gene's mean log value would lose if each count were lost with a small chance, per unit of that chance.

    A regression on the totals would also remove a type that has more counts than another.
    """
    slopes, n_cells = np.zeros(logs.shape[1], np.float32), (len(logs) + stride - 1) // stride
    for i in range(0, len(logs), stride):
        factor = np.float32(factors[i])
        for j in range(logs.shape[1]):
            if logs[i, j] > 0:
                plus_one = np.exp(logs[i, j])
                one_less = np.log(max(np.float32(1), plus_one - factor))
                slopes[j] += (plus_one - 1) * ((logs[i, j] - one_less) / factor - 1 / plus_one) / n_cells
    return slopes


@compiled
def _centre_and_scale(values: Array) -> tuple[Array, Array]:
    """In place, by the root of the standard deviation: full scaling drowns a small type's genes in noise."""
    n, n_genes = values.shape
    means, weights = np.zeros(n_genes, np.float32), np.zeros(n_genes, np.float32)
    for i in range(n):
        for j in range(n_genes):
            means[j] += values[i, j]
    for j in range(n_genes):
        means[j] /= n
    for i in range(n):
        for j in range(n_genes):
            weights[j] += (values[i, j] - means[j]) ** 2
    for j in range(n_genes):
        weights[j] = 1 / np.sqrt(np.sqrt(weights[j] / n + _LEAST_VARIANCE))
    for i in range(n):
        for j in range(n_genes):
            values[i, j] = (values[i, j] - means[j]) * weights[j]
    return means, weights
