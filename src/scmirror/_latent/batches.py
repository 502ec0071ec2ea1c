"""Line up batches by the types that they share."""

import numpy as np

from .._data.nuisance import sum_by
from .._types import Array

# By judgement: a shift that so many cells show is believed by half.
_PRIOR_CELLS = 5
# Set on labels cut from noise in a hundred batches: a type's own shift counts from this many times what chance gives.
_BEYOND_CHANCE = 1.5
# Types and batches are fitted in turn. By judgement, little moves after so many rounds.
_N_ROUNDS = 8


def aligned(scores: Array, batches: Array, types: Array) -> Array:
    """Take from each cell the shift of its batch, and what that batch does besides to the type that lies nearest.

    A type that one batch has alone says nothing about that batch, and so stays apart. A cell's own type plays no
    part in where it goes: two cells of a batch that lie in the same place move alike.
    """
    batches, types = (np.unique(each, return_inverse=True)[1] for each in (batches, types))
    n_batches, sizes = batches.max() + 1, np.bincount(types)
    if n_batches == 1:
        return scores
    used, slots, n = np.unique(batches * len(sizes) + types, return_inverse=True, return_counts=True)
    slot_batches, slot_types = np.divmod(used, len(sizes))
    centres = sum_by(slots, scores, len(used)) / n[:, None]
    # Dense, as it is small, and the loop below is then a few products.
    table = np.zeros((n_batches, len(sizes)))
    table[slot_batches, slot_types] = n
    shared = table * (1 - table / sizes)
    by_batch = sum_by(slot_batches, shared[slot_batches, slot_types, None] * centres, n_batches)
    by_type, common = sum_by(types, scores, len(sizes)), np.zeros((n_batches, scores.shape[1]))
    for _ in range(_N_ROUNDS):
        usual = (by_type - table.T @ common) / sizes[:, None]
        common = (by_batch - shared @ usual) / (shared.sum(1, keepdims=True) + _PRIOR_CELLS)

    own = centres - usual[slot_types] - common[slot_batches]
    noise = ((scores - centres[slots]) ** 2).sum() / max(1, len(scores) - len(used))
    believed = n / (n + _PRIOR_CELLS)
    real = np.maximum(0, 1 - _BEYOND_CHANCE * noise / n / np.maximum((own**2).sum(1), np.finfo(float).tiny ** 0.5))
    shifts = (common[slot_batches] + (believed * real)[:, None] * own).astype(scores.dtype)
    centres -= (1 - believed)[:, None] * own

    moved, firsts = scores.copy(), np.searchsorted(slot_batches, np.arange(n_batches + 1))
    for batch, cells in enumerate(np.split(np.argsort(batches, kind="stable"), np.cumsum(np.bincount(batches))[:-1])):
        near = centres[firsts[batch] : firsts[batch + 1]]
        moved[cells] -= shifts[firsts[batch] + (2 * scores[cells] @ near.T - (near**2).sum(1)).argmax(1)]
    return moved - moved.mean(0)
