"""Wald tests of Poisson and negative binomial regressions, by Fisher scoring of all genes at once.

The log mean is `log(size factor) + intercept of the stratum + columns @ slopes`; the tested term is the
first column. The negative binomial's dispersion is a moment estimate about the Poisson fit. Where the
slope has no finite estimate, as for a gene absent from one group, Wald's statistic collapses to 0, so
the score test stands in.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from .._base.types import Array
from .._data.blocks import Block, per_entry, with_values
from .._data.matrix import Sums
from .._data.moments import divide
from .._data.nuisance import sum_by
from .contrast import Contrast
from .score import score_test

# As in R's glm.
_MAX_ITERATIONS = 25
# In log mean; set so that z agrees with statsmodels within 0.005.
_TOLERANCE = 1e-3
# A slope that spans more than this in log mean is running off to infinity.
_MAX_SPAN = 40.0
# In log mean, by judgement: longer steps overshoot.
_MAX_STEP = 3.0
# Interpolation nodes, and more for each unit of log depth; set as `_TOLERANCE` was.
_N_NODES, _NODES_PER_UNIT = 10, 2
# So many means stay in the processor's cache.
_BLOCK_VALUES = 250_000


@dataclass(frozen=True)
class _Points:
    """Weighted stand-ins for the cells, in sums of smooth functions of the mean."""

    strata: Array
    columns: Array
    offsets: Array
    weights: Array


def wald_test(contrast: Contrast, *, overdispersed: bool) -> Array:
    model = _Model(contrast)
    z, converged = model.fit(None)
    if overdispersed:
        z, converged_again = model.fit(model.dispersion())
        converged &= converged_again
    statistic = score_test(contrast)
    statistic[model.genes[converged], 0] = z[converged]
    return statistic


class _Model:
    def __init__(self, contrast: Contrast) -> None:
        self.cells, moments = contrast.cells, contrast.moments
        self.strata, self.n_strata = self.cells.nuisance.strata, self.cells.nuisance.n_strata
        self.columns = np.hstack([contrast.terms, self.cells.nuisance.numeric])
        self.offsets = np.log(contrast.size_factors)
        self.points = _points(self.strata, self.columns, self.offsets)

        by_stratum, by_term = moments.by_nuisance[: self.n_strata], moments.by_term[0]
        total, term = by_stratum.sum(0), contrast.terms[:, 0]
        # All counts at one end of the term: the slope is infinite.
        margin = 1e-9 * total * np.ptp(term)
        finite = (by_term - total * term.min() > margin) & (total * term.max() - by_term > margin)
        fitted = np.flatnonzero(finite & (moments.variance > 0))
        self.genes, self.stratum_sums = contrast.genes[fitted], by_stratum[:, fitted]
        self.column_sums = np.vstack([by_term, moments.by_nuisance[self.n_strata :]])[:, fitted]
        exposure = np.bincount(self.strata, contrast.size_factors)[:, None]
        self.intercepts = np.log(np.maximum(self.stratum_sums, 1e-30) / exposure)
        self.slopes = np.zeros_like(self.column_sums)

    def fit(self, alpha: Array | None) -> tuple[Array, Array]:
        """Go on from the present coefficients; return Wald's z, and where the fit converged."""
        z, converged = np.zeros(len(self.genes)), np.zeros(len(self.genes), bool)
        spans = np.ptp(self.columns, axis=0)
        active = np.flatnonzero(spans @ np.abs(self.slopes) < _MAX_SPAN)
        for _ in range(_MAX_ITERATIONS):
            if not len(active):
                break
            stratum_sums, column_sums = self._observed(active, alpha)
            change = np.zeros(len(active))
            for part, means in self._means(active):
                genes = active[part]
                weights = means if alpha is None else means / (1 + alpha[genes] * means)
                intercepts, slopes, error = self._step(weights, stratum_sums[:, part], column_sums[:, part])
                z[genes] = (self.slopes[0, genes] + slopes[0]) / error
                change[part] = np.maximum(spans @ np.abs(slopes), np.abs(intercepts).max(0))
                damping = _MAX_STEP / np.maximum(_MAX_STEP, change[part])
                self.intercepts[:, genes] += damping * intercepts
                self.slopes[:, genes] += damping * slopes
            converged[active] = change < _TOLERANCE
            active = active[~converged[active] & (spans @ np.abs(self.slopes[:, active]) < _MAX_SPAN)]
        return z, converged

    def dispersion(self) -> Array:
        """Solve `sum((x - mean)**2 - mean) = alpha * sum(mean**2)`, with alpha at least 0."""
        everything = np.arange(len(self.genes))
        squares, excess = np.zeros(len(self.genes)), -self.stratum_sums.sum(0)
        for part, means in self._means(everything):
            squares[part] = self.points.weights @ means**2
        entries = self._entries(everything)

        def add(out: Array, block: Block) -> None:
            counts, means = entries(block)
            out += np.bincount(counts.indices, counts.data * (counts.data - 2 * means), len(out))

        excess += self.cells.serve([Sums(self.cells.rows, excess.shape, add)])[0]
        return np.maximum(0, divide(excess + squares, squares))

    def _step(self, weights: Array, stratum_sums: Array, column_sums: Array) -> tuple[Array, Array, Array]:
        """One scoring step with the intercepts eliminated, and the standard error of the first slope."""
        points, n_columns = self.points, self.columns.shape[1]
        columns = points.weights[:, None] * points.columns
        mass = np.maximum(self._by_stratum(points.weights, weights), 1e-300)
        cross = np.stack([self._by_stratum(column, weights) for column in columns.T])
        pairs = (columns[:, :, None] * points.columns[:, None, :]).reshape(len(columns), -1)
        information = (weights.T @ pairs).reshape(-1, n_columns, n_columns)
        information -= np.einsum("asg,bsg->gab", cross / mass, cross)
        # A stratum in which the gene is absent has its intercept at minus infinity already.
        intercepts = np.where(stratum_sums > 0, stratum_sums / mass - 1, 0)
        gradient = column_sums - cross.sum(1) - (cross * intercepts).sum(1)
        inverse = np.linalg.inv(information + 1e-10 * np.eye(n_columns))
        slopes = np.einsum("gab,bg->ag", inverse, gradient)
        intercepts -= np.einsum("asg,ag->sg", cross, slopes) / mass
        return intercepts, slopes, np.sqrt(np.abs(inverse[:, 0, 0]))

    def _by_stratum(self, column: Array, weights: Array) -> Array:
        if self.n_strata == 1:
            return (column @ weights)[None]
        return sum_by(self.points.strata, column[:, None] * weights, self.n_strata)

    def _means(self, genes: Array) -> Iterator[tuple[slice, Array]]:
        """The fitted means, points x genes, for a few of `genes` at a time."""
        points, width = self.points, max(1, _BLOCK_VALUES // len(self.points.offsets))
        for start in range(0, len(genes), width):
            part = slice(start, start + width)
            log_means = np.dot(points.columns, self.slopes[:, genes[part]])
            log_means += self.intercepts[:, genes[part]][points.strata if self.n_strata > 1 else 0]
            log_means += points.offsets[:, None]
            yield part, np.exp(log_means, out=log_means)

    def _entries(self, genes: Array) -> Callable[[Block], tuple[sparse.csr_array, Array]]:
        """A function from a block to its counts of `genes`, and the fitted mean of each stored entry."""
        intercepts, slopes, wanted = self.intercepts[:, genes].ravel(), self.slopes[:, genes], self.genes[genes]
        offsets, strata, columns = self.offsets, self.strata, self.columns

        def entries(whole: Block) -> tuple[sparse.csr_array, Array]:
            place, block = whole.place, whole.copy()[:, wanted]
            log_means = per_entry(block, offsets[place])
            log_means += intercepts[per_entry(block, strata[place] * len(wanted)) + block.indices]
            for column, slope in zip(columns[place].T, slopes, strict=True):
                log_means += per_entry(block, column) * slope[block.indices]
            return block, np.exp(log_means, out=log_means)

        return entries

    def _observed(self, genes: Array, alpha: Array | None) -> tuple[Array, Array]:
        """The counts' side of the estimating equations; for the Poisson, the plain sums."""
        stratum_sums, column_sums = self.stratum_sums[:, genes], self.column_sums[:, genes]
        if alpha is not None and (over := alpha[genes] > 0).any():
            entries, alphas = self._entries(genes[over]), alpha[genes[over]]
            strata, n_strata, columns = self.strata, self.n_strata, self.columns

            def add(out: Array, block: Block) -> None:
                counts, means = entries(block)
                weighted = counts.data / (1 + alphas[counts.indices] * means)
                shrunk = Block.whole(block.place, with_values(counts, weighted))
                shrunk.add_by_code(out, strata)
                shrunk.add_products(out[n_strata:], columns)

            sums = self.cells.serve([Sums(self.cells.rows, (n_strata + len(column_sums), len(alphas)), add)])[0]
            stratum_sums[:, over], column_sums[:, over] = sums[: self.n_strata], sums[self.n_strata :]
        return stratum_sums, column_sums


def _points(strata: Array, columns: Array, offsets: Array) -> _Points:
    """Replace cells that differ only in their offset by a few interpolation nodes, if that is fewer."""
    patterns, codes = np.unique(np.column_stack([strata, columns]), axis=0, return_inverse=True)
    n_nodes = _N_NODES + int(_NODES_PER_UNIT * np.ptp(offsets))
    if len(patterns) * n_nodes >= len(offsets):
        return _Points(strata, columns, offsets, np.ones(len(offsets)))
    middle, radius = (offsets.max() + offsets.min()) / 2, max(np.ptp(offsets) / 2, 1e-6)
    nodes = chebyshev.chebpts1(n_nodes)
    sums = sum_by(codes.ravel(), chebyshev.chebvander((offsets - middle) / radius, n_nodes - 1), len(patterns))
    weights = np.linalg.solve(chebyshev.chebvander(nodes, n_nodes - 1).T, sums.T).T
    repeated = np.repeat(patterns, n_nodes, axis=0)
    return _Points(
        repeated[:, 0].astype(int), repeated[:, 1:], np.tile(middle + radius * nodes, len(patterns)), weights.ravel()
    )
