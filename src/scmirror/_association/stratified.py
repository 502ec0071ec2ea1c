"""Many comparisons of counts from one pass, each as a single table of two sides, however many batches there are.

With `p` the group's share of a stratum's exposure, Mantel and Haenszel (1959) weigh the group's counts there by
`1 - p` and the reference's by `p`. The two weighted sums have the ratio of the sides' rates, whatever the strata do to
a gene. Scaled back, they stand for the sides' counts in one stratum. So no sums by group, stratum and gene are kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.types import Array
from .._data.blocks import Block
from .._data.cells import Cells
from .._data.kernels import add_to_tally_and_spread
from .._data.matrix import Sums
from .._data.tally import constant_candidates, constant_genes
from .contrast import exposure


def can_tabulate(cells: Cells) -> bool:
    return cells.data.kind != "continuous" and not cells.nuisance.numeric.size


@dataclass(frozen=True)
class StratifiedCounts:
    """Where an axis has two entries, they are the reference and the group."""

    tally: Array
    """Groups x genes x 3: the counts, the cells that have any, and the squares divided by the exposure."""
    members: Array
    """Comparisons x 2 x groups."""
    n_cells: Array
    exposures: Array
    """Comparisons x 2, like `n_cells`."""
    weighted: Array
    """Comparisons x 2 x genes: the counts that stand for all strata. With one stratum it has no comparisons."""
    by_batch: Array
    """Strata x genes: the counts. With one stratum it has no rows."""
    weighted_exposures: Array
    """What goes with `weighted`; 0 if no stratum has both sides."""
    constant: Array
    guarded: bool

    @classmethod
    def of(cls, cells: Cells, groups: Array, sides: Array, size_factors: str) -> "StratifiedCounts":
        """`sides` is comparisons x groups: 1 for the group, 0 for the reference, and -1 for neither."""
        own, members = exposure(cells, size_factors), np.stack([sides == 0, sides == 1], 1)
        n_groups, n_genes, inverse = sides.shape[1], cells.n_genes, 1 / own
        exposures = members @ np.bincount(groups, own, n_groups)
        strata = None if cells.nuisance.n_strata == 1 else _Strata.of(cells.nuisance.strata, groups, own, members)

        def add(out: Array, block: Block) -> None:
            tally = out[: 3 * n_groups].reshape(n_groups, n_genes, 3)
            if strata is None:
                block.add_to_tally(tally, groups, inverse)
            else:
                strata.add(tally, out[3 * n_groups :], block, inverse)

        shape = 3 * n_groups + (0 if strata is None else strata.spread.shape[1]), n_genes
        out, candidates = cells.serve([Sums(cells.rows, shape, add, in_place=True), constant_candidates(cells)])
        return cls(
            out[: 3 * n_groups].reshape(n_groups, n_genes, 3),
            members,
            members @ np.bincount(groups, minlength=n_groups),
            exposures,
            np.zeros((0, 2, n_genes)) if strata is None else strata.counts(out[3 * n_groups :]),
            out[:0] if strata is None else out[3 * n_groups + 2 * len(sides) :],
            exposures if strata is None else strata.exposures,
            constant_genes(candidates),
            size_factors == "robust",
        )


@dataclass(frozen=True)
class _Strata:
    """A slot is the cells of one group in one stratum."""

    slots: Array
    """Of each cell."""
    slot_groups: Array
    spread: sparse.csr_array
    """Slots x sums: to which sums each slot adds, and by how much."""
    exposures: Array
    by_totals: Array
    """The comparisons whose reference is the strata's totals less the few other groups."""
    total_weights: Array
    """Those comparisons x strata."""

    @classmethod
    def of(cls, strata: Array, groups: Array, exposure: Array, members: Array) -> "_Strata":
        n_strata, n_groups = strata.max() + 1, members.shape[2]
        used, slots = np.unique(groups * n_strata + strata, return_inverse=True)
        slot_groups, slot_strata = np.divmod(used, n_strata)
        by_group = np.bincount(groups * n_strata + strata, exposure, n_groups * n_strata).reshape(n_groups, -1)
        weights, exposures = _mantel_haenszel(members @ by_group)

        def one_hot(codes: Array, width: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(used)), codes, np.arange(len(used) + 1)), (len(used), width))

        # Or, with a reference of nearly all groups, each slot would add to each comparison.
        by_totals, signs = 2 * members[:, 0].sum(1) > n_groups, members.astype(np.int8)
        signs[by_totals, 0] -= 1
        entries = (one_hot(slot_groups, n_groups) @ sparse.csr_array(signs.reshape(-1, n_groups).T)).tocoo()
        factors = entries.data * weights.reshape(-1, n_strata)[entries.col, slot_strata[entries.row]]
        to_sides = sparse.csr_array((factors, (entries.row, entries.col)), entries.shape)
        spread = sparse.hstack([to_sides, one_hot(slot_strata, n_strata)], format="csr")
        spread.eliminate_zeros()
        return cls(slots, slot_groups, spread, exposures, by_totals, weights[by_totals, 0])

    def add(self, tally: Array, out: Array, block: Block, inverse: Array) -> None:
        order = np.argsort(slots := self.slots[block.place], kind="stable")
        rows = block.rows[order], slots[order], inverse[block.place][order]
        spread = self.spread.data, self.spread.indices.astype(np.int64), self.spread.indptr.astype(np.int64)
        add_to_tally_and_spread(*block.entries[:3], *rows, self.slot_groups, spread, tally, out)

    def counts(self, out: Array) -> Array:
        n_rows = 2 * len(self.by_totals)
        counts = out[:n_rows].reshape(-1, 2, out.shape[1])
        counts[self.by_totals, 0] += self.total_weights @ out[n_rows:]
        return counts


def _mantel_haenszel(by_side: Array) -> tuple[Array, Array]:
    """From the exposures, comparisons x 2 x strata: the weights of the counts, and the exposures that go with them."""
    both = by_side.sum(1)
    in_strata = by_side[:, 1] / np.where(both > 0, both, 1)
    information = both * in_strata * (1 - in_strata)
    total = information.sum(1)
    overall = np.where(total > 0, (information * in_strata).sum(1) / np.where(total > 0, total, 1), 1 / 2)
    weights = np.stack([in_strata / overall[:, None], (1 - in_strata) / (1 - overall[:, None])], 1)
    return weights * (information > 0)[:, None], total[:, None] / np.column_stack([overall, 1 - overall])
