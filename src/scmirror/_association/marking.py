"""How well each gene picks a group out, and in how many batches. Both describe: they play no part in the selection."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._data.blocks import Block
from .._data.cells import Cells
from .._data.compiled import compiled
from .._data.moments import divide
from .._data.sampling import sample_by_group, weights_of
from .._types import Array

# By judgement: a batch needs so many cells on each side, and a change of so many standard errors is clear.
FEWEST_IN_BATCH, _CLEAR = 5, 2.0
# By judgement: of a large batch so many cells do, with at least the second number of each group.
_BATCH_CELLS, _GROUP_CELLS = 3000, 100
# Batches are brought into memory about so many cells at a time.
_CELLS_AT_ONCE = 5000


def marker_scores(cells: Cells, groups: Array, sides: Array) -> Array:
    """Comparisons x genes, from -1 to 1. `sides` is comparisons x groups: 1, 0, or -1 for neither.

    The score is the correlation of a gene's log values with the side, times the root of the share of its higher mean
    that the lower lacks. Measured on published types, that factor costs nothing, and keeps ribosomal genes off the top.
    """
    n_groups = sides.shape[1]
    add = partial(_add_moments, groups, None)
    sums = cells.sums(2 * n_groups, add, cells.logged(cells.totals)).reshape(2, n_groups, -1)
    sizes, scores = np.bincount(groups, minlength=n_groups), np.zeros((len(sides), cells.n_genes), np.float32)
    totals = sums.sum(1)
    for own, row in zip(scores, sides, strict=True):
        n_group, n = sizes[row == 1].sum(), sizes[row >= 0].sum()
        if not 0 < n_group < n:
            continue
        both, squares = totals - sums[:, row < 0].sum(1) if 2 * (row < 0).sum() < n_groups else sums[:, row >= 0].sum(1)
        group = sums[0, row == 1].sum(0)
        high, low, variance = group / n_group, (both - group) / (n - n_group), squares / n - (both / n) ** 2
        spread = np.sqrt(variance * (variance > 1e-10))
        own[:] = divide((high - low) * np.sqrt(n_group * (n - n_group)) / n, spread)
        if cells.data.kind != "continuous":
            own *= np.sqrt(divide(np.abs(high - low), np.maximum(high, low)))
    return scores


@dataclass(frozen=True)
class Replicates:
    n_tested: Array
    """For each comparison, the batches that have both sides."""
    n_changed: Array
    """Comparisons x 2 x genes: those of them in which the gene is clearly lower in the group, and clearly higher."""


def replicates(cells: Cells, groups: Array, sides: Array, batches: Array) -> Replicates:
    """One pass. No sums by batch, group and gene are kept: each batch is judged and dropped."""
    members, rng = np.stack([sides == 0, sides == 1], 1), np.random.default_rng(0)
    n_tested, lots = np.zeros(len(sides), np.int32), list[list[tuple[Array, Array]]]([[]])
    for own in np.split(np.argsort(batches, kind="stable"), np.cumsum(np.bincount(batches))[:-1]):
        tested = (members @ np.bincount(groups[own], minlength=sides.shape[1])).min(1) >= FEWEST_IN_BATCH
        if tested.any():
            n_tested += tested
            if sum(len(positions) for positions, _ in lots[-1]) >= _CELLS_AT_ONCE:
                lots.append([])
            sample = sample_by_group(groups[own], _BATCH_CELLS, _GROUP_CELLS, rng)
            lots[-1].append((own[sample], weights_of(groups[own], sample)))
    requests = []
    for lot in filter(None, lots):
        positions, weights = (np.concatenate(each) for each in zip(*lot, strict=True))
        order = np.argsort(positions)
        own = positions[order]
        requests.append(cells.subset(own).fitting(partial(_judge, groups[own], batches[own], weights[order], members)))
    n_changed = np.zeros((len(sides), 2, cells.n_genes), np.uint16)
    for counts in cells.serve(requests):
        n_changed += counts
    return Replicates(n_tested, n_changed)


def _add_moments(groups: Array, weights: Array | None, out: Array, block: Block) -> None:
    block.add_by_code(out[: len(out) // 2], groups, weights)
    block.add_by_code(out[len(out) // 2 :], groups, weights, power=2)


def _judge(groups: Array, batches: Array, weights: Array, members: Array, cells: Cells) -> Array:
    counts = np.zeros((len(members), 2, cells.n_genes), np.min_scalar_type(len(np.unique(batches))))
    for batch in np.unique(batches):
        inside = batches == batch
        present, codes = np.unique(groups[inside], return_inverse=True)
        own = cells.subset(inside)
        sums = own.sums(2 * len(present), partial(_add_moments, codes, weights[inside]), own.logged(own.totals))
        masks = np.ascontiguousarray(members[..., present])
        sizes = masks @ np.bincount(codes), masks @ np.bincount(codes, weights[inside])
        _count_clear(sums[: len(present)], sums[len(present) :], masks, *sizes, counts)
    return counts


@compiled
def _count_clear(sums: Array, squares: Array, members: Array, n_cells: Array, masses: Array, counts: Array) -> None:
    """The larger of Student's and Welch's variance: neither a few zeros nor one high cell make a change clear."""
    everyone, moments = (sums.sum(0), squares.sum(0)), np.empty((2, 2, sums.shape[1]))
    for c in range(len(members)):
        if n_cells[c].min() < FEWEST_IN_BATCH:
            continue
        for side in range(2):
            most = 2 * members[c, side].sum() > len(sums)
            for power, values in enumerate((sums, squares)):
                moments[side, power] = everyone[power] * most
                for group in np.flatnonzero(members[c, side] != most):
                    moments[side, power] += (1 - 2 * most) * values[group]
                moments[side, power] /= masses[c, side]
        n0, n1 = n_cells[c]
        for j in range(sums.shape[1]):
            change = moments[1, 0, j] - moments[0, 0, j]
            v0, v1 = moments[0, 1, j] - moments[0, 0, j] ** 2, moments[1, 1, j] - moments[1, 0, j] ** 2
            clear = change**2 > _CLEAR**2 * max(v0 / (n0 - 1) + v1 / (n1 - 1), v0 / n1 + v1 / n0, 1e-12)
            counts[c, 0, j] += clear and change < 0
            counts[c, 1, j] += clear and change > 0
