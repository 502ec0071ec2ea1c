"""The score test of many comparisons in compiled loops, which take a tenth of the time and leave Python's lock free.

`score.py` and `size_factors.py` explain each step, and the tests hold the two to the same results.
"""

import numpy as np

from .._base.compiled import compiled, compiled_in_any_order
from .._base.types import Array
from .score import CLEARLY_SEEN, EXCLUSIVE, LEAST_ROOT, LEAST_SKEW
from .size_factors import (
    BIWEIGHT_CUT,
    BIWEIGHT_STEPS,
    DISTRUST,
    LINEAR,
    MAD_TO_SD,
    MAX_STEP,
    MEDIAN_STEPS,
    N_GENES,
    SETTLED,
)
from .stratified import StratifiedCounts

# What is left of a sum of squares, or of a count after a subtraction, below these is rounding error.
_ROUNDING, _NO_COUNT = 1e-12, 1e-7
# Of the table: six that `_tabulate` fills, and six for `_tilted` to work in.
_N_ROWS = 12


def score_counts(counts: StratifiedCounts, n_changes: int) -> tuple[Array, Array, Array]:
    """Comparisons x genes, z and the log2 fold change; and the group's share of the size factors, 0 with no test.

    Only the first `n_changes` comparisons get fold changes.
    """
    n_comparisons, n_groups, n_genes = len(counts.members), *counts.tally.shape[:2]
    z, changes = np.zeros((n_comparisons, n_genes), np.float32), np.zeros((n_changes, n_genes), np.float32)
    shares, everyone = np.zeros(n_comparisons), counts.tally.sum(0)
    genes = np.flatnonzero(everyone[:, 1])
    testable = np.flatnonzero((counts.weighted_exposures.min(1) > 0) & (counts.n_cells.sum(1) >= 3))
    sums = counts.tally.reshape(n_groups, -1), everyone.ravel(), counts.members, counts.weighted
    sizes = counts.n_cells, counts.exposures, counts.weighted_exposures
    room = np.empty((2, everyone.size)), np.empty(len(genes), np.int64), np.empty((_N_ROWS, len(genes)))
    _score(testable, sums, sizes, genes, counts.guarded, room, z, changes, shares)
    z[:, counts.constant] = 0
    return z, changes, shares


@compiled
def _score(
    testable: Array,
    by_group: tuple[Array, Array, Array, Array],
    sizes: tuple[Array, Array, Array],
    genes: Array,
    guarded: bool,
    room: tuple[Array, Array, Array],
    z: Array,
    changes: Array,
    shares: Array,
) -> None:
    """One call for all comparisons: threads that keep asking for Python's lock mostly wait for each other."""
    (tally, everyone, members, weighted), (n_cells, exposures, weighted_exposures) = by_group, sizes
    sums, own, table = room
    for c in testable:
        for side in range(2):
            add_up(tally, everyone, members[c, side], sums[side])
        both, raw = n_cells[c, 0] + n_cells[c, 1], exposures[c, 0] + exposures[c, 1]
        whole = weighted_exposures[c, 0] + weighted_exposures[c, 1]
        n = _tabulate(sums, weighted, c, genes, both, raw, whole, own, table)
        share = weighted_exposures[c, 1] / whole
        by_cells = share if len(weighted) else n_cells[c, 1] / both
        if guarded:
            share = _tilted(table, n, whole, share)
        _test(table, own[:n], whole, share, by_cells, z[c])
        for j in range(n if c < len(changes) else 0):
            ratio = (table[1, j] + share) * (1 - share) / ((table[0, j] + 1 - share) * share)
            changes[c, own[j]] = np.log2(np.float32(ratio))
        shares[c] = share


@compiled
def _tabulate(
    sums: Array, weighted: Array, c: int, genes: Array, n_cells: int, raw: float, whole: float, own: Array, table: Array
) -> int:
    """List the genes that have counts in `own`, and return their number.

    The rows of `table` are each side's counts, each side's cells with a count, the dispersion, and the spread.
    """
    n = 0
    for gene in genes:
        seen0, seen1 = sums[0, 3 * gene + 1], sums[1, 3 * gene + 1]
        raw0, raw1 = sums[0, 3 * gene] * (seen0 > 0), sums[1, 3 * gene] * (seen1 > 0)
        x0, x1 = raw0, raw1
        if len(weighted) and seen0 + seen1 > 0:
            x0, x1 = weighted[c, 0, gene] * (weighted[c, 0, gene] > _NO_COUNT), weighted[c, 1, gene]
            seen0, seen1 = seen0 * x0 / max(raw0, _NO_COUNT), seen1 * x1 / max(raw1, _NO_COUNT)
        if x0 + x1 > 0:
            squares = sums[0, 3 * gene + 2] + sums[1, 3 * gene + 2]
            residual = squares - (raw0 + raw1) * (raw0 + raw1) / raw
            dispersion = residual * (residual > _ROUNDING * squares) * raw / ((n_cells - 1) * (raw0 + raw1))
            own[n], table[0, n], table[1, n], table[2, n], table[3, n] = gene, x0, x1, seen0, seen1
            table[4, n], table[5, n] = dispersion, np.sqrt(dispersion * (x0 + x1) / whole)
            n += 1
    return n


