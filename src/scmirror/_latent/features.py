"""Normalised values for the embedding, and the genes worth embedding."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._data.blocks import Block
from .._data.cells import Cells, Transform, transformed
from .._data.kernels import add_excess_variance, to_pearson_residuals
from .._data.moments import moments

# scanpy's default for Pearson residuals.
THETA = 100.0
# Set on a planted type of 0.5%: its markers rank low among the variable genes, and more cells can bear the noise of
# more genes. The fewest is scanpy's default.
_FEWEST_GENES, _MOST_GENES, _GENES_PER_CELL = 2000, 4000, 2 / 3
# Set on the same type: past this, a few extreme cells take the PCs that it needs.
_LARGEST_RESIDUAL = 15.0
# Real cells of one type come out near 10 or above, and there a lower theta loses weak signals.
_LOW_THETA = 6.0
# By judgement: genes abundant enough to show their overdispersion, and a quantile that markers don't reach.
_N_ABUNDANT, _THETA_QUANTILE = 300, 0.25
# Keeps a rate above 0 in float32, so that it can divide.
_LEAST_RATE = 1e-25


@dataclass(frozen=True)
class Features:
    """The genes that an embedding uses, and how their values are normalised."""

    genes: Array
    normalize: str
    theta: float
    clip: float
    rates: Array | None = None
    """1 x genes. Without them, any cells are measured against their own strata's rates."""
    depth: float | None = None
    """For log values. Without it, any cells are brought to their own median depth."""

    @property
    def reads_in_place(self) -> bool:
        return self.normalize == "pearson_residuals"

    @classmethod
    def choose(cls, cells: Cells, normalize: str, n_genes: int | None = None, theta: float | None = None) -> "Features":
        if theta is None:
            theta = fit_theta(cells) if normalize == "pearson_residuals" else THETA
        return cls(variable_genes(cells, normalize, theta, n_genes), normalize, theta, residual_limit(len(cells)))

    def anchored(self, cells: Cells) -> "Features":
        """These features with the rates or the depth of `cells` fixed, so that other cells can be placed one by one."""
        if self.normalize != "pearson_residuals":
            return replace(self, depth=cells.median_depth(cells.totals))
        rates = _gene_totals(cells)[None, self.genes] / cells.totals.sum()
        return replace(self, rates=np.maximum(rates, _LEAST_RATE).astype(np.float32))

    def reader(self, cells: Cells, out: Array | None = None) -> Callable[[Block], Iterator[tuple[slice, Array]]]:
        """A function that yields a block's float32 values, a few rows at a time, with their place among `cells`."""
        if self.normalize != "pearson_residuals":
            transform = _transform(cells, self.normalize, self.depth)
            return lambda block: transformed(block, transform).dense(self.genes, out)
        per_molecule = cells.data.per_molecule
        rates, totals, strata = self.rates, cells.totals, np.zeros(len(cells), np.int64)
        if rates is None:
            rates, strata = np.ascontiguousarray(_rates(cells)[:, self.genes]), cells.nuisance.strata

        def read(block: Block) -> Iterator[tuple[slice, Array]]:
            for place, dense in block.dense(self.genes, out):
                to_pearson_residuals(dense, totals[place], strata[place], rates, self.theta, per_molecule, self.clip)
                yield place, dense

        return read

    def of_counts(self, counts: Array, cells: Cells) -> Array:
        """As `reader`, for anchored features. The dense float32 `counts` of their genes stand in for the matrix."""
        data = cells.data
        if self.rates is not None:
            strata = np.zeros(len(counts), np.int64)
            to_pearson_residuals(counts, cells.totals, strata, self.rates, self.theta, data.per_molecule, self.clip)
            return counts
        if self.normalize == "log1p":
            return np.log1p(counts * (self.depth / cells.totals[:, None]))
        given = counts * data.unit[cells.rows, None]
        return given if data.log_base is None else np.log1p(given) / np.log(data.log_base)

    def of(self, cells: Cells) -> Array:
        """Cells x genes, for cells that are in memory."""
        values = np.empty((len(cells), len(self.genes)), np.float32)
        read = self.reader(cells, values)
        cells.parts(lambda block: list(read(block)))
        return values


