"""The sums from which linear and score tests are built: one pass over the cells for all comparisons."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .cells import Cells, Transform
from .nuisance import Adjustment


@dataclass(frozen=True)
class Moments:
    """Sums of a weighted regression of `value / weight` on the nuisance, for every gene."""

    by_nuisance: Array
    by_term: Array
    residual_squares: Array
    """Zero for a gene that does not vary."""
    degrees_of_freedom: int

    @property
    def variance(self) -> Array:
        return self.residual_squares / max(1, self.degrees_of_freedom)


def moments(cells: Cells, terms: Array, weights: Array, transform: Transform | None = None) -> Moments:
    by_nuisance = np.zeros((cells.nuisance.rank, cells.n_genes)) if transform else cells.nuisance_sums()
    by_term, squares = np.zeros((terms.shape[1], cells.n_genes)), np.zeros((1, cells.n_genes))
    inverse_weights = 1 / weights
    for block in cells.blocks(transform):
        if transform:
            cells.add_nuisance_sums(by_nuisance, block)
        block.add_products(by_term, terms)
        block.add_by_code(squares, None, inverse_weights, power=2)
    residual = squares[0] - Adjustment(cells.nuisance, weights).explained(by_nuisance)
    residual[residual <= 1e-12 * squares[0]] = 0
    return Moments(by_nuisance, by_term, residual, len(cells) - cells.nuisance.rank)


class Scores:
    """Scores of the terms, adjusted for the nuisance, in coordinates where they are uncorrelated."""

    def __init__(self, cells: Cells, terms: Array, weights: Array) -> None:
        self._terms, self._adjustment = terms, Adjustment(cells.nuisance, weights)
        residual = self._adjustment.residual(terms)
        # Triangular, so that the first coordinate stays the first term.
        self.whitening = np.linalg.inv(np.linalg.cholesky(residual.T @ (weights[:, None] * residual)))
        self.unit_terms = residual @ self.whitening.T

    def of(self, by_term: Array, by_nuisance: Array) -> Array:
        """Terms x genes; under the null each has the gene's variance."""
        return self.whitening @ (by_term - self._adjustment.expected(self._terms, by_nuisance))


def divide(numerator: Array, denominator: Array) -> Array:
    """The ratio, and 0 where the denominator is not positive."""
    result = np.zeros(np.broadcast_shapes(numerator.shape, denominator.shape))
    return np.divide(numerator, denominator, out=result, where=denominator > 0)