@compiled
def add_up(rows: Array, everyone: Array, members: Array, out: Array) -> None:
    """The sum of the `members` among the rows. If they are most, the others are taken from the sum of `everyone`."""
    n_members = 0
    for is_member in members:
        n_members += is_member
    most = 2 * n_members > len(members)
    for j in range(len(out)):
        out[j] = everyone[j] if most else 0.0
    for group in range(len(members)):
        row, sign = rows[group], -1.0 if most else 1.0
        for j in range(len(out) if members[group] != most else 0):
            out[j] += sign * row[j]


@compiled_in_any_order
def _tilted(table: Array, n_genes: int, whole: float, share: float) -> float:
    """The group's share of the size factors at which the typical gene is flat."""
    reference, group, spread = table[0], table[1], table[5]
    leverage, observed, trust, z, sizes, weights = table[6], table[7], table[8], table[9], table[10], table[11]
    for j in range(n_genes):
        leverage[j] = (reference[j] + group[j]) / (whole * spread[j]) if spread[j] > 0 else 0.0
    least = _ranked(leverage, n_genes, n_genes - N_GENES - 1, sizes, weights) if n_genes > N_GENES else 0.0
    n, most, all_trust, dispersion = 0, 0.0, 0.0, z
    for j in range(n_genes):
        if leverage[j] > least:
            leverage[n], observed[n], dispersion[n] = leverage[j], group[j] / spread[j], spread[j] / leverage[j]
            most, n = max(most, leverage[n]), n + 1
    if not n:
        return share
    typical = (
        _ranked(dispersion, n, n // 2, sizes, weights) / 2 + _ranked(dispersion, n, (n - 1) // 2, sizes, weights) / 2
    )
    for j in range(n):
        trust[j] = min(1.0, typical / dispersion[j]) ** DISTRUST * leverage[j]
        all_trust += trust[j]
    for stage in range(2):
        for _ in range(BIWEIGHT_STEPS if stage else MEDIAN_STEPS):
            scale = np.sqrt(whole * share * (1 - share))
            for j in range(n):
                z[j] = (observed[j] - share * leverage[j] * whole) / scale
                sizes[j], weights[j] = abs(z[j]) if stage else z[j] / leverage[j], 1.0 if stage else trust[j]
            shift = median = _quantile(sizes, weights, n, n // 2 + 1 / 2 if stage else all_trust / 2)
            if stage:
                cut, above, below = BIWEIGHT_CUT * max(1.0, MAD_TO_SD * median), 0.0, 0.0
                for j in range(n):
                    weight = trust[j] * max(0.0, 1 - (z[j] / cut) ** 2) ** 2
                    above, below = above + weight * z[j], below + weight * leverage[j]
                shift = above / below
            odds = share / (1 - share) * np.exp(min(MAX_STEP, max(-MAX_STEP, shift / scale)))
            share = odds / (1 + odds)
            if abs(shift) * most < SETTLED or (stage == 0 and abs(shift / scale) < 2 * LINEAR):
                break
    return share


@compiled_in_any_order
def _ranked(values: Array, n: int, rank: int, copy: Array, weights: Array) -> float:
    for j in range(n):
        copy[j], weights[j] = values[j], 1.0
    return _quantile(copy, weights, n, rank + 1 / 2)


@compiled_in_any_order
def _quantile(values: Array, weights: Array, n: int, wanted: float) -> float:
    """The least of `n` values at which the weights reach `wanted`. Both are used up. No branch has to be guessed."""
    while True:
        a, b, c = values[0], values[n // 2], values[n - 1]
        pivot, below, equal = max(min(a, b), min(max(a, b), c)), 0.0, 0.0
        for j in range(n):
            below += weights[j] * (values[j] < pivot)
            equal += weights[j] * (values[j] == pivot)
        if below < wanted <= below + equal:
            return pivot
        sign, kept = 1.0 if wanted <= below else -1.0, 0
        for j in range(n):
            value = values[j]
            values[kept], weights[kept] = value, weights[j]
            kept += sign * value < sign * pivot
        if not kept:
            return pivot
        n, wanted = kept, wanted if sign > 0 else wanted - below - equal


@compiled
def _test(table: Array, genes: Array, whole: float, share: float, by_cells: float, z: Array) -> None:
    scale = np.sqrt(whole * share * (1 - share))
    side, sign, small = (1, 1.0, share) if share < 1 / 2 else (0, -1.0, 1 - share)
    seen_share = max(small, by_cells if side else 1 - by_cells)
    for j in range(len(genes)):
        total, spread, score = table[0, j] + table[1, j], table[5, j], 0.0
        if spread > 0:
            per_error = 1 / (scale * spread)
            score = (table[1, j] - share * total) * per_error
            skew = (1 - 2 * share) * (2 * max(1.0, table[4, j]) - 1) * per_error
            if skew * score > LEAST_SKEW:
                ratio = max(1.0, 1 + skew * score - skew**2 / 2)
                root = np.sqrt(max(0.0, 2 * (ratio * np.log(ratio) - ratio + 1))) / abs(skew)
                score = np.sign(score) * max(root, min(abs(score), LEAST_ROOT))
        count, everywhere = table[2 + side, j] - 1 / 2, table[2, j] + table[3, j]
        expected = seen_share * everywhere
        if table[side, j] > EXCLUSIVE * small * total and count > expected:
            others = everywhere - count
            deviance = 2 * (count * np.log(count / expected) + others * np.log(others / (everywhere - expected)))
            if deviance > max(sign * score, CLEARLY_SEEN) ** 2:
                score = sign * np.sqrt(deviance)
        z[genes[j]] = score
