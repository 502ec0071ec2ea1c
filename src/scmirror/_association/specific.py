"""In which set of cells a gene is highest, and by how much it leads each of the others."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Codes, Mask, Values
from .._data.blocks import Block
from .._data.cells import Cells
from .._data.matrix import Sums
from .._data.moments import divide
from .contrast import exposure

# Sets and batches are fitted in turn. By judgement, little moves after so many rounds.
_N_ROUNDS = 10
# By judgement: a batch's effect on a gene is believed by half if it has so many counts there.
_PRIOR_COUNTS = 5.0
# By judgement: the most abundant genes show a set's size factor, if it is expected to have so many counts of them.
_N_ABUNDANT, _ENOUGH_COUNTS = 1000, 3.0
# Set on published types. A lead is in doubt by so many counts, or sparse genes of small sets fill both tails.
_DOUBTFUL_COUNTS = 2
_TINY = np.finfo(np.float32).tiny


@dataclass(frozen=True)
class Rates:
    """Each gene's counts per unit of exposure, in several sets of cells. Arrays are sets x genes."""

    rates: Values
    variances: Values
    """Of the rates."""
    doubt: Values
    """A rate so small is no lead."""

    def highest(self) -> Codes:
        return self.rates.argmax(0)

    def least_lead(self, sets: Codes) -> Values:
        """For each gene and one set each: the least of Welch's t against each other set."""
        own = sets, np.arange(len(sets))
        leads = (self.rates[own] - self.rates) / np.sqrt(
            self.variances + self.variances[own] + self.doubt[own] ** 2 + _TINY
        )
        leads[own] = np.inf
        return leads.min(0)


@dataclass(frozen=True)
class GroupSums:
    """What the rates of any sets of groups follow from."""

    sums: Values
    squares: Values
    """Groups x genes, like `sums`. Each cell's square is divided by its exposure."""
    n_cells: Values
    exposures: Values
    """Groups x batches."""
    by_batch: Values
    """Batches x genes: the sums. It has no rows if there are no batches to take out."""
    has_counts: bool
    """Whether the values are counts or were made from them, so that 0 means absent."""
    per_molecule: float = 0
    """The counts that one molecule gives; 0 if the values are no counts."""
    is_robust: bool = False
    """Whether exposures are corrected until the typical gene is equal in all sets."""

    @classmethod
    def of(cls, cells: Cells, groups: Codes, n_groups: int, size_factors: str) -> "GroupSums":
        batches, n_batches, inverse = cells.nuisance.strata, cells.nuisance.n_strata, 1 / exposure(cells, size_factors)
        n_rows = n_batches * (cells.data.kind != "continuous" and n_batches > 1)

        def add(out: Values, block: Block) -> None:
            block.add_to_tally(out[: 3 * n_groups].reshape(n_groups, -1, 3), groups, inverse)
            if n_rows:
                block.add_by_code(out[3 * n_groups :], batches)

        out = cells.serve([Sums(cells.rows, (3 * n_groups + n_rows, cells.n_genes), add, in_place=True)])[0]
        tally, by_batch = out[: 3 * n_groups].reshape(n_groups, -1, 3), out[3 * n_groups :]
        return cls.from_tally(cells, groups, size_factors, tally, by_batch)

    @classmethod
    def from_tally(cls, cells: Cells, groups: Codes, size_factors: str, tally: Values, by_batch: Values) -> "GroupSums":
        """`tally` is as in `StratifiedCounts`, so the score test's pass can serve."""
        has_counts, n_groups, n_batches = cells.data.kind != "continuous", len(tally), cells.nuisance.n_strata
        slots = groups * n_batches + cells.nuisance.strata
        table = np.bincount(slots, exposure(cells, size_factors), n_groups * n_batches).reshape(n_groups, -1)
        arrays = tally[..., 0], tally[..., 2], np.bincount(groups, minlength=n_groups), table, by_batch
        sums, squares, n_cells, exposures, by_batch = (each.astype(np.float32) for each in arrays)
        per_molecule, is_robust = has_counts * float(cells.data.per_molecule), has_counts and size_factors == "robust"
        return cls(sums, squares, n_cells, exposures, by_batch, has_counts, per_molecule, is_robust)

    def adjusted_exposures(self) -> Values:
        """Groups x genes: the exposures, scaled for each group's mix of batches by iterative proportional fitting."""
        if not len(self.by_batch):
            return self.exposures.sum(1, keepdims=True)
        effects = np.ones_like(self.by_batch)
        for _ in range(_N_ROUNDS):
            rates = self.sums / np.maximum(self.exposures @ effects, _TINY)
            effects = (self.by_batch + _PRIOR_COUNTS) / (self.exposures.T @ rates + _PRIOR_COUNTS)
        return self.exposures @ effects

    def rates(self, sets: Mask, adjusted: Values) -> Rates:
        """`sets` is sets x groups, and `adjusted` comes from `adjusted_exposures`. Each set must have cells."""
        member = sets.astype(np.float32)
        sums, n_cells, plain = member @ self.sums, (member @ self.n_cells)[:, None], member @ self.exposures.sum(1)
        exposures = np.broadcast_to(member @ adjusted, sums.shape)
        if self.is_robust:
            exposures = exposures * _median_ratios(sums, exposures)[:, None]
        spreads = np.maximum(0, member @ self.squares - sums**2 / plain[:, None]) / np.maximum(1, n_cells - 1)
        return Rates(
            sums / exposures, spreads * plain[:, None] / exposures**2, self.per_molecule * _DOUBTFUL_COUNTS / exposures
        )


def _median_ratios(sums: Values, exposures: Values) -> Values:
    """For each set, the typical gene's counts over what its exposure leads one to expect, as in DESeq.

    A set that spends its counts on a few secreted genes has fewer of all others, and they are not lower for that.
    """
    totals = sums.sum(0)
    genes = totals > (np.partition(totals, -_N_ABUNDANT - 1)[-_N_ABUNDANT - 1] if len(totals) > _N_ABUNDANT else 0)
    exposures = exposures.compress(genes, axis=1)
    expected = exposures * totals[genes] / exposures.sum(0)
    # The median of a Poisson count lies a sixth below its mean.
    ratios, is_known = divide(sums.compress(genes, axis=1) + 1 / 6, expected), expected >= _ENOUGH_COUNTS
    # The unknown come last, and a 1 stands for a set that has no others.
    ordered = np.sort(np.where(is_known, ratios, np.inf), axis=1)
    ordered, n_known = np.column_stack([ordered, np.ones(len(sums))]), is_known.sum(1)
    middle = np.where(n_known > 0, [(n_known - 1) // 2, n_known // 2], -1)
    return ordered[np.arange(len(sums)), middle].mean(0).astype(np.float32)
