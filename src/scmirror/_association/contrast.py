"""What every test starts from: the cells, the terms to test, their sums, and size factors that suit them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base.cached import cached
from .._base.types import Array
from .._data.cells import Cells
from .._data.moments import Moments, moments
from .._data.nuisance import Adjustment, Nuisance, sum_by
from .._data.tally import Tally, constant_candidates, constant_genes, tally
from .size_factors import robust_tilt

Sides: TypeAlias = tuple[Sequence[int], Sequence[int]]
"""The codes of the groups on each side of a comparison: those tested, then the reference."""
# With less of its variance than this left by the nuisance, a term is the nuisance but for rounding.
_NOTHING_LEFT = 1e-6
# A tally of so many groups x strata x genes takes 100 MB. Beyond that, each comparison takes a pass of its own.
_MOST_SUMS = 4_000_000


@dataclass(frozen=True)
class Design:
    """The cells as a linear model sees them. Cells that differ only in depth may share a row, which holds their sum."""

    nuisance: Nuisance
    terms: Array
    depth: Array
    n_cells: Array
    rows: Array
    """Each cell's row."""

    def by_side(self, values: Array) -> Array:
        """Between groups, add a value per row up to 2 x strata."""
        n_strata = self.nuisance.n_strata
        return np.bincount(
            self.terms[:, 0].astype(int) * n_strata + self.nuisance.strata, values, 2 * n_strata
        ).reshape(2, -1)


@dataclass(frozen=True)
class BySide:
    """The tally of the reference and of the group: 2 x strata x genes, and 2 x strata for the last."""

    sums: Array
    seen: Array
    squares: Array
    n_cells: Array


@dataclass(frozen=True)
class Contrast:
    cells: Cells
    design: Design
    tilt: Array
    """Per row of the design, the factor that turns depths into size factors."""
    depth: Array
    """Per cell."""
    genes: Array
    """The genes that `moments` and `seen` cover. All others have no counts."""
    moments: Moments
    """Of the untransformed values. The variance is taken about the depths."""
    constant: Array
    guarded: bool
    """Whether the size factors are the robust ones."""
    sides: BySide | None = None
    """Only between groups."""

    @cached
    def terms(self) -> Array:
        """Cells x terms: 1 for the group and 0 for the reference, a pseudotime, or its polynomials."""
        return self.design.terms[self.design.rows]

    @cached
    def size_factors(self) -> Array:
        return self.depth * self.tilt[self.design.rows]

    @property
    def weights(self) -> Array:
        """The size factors, added up in the design's rows."""
        return self.design.depth * self.tilt

    @property
    def share(self) -> float:
        """Between groups, the group's part of the size factors."""
        return float(self.weights @ self.design.terms[:, 0] / self.weights.sum())

    @cached
    def expected(self) -> Array:
        """Between groups, the counts that the group would have if no gene differed."""
        adjustment = Adjustment(self.design.nuisance, self.weights)
        return np.clip(adjustment.expected(self.design.terms, self.moments.by_nuisance)[0], 0, self.moments.total)

    def log2_fold_change(self) -> Array:
        """Between groups, observed over expected counts in the group, against the same in the reference."""
        observed, expected, total, share = self.moments.by_term[0], self.expected, self.moments.total, self.share
        # One count, shared as the exposure is, keeps the ratio finite without changing its sign.
        group, reference = (
            (observed + share) / (expected + share),
            (total - observed + 1 - share) / (total - expected + 1 - share),
        )
        return np.log2(group / reference)

    def widened(self, values: Array, fill: float = 0) -> Array:
        """From an array whose first axis is `genes`, one that has all genes."""
        wide = np.full((self.cells.n_genes, *values.shape[1:]), fill, values.dtype)
        wide[self.genes] = values
        return wide


def contrast_along(cells: Cells, terms: Array, size_factors: str) -> Contrast | None:
    """The contrast of any terms, cells x terms; None if the nuisance accounts for them."""
    depth, n = exposure(cells, size_factors), len(cells)
    design = Design(cells.nuisance, terms, depth, np.ones(n), np.arange(n))
    if not _is_testable(design):
        return None
    sums, constant = moments(cells, terms, depth), constant_genes(cells.serve([constant_candidates(cells)])[0])
    return Contrast(
        cells,
        design,
        _tilt(design, sums, size_factors),
        depth,
        np.arange(cells.n_genes),
        sums,
        constant,
        size_factors == "robust",
    )


def contrasts_between(
    cells: Cells, groups: Array, comparisons: Sequence[Sides], size_factors: str
) -> Iterator[Contrast | None]:
    """A contrast for each comparison, all from one pass; None where there is nothing to compare."""
    depth = exposure(cells, size_factors)
    sums = tally(cells, groups, depth)
    for tested, reference in comparisons:
        side = np.full(max(groups.max(), *tested, *reference) + 1, -1)
        side[list(reference)], side[list(tested)] = 0, 1
        found = np.isin((0, 1), side[sums.slot_groups]).all()
        yield _between(cells, sums, side, depth, size_factors) if found else None


