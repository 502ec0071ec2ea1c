"""How well a few genes tell two sets of labelled cells apart. It is a description, and no test.

The labels have seen these cells, so the figure is too high if anything. A low one is evidence that the sets are alike.
"""

import numpy as np

from .._base.compiled import compiled
from .._base.types import Array
from .label_sample import LabelSample

# As many as a biologist reads of a marker list.
N_GENES = 5
_N_FOLDS = 4


def separability(sample: LabelSample, sides: Array) -> float:
    """The area under the curve in cells that did not choose the genes. `sides` has 1, 0 or -1 for each label."""
    first, second = sample.rows_of(sides)
    if min(len(first), len(second)) < _N_FOLDS:
        return np.nan
    logs = sample.logs
    return max(1 / 2, _area(logs.data, logs.indices, logs.indptr, logs.shape[1], first, second))


@compiled
def _area(data: Array, indices: Array, indptr: Array, n_genes: int, first: Array, second: Array) -> float:
    sums, sizes = np.zeros((2, _N_FOLDS + 1, 2, n_genes), np.float32), np.zeros((2, _N_FOLDS + 1), np.float32)
    for side, rows in enumerate((first, second)):
        for turn, row in enumerate(rows):
            plain, squares = sums[side, turn % _N_FOLDS, 0], sums[side, turn % _N_FOLDS, 1]
            sizes[side, turn % _N_FOLDS] += 1
            for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
                plain[np.uint64(indices[entry])] += data[entry]
                squares[np.uint64(indices[entry])] += data[entry] * data[entry]
        for fold in range(_N_FOLDS):
            sums[side, -1] += sums[side, fold]
            sizes[side, -1] += sizes[side, fold]
    wins, n_pairs, merit, change = 0.0, 0, np.empty(n_genes, np.float32), np.empty(n_genes, np.float32)
    for fold in range(_N_FOLDS):
        per_first, per_second = np.float32(1) / (sizes[:, -1] - sizes[:, fold])
        for j in range(n_genes):
            low, high = (
                (sums[0, -1, 0, j] - sums[0, fold, 0, j]) * per_first,
                (sums[1, -1, 0, j] - sums[1, fold, 0, j]) * per_second,
            )
            second_moment = (sums[0, -1, 1, j] - sums[0, fold, 1, j]) * per_first + (
                sums[1, -1, 1, j] - sums[1, fold, 1, j]
            ) * per_second
            change[j] = high - low
            merit[j] = (high - low) ** 2 / (abs(second_moment - low * low - high * high) + np.float32(1e-3))
            # A gene that is on in one and off in the other goes before one that only shifts.
            merit[j] *= abs(high - low) / max(abs(high), abs(low), np.float32(1e-9))
        scores = np.zeros(len(first[fold::_N_FOLDS])), np.zeros(len(second[fold::_N_FOLDS]))
        for _ in range(min(N_GENES, n_genes)):
            gene = merit.argmax()
            merit[gene] = -1
            for side, rows in enumerate((first, second)):
                for place, row in enumerate(rows[fold::_N_FOLDS]):
                    entry = indptr[row] + np.searchsorted(indices[indptr[row] : indptr[row + 1]], gene)
                    if entry < indptr[row + 1] and indices[entry] == gene:
                        scores[side][place] += np.sign(change[gene]) * data[entry]
        for one in scores[0]:
            for other in scores[1]:
                wins, n_pairs = wins + (other > one) + (other == one) / 2, n_pairs + 1
    return wins / n_pairs
