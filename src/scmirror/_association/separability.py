"""How well a few genes tell two sets of labelled cells apart. It is a description, and no test.

The labels have seen these cells, so the figure is too high if anything. A low one is evidence that the sets are alike.
"""

import numpy as np

from .._base.ranks import ranks_of
from .._base.types import Array
from .._data.blocks import Block
from .label_sample import LabelSample

# As many as a biologist reads of a marker list.
N_GENES = 5
_N_FOLDS = 4


def separability(sample: LabelSample, sides: Array) -> float:
    """The area under the curve in cells that did not choose the genes. `sides` has 1, 0 or -1 for each label."""
    first, second = sample.rows_of(sides)
    if min(len(first), len(second)) < _N_FOLDS:
        return np.nan
    rows, is_second = np.concatenate([first, second]), np.repeat([False, True], [len(first), len(second)])
    folds = np.concatenate([np.arange(len(first)), np.arange(len(second))]) % _N_FOLDS
    cells = Block(slice(0, len(rows)), sample.logs, rows)
    genes, signs = _best_genes(cells, is_second, folds)
    chosen, columns = np.unique(genes, return_inverse=True)
    values = cells.to_dense(chosen)
    wins = n_pairs = 0.0
    for fold, own_columns in enumerate(columns.reshape(genes.shape)):
        held_out, above = values[folds == fold][:, own_columns], is_second[folds == fold]
        ranks, n_above = ranks_of((held_out * signs[fold]).sum(1)), above.sum()
        wins += ranks[above].sum() - n_above * (n_above + 1) / 2
        n_pairs += n_above * (~above).sum()
    return max(1 / 2, wins / n_pairs)


def _best_genes(cells: Block, is_second: Array, folds: Array) -> tuple[Array, Array]:
    """Folds x `N_GENES`: the genes that the other folds' cells choose, and the signs of their changes."""
    n_genes, slots = cells.chunk.shape[1], is_second * _N_FOLDS + folds
    tally = np.zeros((2 * _N_FOLDS, n_genes, 3))
    cells.add_to_tally(tally, slots, np.ones(len(slots)))
    sizes = np.bincount(slots).astype(np.float32).reshape(2, _N_FOLDS, 1)

    def mean_of_other_folds(sums: Array) -> Array:
        sums = sums.astype(np.float32).reshape(2, _N_FOLDS, n_genes)
        return (sums.sum(1, keepdims=True) - sums) / (sizes.sum(1, keepdims=True) - sizes)

    (low, high), squares = mean_of_other_folds(tally[..., 0]), mean_of_other_folds(tally[..., 2])
    change = high - low
    merit = change**2 / (np.abs(squares.sum(0) - low**2 - high**2) + 1e-3)
    # A gene that is on in one and off in the other goes before one that only shifts.
    merit *= np.abs(change) / np.maximum(np.maximum(np.abs(high), np.abs(low)), 1e-9)
    genes, every_fold = np.empty((_N_FOLDS, min(N_GENES, n_genes)), int), np.arange(_N_FOLDS)
    for place in range(genes.shape[1]):
        genes[:, place] = merit.argmax(1)
        merit[every_fold, genes[:, place]] = -1
    return genes, np.sign(change[every_fold[:, None], genes]).astype(np.float64)
