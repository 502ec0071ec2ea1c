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
        strata = None if cells.nuisance.n_strata == 1 else _Strata(cells.nuisance.strata, groups, own, members)

        def add(out: Array, block: Block) -> None:
            tally = out[: 3 * n_groups].reshape(n_groups, n_genes, 3)
            if strata is None:
                block.add_to_tally(tally, groups, inverse)
            else:
                strata.add(tally, out[3 * n_groups :], block, inverse)

        shape = 3 * n_groups + (0 if strata is None else strata.spread.shape[1]), n_genes
        out, candidates = cells.serve([Sums(cells.rows, shape, add), constant_candidates(cells)])
        return cls(
            out[: 3 * n_groups].reshape(n_groups, n_genes, 3),
            members,
            members @ np.bincount(groups, minlength=n_groups),
            exposures,
            np.zeros((0, 2, n_genes)) if strata is None else strata.counts(out[3 * n_groups :]),
            exposures if strata is None else strata.exposures,
            constant_genes(candidates),
            size_factors == "robust",
        )


class _Strata:
    """A slot is the cells of one group in one stratum. `spread` says to which sums each slot adds, and by how much."""

    def __init__(self, strata: Array, groups: Array, exposure: Array, members: Array) -> None:
        n_strata, n_groups = strata.max() + 1, members.shape[2]
        used, self._slots = np.unique(groups * n_strata + strata, return_inverse=True)
        self._slot_groups, slot_strata = np.divmod(used, n_strata)
        by_side = members @ np.bincount(groups * n_strata + strata, exposure, n_groups * n_strata).reshape(n_groups, -1)
        both = by_side.sum(1)
        shares = by_side[:, 1] / np.where(both > 0, both, 1)
        information = both * shares * (1 - shares)
        total = information.sum(1)
        share = np.where(total > 0, (information * shares).sum(1) / np.where(total > 0, total, 1), 1 / 2)
        self.exposures = total[:, None] / np.column_stack([share, 1 - share])
        weights = np.stack([shares / share[:, None], (1 - shares) / (1 - share[:, None])], 1)
        weights *= (information > 0)[:, None]

        # A reference of nearly all groups is the strata's totals less the few others, or each slot would add to each.
        self._by_totals = 2 * members[:, 0].sum(1) > n_groups
        self._weights, signs = weights[self._by_totals, 0], members.astype(np.int8)
        signs[self._by_totals, 0] -= 1
        in_slots = sparse.csr_array(
            (np.ones(len(used)), self._slot_groups, np.arange(len(used) + 1)), (len(used), n_groups)
        )
        entries = (in_slots @ sparse.csr_array(signs.reshape(-1, n_groups).T)).tocoo()
        factors = entries.data * weights.reshape(-1, n_strata)[entries.col, slot_strata[entries.row]]
        parts = [
            sparse.csr_array((factors, (entries.row, entries.col)), entries.shape),
            sparse.csr_array((np.ones(len(used)), slot_strata, np.arange(len(used) + 1)), (len(used), n_strata)),
        ]
        self.spread = sparse.hstack(parts, format="csr")
        self.spread.eliminate_zeros()

    def add(self, tally: Array, out: Array, block: Block, inverse: Array) -> None:
        order = np.argsort(slots := self._slots[block.place], kind="stable")
        rows = block.rows[order], slots[order], inverse[block.place][order]
        spread = self.spread.data, self.spread.indices.astype(np.int64), self.spread.indptr.astype(np.int64)
        add_to_tally_and_spread(*block.entries[:3], *rows, self._slot_groups, spread, tally, out)

    def counts(self, out: Array) -> Array:
        n_rows = 2 * len(self._by_totals)
        counts = out[:n_rows].reshape(-1, 2, out.shape[1])
        counts[self._by_totals, 0] += self._weights @ out[n_rows:]
        return counts
