"""Whether genes differ by a column of the cells within their labels, judged in a few thousand cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from .._base.cached import cached
from .._base.types import Array
from .blocks import Block
from .nuisance import Nuisance, dense_codes

# By judgement: enough genes to hold dozens of a batch's, each seen in this share of the cells.
_N_GENES, _SEEN = 2000, 0.03
# By judgement: no single cell makes a gene differ, and by chance none of the genes does.
_LARGEST_RESIDUAL, _BY_CHANCE = 4, 1e-5
# By judgement: as many PCs as clusters are usually made from, with this many cells for each.
_N_PCS, _CELLS_PER_PC, _N_ITERATIONS = 20, 10, 3
# In standard errors: a shift that brings a gene near to being selected.
_BIAS = 2
# In cells: less than this is rounding error.
_NO_CELLS = 1e-3


@dataclass(frozen=True)
class Design:
    labels: Array
    """Codes from 0."""
    covariates: Array
    adjusted: Nuisance
    """What the run adjusts for."""
    within: Nuisance
    """The same within each label."""

    @classmethod
    def of(cls, labels: Array, strata: Array, covariates: Array) -> "Design":
        crossed = dense_codes(strata) * (labels.max() + 1) + labels
        return cls(labels, covariates, Nuisance.of(strata, covariates), Nuisance.of(crossed, covariates))

    def crossing(self, levels: Array, curve: Array | None = None) -> "Crossing":
        """`levels` are codes from 0. With `curve`, only what a smooth function of those numbers leaves counts."""
        within = self.within
        if curve is not None:
            within = Nuisance.of(within.strata, np.column_stack([self.covariates, curve]))
        return Crossing(self, levels, within.remove(np.eye(levels.max() + 1, dtype=np.float32)[levels]))

    def means(self, values: Array) -> Array:
        """Labels x columns."""
        return np.array([part.mean(0) for part in by_code(self.labels, values)])


@dataclass(frozen=True)
class Crossing:
    """A column's levels against the labels. It needs no values."""

    design: Design
    levels: Array
    indicators: Array
    """Cells x levels, less what the labels and the run's adjustment account for."""

    @cached
    def adjusted(self) -> Array:
        """The same, with the labels left in."""
        return self.design.adjusted.remove(np.eye(self.indicators.shape[1])[self.levels])

    @cached
    def products(self) -> Array:
        indicators = self.indicators.astype(np.float64)
        return indicators.T @ indicators

    @property
    def mixing(self) -> float:
        """The chance that two cells of a label are of different levels."""
        return float(np.trace(self.products)) / len(self.levels)

    @cached
    def inverse(self) -> tuple[Array, int]:
        """Of the products, with its rank."""
        sizes, axes = np.linalg.eigh(self.products)
        axes, sizes = axes[:, sizes > _NO_CELLS], sizes[sizes > _NO_CELLS]
        return axes / sizes @ axes.T, len(sizes)

    def effects(self, values: Array) -> Array:
        """Levels x columns, within the labels."""
        return self.inverse[0] @ (self.indicators.T @ values)


@dataclass(frozen=True)
class Expression:
    design: Design
    values: Array
    """Cells x genes."""
    depth: Array | None
    """None unless the values are counts."""

    @classmethod
    def of(cls, design: Design, cells: sparse.csr_array, totals: Array | None) -> "Expression":
        block, seen = Block.whole(slice(0, cells.shape[0]), cells), np.zeros((1, cells.shape[1]))
        block.add_by_code(seen, power=0)
        genes = np.flatnonzero(seen[0] >= _SEEN * cells.shape[0])
        genes = genes[np.linspace(0, len(genes) - 1, min(len(genes), _N_GENES)).astype(int)]
        depth = None if totals is None else (totals / np.median(totals)).astype(np.float32)[:, None]
        return cls(design, block.to_dense(genes), depth)

    @cached
    def residuals(self) -> Array:
        """Of variance 1 in each label. A cell's depth leaves their mean at 0, as it does the test's."""
        residuals = np.empty_like(self.values)
        for rows in by_code(self.design.labels, np.arange(len(residuals))):
            own, depth = self.values[rows], np.ones((len(rows), 1), np.float32)
            depth = depth if self.depth is None else self.depth[rows]
            own = (own - depth * (own.sum(0) / depth.sum())) / np.sqrt(depth)
            residuals[rows] = _scaled(own).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        # The fit has used up some of the cells.
        free = max(0, 1 - self.design.within.rank / len(residuals))
        return _scaled(self.design.within.remove(residuals)) * np.float32(free**0.5)

    @cached
    def scores(self) -> Array:
        """The leading PCs, by a few rounds of the power method."""
        values = self.values if self.depth is None else np.log1p(self.values / self.depth)
        values = _scaled(self.design.adjusted.remove(values))
        n_pcs = max(1, min(_N_PCS, values.shape[1], len(values) // _CELLS_PER_PC))
        basis = np.random.default_rng(0).standard_normal((len(values), n_pcs), np.float32)
        for _ in range(_N_ITERATIONS):
            basis = np.linalg.qr(values @ (values.T @ basis))[0]
        return (values @ np.linalg.qr(values.T @ basis)[0]).astype(np.float64)

    def differing(self, crossing: Crossing) -> Array:
        """The genes that differ between the levels within the labels."""
        (inverse, rank), sums = crossing.inverse, crossing.indicators.T @ self.residuals
        return np.flatnonzero((sums * (inverse @ sums)).sum(0) > chdtri(max(1, rank), _BY_CHANCE))

    def n_misleading(self, crossing: Crossing, sizes: Array) -> int:
        """How many of those would then seem to mark a label. `sizes` counts the labels' cells in the whole run."""
        shifts = self.design.means(crossing.adjusted) @ crossing.effects(self.residuals[:, self.differing(crossing)])
        return int((np.abs(shifts) * np.sqrt(sizes)[:, None] > _BIAS).any(0).sum())


def by_code(codes: Array, values: Array) -> list[Array]:
    return np.split(values[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])


def _scaled(values: Array) -> Array:
    spread = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
    return values / np.where(spread > 0, spread, 1)
