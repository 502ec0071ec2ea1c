"""How well each gene picks a group out, and in how many batches. Both describe: they play no part in the selection."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy.special import ndtr

from .._base.compiled import compiled
from .._base.types import Array
from .._data.blocks import Block
from .._data.cells import Cells
from .._data.kernels import add_log_moments
from .._data.matrix import Sums
from .._data.moments import divide
from .._data.sampling import sample_by_group, weights_of
from .score_kernel import add_up
from .specific import GroupSums

# By judgement: a batch needs so many cells on each side, and a change of so many standard errors is clear.
FEWEST_IN_BATCH, _CLEAR = 5, 2.0
# By judgement: of a large batch so many cells do, with at least the second number of each group.
_BATCH_CELLS, _GROUP_CELLS = 3000, 100
# Set on bursty markers of small types, which a correlation alone ranks under milder, more even ones.
_WEIGHT_OF_SIZE = 1 / 16
# Batches are brought into memory about so many cells at a time.
_CELLS_AT_ONCE = 5000


def marker_scores(logs: GroupSums, sides: Array) -> Array:
    """Comparisons x genes, positive for higher in the group. `sides` is comparisons x groups: 1, 0, or -1 for neither.

    The score is the correlation of a gene's log values with the side, times the root of the share of its higher mean
    that the lower lacks. Measured on published types, that factor costs nothing, and keeps ribosomal genes off the top.
    The size of the change counts a little too.
    """
    n_groups, sums, sizes = sides.shape[1], np.stack([logs.sums, logs.squares]), logs.n_cells
    scores = np.zeros((len(sides), sums.shape[2]), np.float32)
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
        if logs.has_counts:
            own *= np.sqrt(divide(np.abs(high - low), np.maximum(high, low))) * np.abs(high - low) ** _WEIGHT_OF_SIZE
    return scores


@dataclass(frozen=True)
class Replicates:
    n_tested: Array
    """For each comparison, the batches that have both sides."""
    n_changed: Array
    """Comparisons x 2 x genes: those of them in which the gene is clearly lower in the group, and clearly higher."""


def conflicts(n_lower: Array, n_higher: Array, n_batches: int) -> tuple[int, float]:
    """How often a gene is clearly lower in one batch and clearly higher in another; and how often chance would give
    that if no gene differed. Genes that do differ only make it rarer."""
    by_chance = len(n_lower) * n_batches * (n_batches - 1) * ndtr(-_CLEAR) ** 2
    return int(n_lower.astype(np.int64) @ n_higher), float(by_chance)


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


def log_sums(cells: Cells, groups: Array) -> GroupSums:
    return as_plotted(cells, groups, cells.serve([log_moments(cells, groups)])[0])


def as_plotted(cells: Cells, groups: Array, moments: Array) -> GroupSums:
    """The answer to `log_moments`, as a dot plot takes it: each cell counts alike, and batches stay in."""
    (sums, squares), sizes = moments, np.bincount(groups).astype(float)
    return GroupSums(sums, squares, sizes, sizes[:, None], sums[:0], cells.data.kind != "continuous")


def log_moments(cells: Cells, groups: Array, weights: Array | None = None) -> Sums:
    """The request for 2 x groups x genes: the sums of the log values at the median total, and of their squares."""
    factors, slots = np.median(cells.totals) / cells.data.per_molecule / cells.totals, groups.astype(np.int64)
    weights = np.ones(len(cells)) if weights is None else weights
    is_continuous = cells.data.kind == "continuous"

    def add(out: Array, block: Block) -> None:
        sums, squares = out
        if is_continuous:
            block.add_by_code(sums, slots, weights)
            block.add_by_code(squares, slots, weights, power=2)
            return
        # One group after the other, so that its sums stay in the processor's cache.
        order = np.argsort(slots[block.place], kind="stable")
        own = block.place.start + order
        add_log_moments(*block.entries[:3], block.rows[order], slots[own], factors[own], weights[own], sums, squares)

    return Sums(cells.rows, (2, int(groups.max()) + 1, cells.n_genes), add, in_place=True)


def _judge(groups: Array, batches: Array, weights: Array, members: Array, cells: Cells) -> Array:
    counts = np.zeros((len(members), 2, cells.n_genes), np.min_scalar_type(len(np.unique(batches))))
    for batch in np.unique(batches):
        inside = batches == batch
        present, codes = np.unique(groups[inside], return_inverse=True)
        sums = cells.serve([log_moments(cells.subset(inside), codes, weights[inside])])[0]
        masks = np.ascontiguousarray(members[..., present])
        sizes = masks @ np.bincount(codes), masks @ np.bincount(codes, weights[inside])
        everyone, moments = sums.sum(1), np.empty((2, 2, cells.n_genes))
        for c in np.flatnonzero(sizes[0].min(1) >= FEWEST_IN_BATCH).tolist():
            for side, power in product((0, 1), (0, 1)):
                add_up(sums[power], everyone[power], masks[c, side], moments[side, power])
            _count_clear(moments, sizes[0][c], sizes[1][c], counts[c])
    return counts


@compiled
def _count_clear(moments: Array, n_cells: Array, masses: Array, counts: Array) -> None:
    """The larger of Student's and Welch's variance: neither a few zeros nor one high cell make a change clear."""
    per_first, per_second = 1 / masses[0], 1 / masses[1]
    welch, student = (1 / (n_cells[0] - 1), 1 / (n_cells[1] - 1)), (1 / n_cells[1], 1 / n_cells[0])
    for j in range(moments.shape[2]):
        low, high = moments[0, 0, j] * per_first, moments[1, 0, j] * per_second
        change, v0, v1 = high - low, moments[0, 1, j] * per_first - low**2, moments[1, 1, j] * per_second - high**2
        variance = max(v0 * welch[0] + v1 * welch[1], v0 * student[0] + v1 * student[1], 1e-12)
        clear = change**2 > _CLEAR**2 * variance
        counts[0, j] += clear & (change < 0)
        counts[1, j] += clear & (change > 0)
