"""The sums from which linear and score tests are built."""

from dataclasses import dataclass

import numpy as np

from .._base.cached import cached
from .._base.types import Array
from .blocks import Block
from .cells import Cells, Transform
from .nuisance import Adjustment, Nuisance

# A residual this small beside the sum of squares is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Moments:
    """Sums of a weighted regression of `value / weight` on the nuisance, for every gene."""

    by_nuisance: Array
    by_term: Array
    total: Array
    residual_squares: Array
    """Zero for a gene that does not vary."""
    degrees_of_freedom: int

    @classmethod
    def of(
        cls, nuisance: Nuisance, weights: Array, n_cells: int, by_nuisance: Array, by_term: Array, squares: Array
    ) -> "Moments":
        residual = squares - Adjustment(nuisance, weights).explained(by_nuisance)
        residual[residual <= _ROUNDING * squares] = 0
        return cls(by_nuisance, by_term, by_nuisance[: nuisance.n_strata].sum(0), residual, n_cells - nuisance.rank)

    @cached
    def variance(self) -> Array:
        return self.residual_squares / max(1, self.degrees_of_freedom)


def moments(cells: Cells, terms: Array, weights: Array, transform: Transform | None = None) -> Moments:
    nuisance, inverse_weights = cells.nuisance, 1 / weights

    def add(out: Array, block: Block) -> None:
        nuisance.add_sums(out, block)
        block.add_products(out[nuisance.rank : -1], terms)
        block.add_by_code(out[-1:], None, inverse_weights, power=2)

    sums = cells.sums(nuisance.rank + terms.shape[1] + 1, add, transform)
    return Moments.of(nuisance, weights, len(cells), sums[: nuisance.rank], sums[nuisance.rank : -1], sums[-1])


class Scores:
    """Scores of the terms, adjusted for the nuisance, in coordinates where they are uncorrelated."""

    def __init__(self, nuisance: Nuisance, terms: Array, weights: Array) -> None:
        self._terms, self._adjustment = terms, Adjustment(nuisance, weights)
        residual = self._adjustment.residual(terms)
        # Triangular, so that the first coordinate stays the first term.
        squares = residual.T @ (weights[:, None] * residual)
        self.whitening = squares**-0.5 if len(squares) == 1 else np.linalg.inv(np.linalg.cholesky(squares))
        self.unit_terms = residual @ self.whitening.T

    def of(self, by_term: Array, by_nuisance: Array) -> Array:
        """Terms x genes; under the null each has the gene's variance."""
        return np.dot(self.whitening, by_term - self._adjustment.expected(self._terms, by_nuisance))


def divide(numerator: Array, denominator: Array) -> Array:
    """The ratio, and 0 where the denominator is not positive."""
    result = np.zeros(np.broadcast_shapes(numerator.shape, denominator.shape))
    return np.divide(numerator, denominator, out=result, where=denominator > 0)