def fit_theta(cells: Cells) -> float:
    """scanpy's theta, or a lower one if three quarters of the abundant genes vary far more than it allows.

    Otherwise each such gene would be a PC by itself, and bury the structure.
    """
    sums = _gene_totals(cells)
    genes = _best(np.where(sums > 0, sums, -np.inf), _N_ABUNDANT)
    rates, totals = _rates(cells)[:, genes], cells.totals
    excess, squares = np.zeros(len(genes)), np.zeros(len(genes))

    def add(block: Block) -> None:
        for place, counts in block.dense(genes):
            means = totals[place, None] * rates[cells.nuisance.strata[place]]
            excess[:] += ((counts - means) ** 2 - cells.data.per_molecule * means).sum(0)
            squares[:] += (means**2).sum(0)

    cells.parts(add)
    overdispersion = float(np.float32(np.quantile(excess / squares, _THETA_QUANTILE)))
    return 1 / overdispersion if overdispersion > 1 / _LOW_THETA else THETA


def residual_limit(n_cells: int) -> float:
    """Where Pearson residuals are clipped: as in scanpy, up to a ceiling."""
    return min(float(np.sqrt(n_cells)), _LARGEST_RESIDUAL)


def variable_genes(cells: Cells, normalize: str, theta: float, n_genes: int | None = None) -> Array:
    """The genes that vary most within the strata, in an order that doesn't depend on that of the columns."""
    if normalize == "pearson_residuals":
        merit = _excess_variance(cells, theta)
    else:
        ones = np.ones(len(cells))
        merit = moments(cells, np.empty((len(cells), 0)), ones, _transform(cells, normalize)).variance
        merit[merit == 0] = -np.inf
    return _best(merit, n_genes or int(np.clip(_GENES_PER_CELL * len(cells), _FEWEST_GENES, _MOST_GENES)))


def _gene_totals(cells: Cells) -> Array:
    return cells.nuisance_sums[: cells.nuisance.n_strata].sum(0)


def _transform(cells: Cells, normalize: str, depth: float | None = None) -> Transform | None:
    return cells.logged(cells.totals, depth) if normalize == "log1p" else cells.as_given()


def _rates(cells: Cells) -> Array:
    """Each gene's share of the counts, strata x genes."""
    exposure = np.bincount(cells.nuisance.strata, cells.totals)[:, None]
    return np.maximum(cells.nuisance_sums[: len(exposure)] / exposure, _LEAST_RATE).astype(np.float32)


def _excess_variance(cells: Cells, theta: float) -> Array:
    """How surely each gene's Pearson residuals vary more than sampling alone would make them."""
    per_molecule = cells.data.per_molecule
    rates, totals, sums = _rates(cells), cells.totals.astype(np.float32), _gene_totals(cells) / per_molecule
    largest = residual_limit(len(cells)) ** 2

    def add(out: Array, block: Block) -> None:
        own = totals[block.place], cells.nuisance.strata[block.place]
        add_excess_variance(*block.entries, *own, rates, theta, per_molecule, largest, out[0])

    # A zero's squared residual is at most its mean, and the means add up to the counts. Ranking needs no more.
    squares = sums + cells.sums(1, add)
    variance, mean = squares[0] / len(cells), np.maximum(sums, 1e-12) / len(cells)
    z = (variance - 1) / np.sqrt((2 + 1 / mean) / len(cells))
    # Where the excess could be chance, prefer abundant genes: those picked for their noise blur the PCs.
    return np.where(sums > 0, z + np.log(mean), -np.inf)


def _best(merit: Array, n_genes: int) -> Array:
    """Up to `n_genes` genes, best first. Genes tied at the cut all stay out, whatever their position."""
    # Rounding hides the last digits, which depend on the order in which a cell's total was added up.
    merit = merit.astype(np.float32)
    order = np.flatnonzero(merit > -np.inf) if merit.max() > -np.inf else np.arange(len(merit))
    if len(order) > n_genes:
        order = order[merit[order] >= np.partition(merit[order], -n_genes - 1)[-n_genes - 1]]
    order = order[np.argsort(-merit[order], kind="stable")]
    cut = merit[order[n_genes]] if len(order) > n_genes else -np.inf
    best = order[merit[order] > cut]
    return best if len(best) else order[:n_genes]
