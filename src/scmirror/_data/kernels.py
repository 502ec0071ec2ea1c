"""The loops that dominate a profile.

They read a half's rows where they lie. scipy would first copy them, and convert the copy to float64.
"""

import numpy as np

from .._base.compiled import compiled
from .._base.types import Array

# Counts up to this have their logs or powers looked up, once per cell; few entries are larger.
SMALL_COUNTS = 16


@compiled
def add_rows(
    data: Array, indices: Array, indptr: Array, rows: Array, slots: Array, weights: Array, power: int, out: Array
) -> None:
    """Add `weights[i] * row**power` to `out[slots[i]]`. A `power` of 0 counts the entries above 0."""
    for i in range(len(rows)):
        weight, target = weights[i], out[slots[i]]
        if weight == 0:
            continue
        # Unsigned positions spare a test for negative ones.
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value = np.float64(data[entry])
            target[np.uint64(indices[entry])] += weight * (
                value if power == 1 else value * value if power else value > 0
            )


@compiled
def add_dense_rows(codes: Array, values: Array, out: Array) -> None:
    """Add `values[i]` to `out[codes[i]]`."""
    for i in range(len(codes)):
        for j in range(values.shape[1]):
            out[codes[i], j] += values[i, j]


@compiled
def add_log_moments(
    data: Array,
    indices: Array,
    indptr: Array,
    rows: Array,
    slots: Array,
    factors: Array,
    weights: Array,
    sums: Array,
    squares: Array,
) -> None:
    """Add `log(1 + value * factors[i])`, with a weight, to `sums[slots[i]]`, and its square to `squares[slots[i]]`."""
    table, one = np.empty(SMALL_COUNTS, np.float32), np.float32(1)
    for i in range(len(rows)):
        factor, weight, slot = np.float32(factors[i]), weights[i], np.uint64(slots[i])
        for count in range(SMALL_COUNTS):
            table[count] = np.log(one + np.float32(count) * factor)
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value, gene = np.float32(data[entry]), np.uint64(indices[entry])
            whole = np.int32(min(value, np.float32(SMALL_COUNTS - 1)))
            log = np.float64(table[np.uint32(whole)] if np.float32(whole) == value else np.log(one + value * factor))
            sums[slot, gene] += weight * log
            squares[slot, gene] += weight * log * log


@compiled
def gather_columns(
    data: Array, indices: Array, indptr: Array, rows: Array, columns: Array, line: Array, out: Array
) -> None:
    """Write the rows densely, gene `j` to column `columns[j]`. Unwanted genes name the column past the last.

    `line` is room for one row and that column.
    """
    for i in range(len(rows)):
        for j in range(len(line)):
            line[j] = 0
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            line[columns[np.uint64(indices[entry])]] = data[entry]
        for j in range(out.shape[1]):
            out[i, j] = line[j]


@compiled
def to_pearson_residuals(
    counts: Array, totals: Array, strata: Array, rates: Array, theta: float, per_molecule: float, clip: float
) -> None:
    """Turn dense float32 counts into clipped analytic Pearson residuals, in place."""
    overdispersion, step, limit = np.float32(1 / theta), np.float32(per_molecule), np.float32(clip)
    for i in range(len(counts)):
        row, rate, total = counts[i], rates[strata[i]], np.float32(totals[i])
        for j in range(len(row)):
            mean = total * rate[j]
            row[j] = min(limit, max(-limit, (row[j] - mean) / np.sqrt(mean * (step + overdispersion * mean))))


@compiled
def add_to_tally(
    data: Array, indices: Array, indptr: Array, rows: Array, slots: Array, weights: Array, out: Array
) -> None:
    """Add to `out[slot, gene]` the value, 1 if it is above 0, and its weighted square, for one cache miss."""
    for i in range(len(rows)):
        weight, target = weights[i], out[slots[i]]
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value, gene = np.float64(data[entry]), np.uint64(indices[entry])
            target[gene, 0] += value
            target[gene, 1] += value > 0
            target[gene, 2] += weight * value * value


@compiled
def add_to_tally_and_spread(
    data: Array,
    indices: Array,
    indptr: Array,
    rows: Array,
    slots: Array,
    weights: Array,
    slot_groups: Array,
    spread: tuple[Array, Array, Array],
    tally: Array,
    out: Array,
) -> None:
    """As `add_to_tally` by the slots' groups. Also add each slot's sum to `out`, times its row of the CSR `spread`.

    The rows of a slot follow each other.
    """
    factors, targets, firsts = spread
    line, genes, n = np.zeros(out.shape[1]), np.empty(out.shape[1] + 1, np.uint32), 0
    sums = np.empty(out.shape[1])
    for i in range(len(rows)):
        weight, own = weights[i], tally[slot_groups[slots[i]]]
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            value, gene = np.float64(data[entry]), np.uint64(indices[entry])
            own[gene, 0] += value
            own[gene, 1] += value > 0
            own[gene, 2] += weight * value * value
            genes[np.uint64(n)] = gene
            n += line[gene] == 0
            line[gene] += value
        if i + 1 < len(rows) and slots[i + 1] == slots[i]:
            continue
        for k in range(np.uint64(n)):
            sums[k] = line[genes[k]]
        for place in range(firsts[slots[i]], firsts[slots[i] + 1]):
            factor, target = factors[place], out[targets[place]]
            # In a row, the processor adds many genes at once.
            if 8 * n > len(line):
                for j in range(len(line)):
                    target[j] += factor * line[j]
            else:
                for k in range(np.uint64(n)):
                    target[genes[k]] += factor * sums[k]
        for k in range(np.uint64(n)):
            line[genes[k]] = 0
        n = 0


@compiled
def add_excess_variance(
    data: Array,
    indices: Array,
    indptr: Array,
    rows: Array,
    totals: Array,
    strata: Array,
    rates: Array,
    theta: float,
    per_molecule: float,
    largest: float,
    out: Array,
) -> None:
    """Add each stored entry's squared Pearson residual, up to `largest`, less its mean in molecules."""
    overdispersion, limit, molecules = np.float32(1 / theta), np.float32(largest), np.float32(1 / per_molecule)
    for i in range(len(rows)):
        rate, total = rates[strata[i]], np.float32(totals[i]) * molecules
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            gene = np.uint64(indices[entry])
            mean = rate[gene] * total
            excess = np.float32(data[entry]) * molecules - mean
            out[gene] += min(limit, excess * excess / (mean + overdispersion * mean * mean)) - mean


@compiled
def add_totals(data: Array, indices: Array, indptr: Array, rows: Array, marked: Array, out: Array) -> None:
    """Add each row's sum to `out[i, 0]`, and that of the `marked` genes to `out[i, 1]`."""
    for i in range(len(rows)):
        total = of_marked = 0.0
        for entry in range(np.uint64(indptr[rows[i]]), np.uint64(indptr[rows[i] + 1])):
            total += data[entry]
            if marked[np.uint64(indices[entry])]:
                of_marked += data[entry]
        out[i, 0] += total
        out[i, 1] += of_marked
