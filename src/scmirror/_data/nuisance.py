"""Batches and covariates: what the embedding and the statistics must not follow."""

from dataclasses import dataclass

import numpy as np

from .._base.cached import cached
from .._base.types import Array
from .blocks import Block
from .kernels import add_dense_rows

# Set on a simulated multiplicative covariate.
# A straight line would leave the curve of a multiplicative effect behind, and the halves would agree on that.
_DEGREE = 3
# Directions smaller than this are rounding error.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Nuisance:
    strata: Array
    """A code from 0 for each cell's combination of batch and categorical covariates."""
    numeric: Array
    """Orthogonal columns that span the numeric covariates within the strata."""

    @classmethod
    def of(cls, strata: Array, covariates: Array, terms: Array | None = None) -> "Nuisance":
        """Each covariate counts with its powers. The `terms` count as they are, and have a spread of about 1."""
        codes = dense_codes(strata)
        plain = cls(codes, np.empty((len(codes), 0)))
        if not covariates.size and terms is None:
            return plain
        varying = covariates[:, np.ptp(covariates, axis=0) > 0]
        if not varying.shape[1] and terms is None:
            return plain
        powers = _powers(varying)
        columns = powers / np.linalg.norm(powers, axis=0)
        if terms is not None:
            columns = np.hstack([columns, terms / np.sqrt(len(codes))])
        basis, sizes, _ = np.linalg.svd(plain.remove(columns), full_matrices=False)
        return cls(codes, basis[:, sizes > _NEGLIGIBLE] * np.sqrt(len(codes)))

    @cached
    def n_strata(self) -> int:
        return int(self.strata.max()) + 1

    @property
    def rank(self) -> int:
        return self.n_strata + self.numeric.shape[1]

    def within(self, keep: Array) -> tuple["Nuisance", Array]:
        """The nuisance of some of the cells, and the matrix that makes its numeric columns of these, once centred."""
        strata = self.strata[keep]
        plain = Nuisance(dense_codes(strata), np.empty((len(strata), 0)))
        if not self.numeric.size:
            return plain, np.empty((0, 0))
        basis, sizes, axes = np.linalg.svd(plain.remove(self.numeric[keep]), full_matrices=False)
        real, length = sizes > _NEGLIGIBLE * np.sqrt(len(keep)), np.sqrt(len(basis))
        return Nuisance(plain.strata, basis[:, real] * length), axes[real].T / sizes[real] * length

    def add_sums(self, out: Array, block: Block) -> None:
        """Add a block to the `sums` that `Adjustment` takes."""
        block.add_by_code(out, self.strata)
        if self.numeric.size:
            block.add_products(out[self.rank - self.numeric.shape[1] : self.rank], self.numeric)

    def remove(self, values: Array) -> Array:
        """Least-squares residuals of cells x columns."""
        if self.rank == 1:
            return values - values.mean(0, dtype=np.float64).astype(values.dtype)
        if not self.numeric.size:
            return values - means_by(self.strata, values).astype(values.dtype)[self.strata]
        return Adjustment(self, np.ones(len(values))).residual(values)


def dense_codes(codes: Array) -> Array:
    """The same groups in the same order, with no code unused."""
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]


def sum_by(codes: Array, values: Array, n_codes: int) -> Array:
    """Add up the rows of `values` that share a code."""
    if n_codes == 1:
        return values.sum(0, keepdims=True, dtype=np.float64)
    out = np.zeros((n_codes, values.shape[1]))
    add_dense_rows(np.ascontiguousarray(codes, np.int64), np.ascontiguousarray(values, _exact(values)), out)
    return out


def _exact(values: Array) -> type:
    """Two types, as the loop is compiled for each."""
    return np.float32 if values.dtype == np.float32 else np.float64


def means_by(codes: Array, values: Array, n_codes: int = 0) -> Array:
    """Codes x columns; zeros for a code that no cell has."""
    sizes = np.maximum(1, np.bincount(codes, minlength=n_codes))
    return (sum_by(codes, values, len(sizes)) / sizes[:, None]).astype(values.dtype)


class Adjustment:
    """Weighted least squares on the nuisance, arranged so that genes enter through their sums alone.

    `sums` below is rank x genes: each gene's sum in every stratum, then its products with the numeric columns.
    """

    def __init__(self, nuisance: Nuisance, weights: Array) -> None:
        self._strata, self._weights = nuisance.strata, weights[:, None]
        self._mass = np.bincount(nuisance.strata, weights)[:, None]
        self._numeric = nuisance.numeric
        if not self._numeric.size:
            return
        self._numeric_means = self._means(nuisance.numeric)
        self._numeric = nuisance.numeric - self._numeric_means[self._strata]
        self._inverse = np.linalg.inv(self._numeric.T @ (self._weights * self._numeric))

    def residual(self, columns: Array) -> Array:
        residual = columns - self._means(columns).astype(columns.dtype)[self._strata]
        if self._numeric.size:
            residual -= self._numeric.astype(columns.dtype) @ self._slopes(columns).astype(columns.dtype)
        return residual

    def expected(self, columns: Array, sums: Array) -> Array:
        """The genes' products with `columns` (columns x genes) that the nuisance alone accounts for."""
        if not self._numeric.size:
            return np.dot(self._means(columns).T, sums)
        by_stratum, by_numeric = self._split(sums)
        return self._means(columns).T @ by_stratum + self._slopes(columns).T @ by_numeric

    def explained(self, sums: Array) -> Array:
        """Each gene's sum of squares that the nuisance accounts for."""
        if not self._numeric.size:
            return (sums**2 / self._mass).sum(0)
        by_stratum, by_numeric = self._split(sums)
        return (by_stratum**2 / self._mass).sum(0) + (by_numeric * (self._inverse @ by_numeric)).sum(0)

    def _means(self, columns: Array) -> Array:
        return sum_by(self._strata, self._weights * columns, len(self._mass)) / self._mass

    def _slopes(self, columns: Array) -> Array:
        return self._inverse @ ((self._weights * self._numeric).T @ columns)

    def _split(self, sums: Array) -> tuple[Array, Array]:
        by_stratum = sums[: len(self._mass)]
        return by_stratum, sums[len(self._mass) :] - self._numeric_means.T @ by_stratum


def curve(shape: Array, slope: Array) -> Array:
    """The terms of a polynomial in `shape`, with a straight line in `slope` in place of its own."""
    line = _standard(slope[:, None])
    if not np.ptp(shape):
        return line
    powers = _powers(shape[:, None])
    straight = np.column_stack([np.ones(len(shape)), powers[:, 0]])
    return np.hstack([line, powers[:, 1:] - straight @ np.linalg.lstsq(straight, powers[:, 1:])[0]])


def _powers(columns: Array) -> Array:
    standard = _standard(columns)
    return np.hstack([standard**degree for degree in range(1, _DEGREE + 1)])


def _standard(columns: Array) -> Array:
    """A constant column becomes 0."""
    return (columns - columns.mean(0)) / np.where(np.ptp(columns, axis=0) > 0, columns.std(0), np.inf)