def contrasts_among(
    cells: Cells, groups: Array, sides: Array, size_factors: str, fewest: int = 1
) -> Iterator[Contrast | None]:
    """As `contrasts_between`, with a row of `sides` for each: 1, 0 or -1 for each group. Sides need `fewest` cells."""
    sizes = np.bincount(groups, minlength=sides.shape[1])
    large = np.minimum((sides == 1) @ sizes, (sides == 0) @ sizes) >= fewest
    if sides.shape[1] * (cells.nuisance.n_strata - 1) * cells.n_genes <= _MOST_SUMS:
        pairs = [(np.flatnonzero(row == 1).tolist(), np.flatnonzero(row == 0).tolist()) for row in sides[large]]
        found = contrasts_between(cells, groups, pairs, size_factors)
    else:
        found = (
            next(contrasts_between(cells.subset(own >= 0), own[own >= 0], [([1], [0])], size_factors))
            for own in (row[groups].astype(int) for row in sides[large])
        )
    return (next(found) if enough else None for enough in large)


def free_share(nuisance: Nuisance, terms: Array, n_cells: Array | None = None) -> float:
    """The share of the terms' variance that the nuisance leaves, in the worst direction."""
    counts = np.ones(len(terms)) if n_cells is None else n_cells
    total = (counts @ (terms - counts @ terms / counts.sum()) ** 2).max()
    residual = Adjustment(nuisance, counts).residual(terms)
    return float(np.linalg.eigvalsh(residual.T @ (counts[:, None] * residual))[0] / total) if total > 0 else 0.0


def _between(cells: Cells, sums: Tally, side: Array, depth: Array, size_factors: str) -> Contrast | None:
    slot_sides = side[sums.slot_groups]
    cell_sides = slot_sides[sums.slots]
    present = cell_sides >= 0
    nuisance, rotation = cells.nuisance.within(present)
    design = _two_sided_design(nuisance, cell_sides[present], depth[present])
    if not _is_testable(design):
        return None

    n_strata, slots = nuisance.n_strata, np.flatnonzero(slot_sides >= 0)
    codes = slot_sides[slots] * n_strata + np.unique(sums.slot_strata[slots], return_inverse=True)[1]
    by_side, seen, squares = np.zeros((3, 2, n_strata, len(sums.genes)))
    for slot, (own, stratum) in zip(slots, (divmod(code, n_strata) for code in codes), strict=True):
        for total, part in ((by_side, sums.sums), (seen, sums.seen), (squares, sums.squares)):
            total[own, stratum] += part[slot]
    by_nuisance = by_side[0] + by_side[1]
    if rotation.size:
        means = sum_by(nuisance.strata, cells.nuisance.numeric[present], n_strata)
        means /= np.bincount(nuisance.strata)[:, None]
        centred = sums.products[:, slots].sum(1) - means.T @ by_nuisance
        by_nuisance = np.vstack([by_nuisance, rotation.T @ centred])
    by_term = by_side[1].sum(0, keepdims=True)
    own = Moments.of(design.nuisance, design.depth, int(present.sum()), by_nuisance, by_term, squares.sum((0, 1)))
    compared, tilt = Cells(cells.data, cells.rows[present], nuisance), _tilt(design, own, size_factors)
    sides = BySide(by_side, seen, squares, design.by_side(design.n_cells))
    return Contrast(
        compared, design, tilt, depth[present], sums.genes, own, sums.constant, size_factors == "robust", sides
    )


def _two_sided_design(nuisance: Nuisance, sides: Array, depth: Array) -> Design:
    if nuisance.numeric.size:
        return Design(nuisance, sides[:, None].astype(np.float64), depth, np.ones(len(sides)), np.arange(len(sides)))
    codes = 2 * nuisance.strata + sides
    counts = np.bincount(codes)
    used, rows = np.flatnonzero(counts), (np.cumsum(counts > 0) - 1)[codes]
    pooled = Nuisance(used // 2, np.empty((len(used), 0)))
    return Design(pooled, used[:, None] % 2.0, np.bincount(rows, depth), counts[used].astype(np.float64), rows)


def exposure(cells: Cells, size_factors: str) -> Array:
    return 1 / cells.data.unit[cells.rows] if size_factors == "none" else cells.totals


def _is_testable(design: Design) -> bool:
    spare = len(design.rows) - design.nuisance.rank - design.terms.shape[1]
    return spare > 0 and free_share(design.nuisance, design.terms, design.n_cells) >= _NOTHING_LEFT


def _tilt(design: Design, sums: Moments, size_factors: str) -> Array:
    if size_factors != "robust":
        return np.ones(len(design.depth))
    return robust_tilt(design.nuisance, design.terms, design.depth, sums)
