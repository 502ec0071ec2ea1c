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


def score_counts(counts: StratifiedCounts, n_changes: int) -> tuple[Array, Array, Array]:
    """Comparisons x genes, z and the log2 fold change; and the group's share of the size factors, 0 with no test.

    Only the first `n_changes` comparisons get fold changes.
    """
    n_comparisons, n_groups, n_genes = len(counts.members), *counts.tally.shape[:2]
    z, changes = np.zeros((n_comparisons, n_genes), np.float32), np.zeros((n_changes, n_genes), np.float32)
    shares, everyone = np.zeros(n_comparisons), counts.tally.sum(0)
    genes = np.flatnonzero(everyone[:, 1])
    tally, sums = counts.tally.reshape(n_groups, -1), np.empty((2, everyone.size))
    table, room, has_strata = np.empty((6, len(genes))), np.empty((3, N_GENES)), len(counts.weighted) > 0
    own = np.empty(len(genes), np.int64)
    for c in np.flatnonzero((counts.weighted_exposures.min(1) > 0) & (counts.n_cells.sum(1) >= 3)).tolist():
        for members, out in zip(counts.members[c], sums, strict=True):
            add_up(tally, everyone.ravel(), members, out)
        n_cells, whole = counts.n_cells[c].sum(), counts.weighted_exposures[c].sum()
        weighted = counts.weighted[c] if has_strata else np.empty((0, 0))
        n = _tabulate(sums, weighted, genes, n_cells, counts.exposures[c].sum(), whole, own, table)
        share = counts.weighted_exposures[c, 1] / whole
        by_cells = share if has_strata else counts.n_cells[c, 1] / n_cells
        if counts.guarded:
            share = _robust_share(table[0, :n], table[1, :n], table[5, :n], whole, share, room)
        _test(table, own[:n], whole, share, by_cells, z[c])
        if c < n_changes:
            ratio = (table[1, :n] + share) * (1 - share) / ((table[0, :n] + 1 - share) * share)
            changes[c, own[:n]] = np.log2(ratio.astype(np.float32))
        shares[c] = share
    z[:, counts.constant] = 0
    return z, changes, shares


@compiled
def _tabulate(
    sums: Array, weighted: Array, genes: Array, n_cells: int, raw: float, whole: float, own: Array, table: Array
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
            x0, x1 = weighted[0, gene] * (weighted[0, gene] > _NO_COUNT), weighted[1, gene]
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


def _robust_share(reference: Array, group: Array, spread: Array, whole: float, share: float, room: Array) -> float:
    """The group's share of the size factors at which the typical gene is flat."""
    merit = (reference + group) / (whole * np.where(spread > 0, spread, np.inf))
    least = np.partition(merit, -N_GENES - 1)[-N_GENES - 1] if len(merit) > N_GENES else 0.0
    if not len(best := np.flatnonzero(merit > least)):
        return share
    leverage, spread = merit[best], spread[best]
    dispersion = spread / leverage
    middle = len(best) // 2, (len(best) - 1) // 2
    typical = np.partition(dispersion, middle).take(middle).sum() / 2
    trust = np.minimum(1.0, typical / dispersion) ** DISTRUST * leverage
    return _tilted(leverage, group[best] / spread, trust, trust.sum(), leverage.max(), whole, share, room)


@compiled_in_any_order
def _tilted(
    leverage: Array,
    observed: Array,
    trust: Array,
    all_trust: float,
    most: float,
    whole: float,
    share: float,
    room: Array,
) -> float:
    """Steps by the weighted median, then by the biweight. `room` has three rows."""
    n, z, sizes, weights = len(leverage), room[0], room[1], room[2]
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
