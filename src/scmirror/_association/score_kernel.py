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
    sums = counts.tally.reshape(n_groups, -1), everyone.ravel(), counts.members, counts.weighted
    _score(
        *sums, counts.n_cells, counts.exposures, counts.weighted_exposures, genes, counts.guarded, z, changes, shares
    )
    z[:, counts.constant] = 0
    return z, changes, shares


@compiled
def _score(
    tally: Array,
    everyone: Array,
    members: Array,
    weighted: Array,
    n_cells: Array,
    exposures: Array,
    weighted_exposures: Array,
    genes: Array,
    guarded: bool,
    z: Array,
    changes: Array,
    shares: Array,
) -> None:
    sums, own = np.empty((2, len(everyone))), np.empty(len(genes), np.int64)
    table = np.empty((6, len(genes)))
    for c in range(len(members)):
        if weighted_exposures[c].min() <= 0 or n_cells[c].sum() < 3:
            continue
        for side in range(2):
            add_up(tally, everyone, members[c, side], sums[side])
        raw, whole, n = exposures[c].sum(), weighted_exposures[c].sum(), 0
        for gene in genes:
            seen0, seen1 = sums[0, 3 * gene + 1], sums[1, 3 * gene + 1]
            raw0, raw1 = sums[0, 3 * gene] * (seen0 > 0), sums[1, 3 * gene] * (seen1 > 0)
            x0, x1 = raw0, raw1
            if len(weighted) and seen0 + seen1 > 0:
                x0, x1 = weighted[c, 0, gene] * (weighted[c, 0, gene] > _NO_COUNT), weighted[c, 1, gene]
                seen0, seen1 = seen0 * x0 / max(raw0, _NO_COUNT), seen1 * x1 / max(raw1, _NO_COUNT)
            if x0 + x1 > 0:
                squares = sums[0, 3 * gene + 2] + sums[1, 3 * gene + 2]
                residual = squares - (raw0 + raw1) ** 2 / raw
                dispersion = (
                    residual * (residual > _ROUNDING * squares) * raw / ((n_cells[c].sum() - 1) * (raw0 + raw1))
                )
                own[n], table[0, n], table[1, n], table[2, n], table[3, n] = gene, x0, x1, seen0, seen1
                table[4, n], table[5, n] = dispersion, np.sqrt(dispersion * (x0 + x1) / whole)
                n += 1
        share = weighted_exposures[c, 1] / whole
        by_cells = share if len(weighted) else n_cells[c, 1] / n_cells[c].sum()
        shares[c] = _tilted(table[0, :n], table[1, :n], table[5, :n], whole, share) if guarded else share
        _test(table, own[:n], whole, shares[c], by_cells, z[c])
        share = shares[c]
        for j in range(n if c < len(changes) else 0):
            ratio = (table[1, j] + share) * (1 - share) / ((table[0, j] + 1 - share) * share)
            changes[c, own[j]] = np.log2(np.float32(ratio))


@compiled
def add_up(rows: Array, everyone: Array, members: Array, out: Array) -> None:
    """The sum of the `members` among the rows. If they are most, the others are taken from the sum of `everyone`."""
    most = 2 * members.sum() > len(members)
    for j in range(len(out)):
        out[j] = everyone[j] if most else 0.0
    for group in range(len(members)):
        row, sign = rows[group], -1.0 if most else 1.0
        for j in range(len(out) if members[group] != most else 0):
            out[j] += sign * row[j]


@compiled_in_any_order
def _tilted(reference: Array, group: Array, spread: Array, whole: float, share: float) -> float:
    """The group's share of the size factors at which the typical gene is flat."""
    merit = np.empty(len(spread))
    for j in range(len(spread)):
        merit[j] = (reference[j] + group[j]) / (whole * spread[j]) if spread[j] > 0 else 0.0
    least, n, most = _ranked(merit, len(merit) - N_GENES - 1) if len(merit) > N_GENES else 0.0, 0, 0.0
    leverage, observed, total, dispersion, trust, z, sizes = np.empty((7, N_GENES))
    for j in range(len(spread)):
        if merit[j] > least:
            leverage[n], observed[n], total[n] = merit[j], group[j] / spread[j], merit[j] * whole
            dispersion[n], most, n = spread[j] / merit[j], max(most, merit[j]), n + 1
    if not n:
        return share
    typical = (_ranked(dispersion[:n], n // 2) + _ranked(dispersion[:n], (n - 1) // 2)) / 2
    for j in range(n):
        trust[j] = min(1.0, typical / dispersion[j]) ** DISTRUST * leverage[j]
    for stage, n_steps in enumerate((MEDIAN_STEPS, BIWEIGHT_STEPS)):
        for _ in range(n_steps):
            scale = np.sqrt(whole * share * (1 - share))
            for j in range(n):
                z[j] = (observed[j] - share * total[j]) / scale
                sizes[j] = abs(z[j]) if stage else z[j] / leverage[j]
            if stage == 0:
                shift = _quantile(sizes[:n], trust[:n].copy(), trust[:n].sum() / 2)
            else:
                cut, above, below = BIWEIGHT_CUT * max(1.0, MAD_TO_SD * _ranked(sizes[:n], n // 2)), 0.0, 0.0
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
def _ranked(values: Array, rank: int) -> float:
    return _quantile(values, np.ones(len(values)), rank + 1 / 2)


@compiled_in_any_order
def _quantile(values: Array, weights: Array, wanted: float) -> float:
    """The least value at which the weights reach `wanted`. They are used up. No branch has to be guessed."""
    values, n = values.copy(), len(values)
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
