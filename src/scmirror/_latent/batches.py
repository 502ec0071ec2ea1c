"""Line up batches by the types that they share."""

from dataclasses import dataclass

import numpy as np

from .._base.compiled import compiled_in_any_order
from .._base.types import Array
from .._data.nuisance import dense_codes, sum_by


@dataclass(frozen=True)
class Alignment:
    prior_cells: float = 5
    """By judgement: a shift that so many cells show is believed by half."""
    beyond_chance: float = 1.5
    """Set on labels cut from noise in 100 batches: a shift counts from this many times what chance gives."""
    n_rounds: int = 8
    """Types and batches are fitted in turn. By judgement, little moves after so many rounds."""


ALIGNMENT = Alignment()


def aligned(scores: Array, batches: Array, types: Array) -> Array:
    """Take from each cell the shift of its batch, and what that batch does besides to the type that lies nearest.

    A type that one batch has alone says nothing about that batch, and so stays apart. A cell's own type plays no
    part in where it goes: two cells of a batch that lie in the same place move alike.
    """
    batches, types = dense_codes(batches), dense_codes(types)
    n_batches, sizes = batches.max() + 1, np.bincount(types)
    if n_batches == 1:
        return scores
    table = np.bincount(batches * len(sizes) + types, minlength=n_batches * len(sizes)).reshape(n_batches, -1) * 1.0
    (slot_batches, slot_types), slots = table.nonzero(), dense_codes(batches * len(sizes) + types)
    n = table[slot_batches, slot_types]
    centres = sum_by(slots, scores, len(n)) / n[:, None]
    shared = table * (1 - table / sizes)
    by_batch = sum_by(slot_batches, shared[slot_batches, slot_types, None] * centres, n_batches)
    by_type, common = sum_by(types, scores, len(sizes)), np.zeros((n_batches, scores.shape[1]))
    for _ in range(ALIGNMENT.n_rounds):
        usual = (by_type - table.T @ common) / sizes[:, None]
        common = (by_batch - shared @ usual) / (shared.sum(1, keepdims=True) + ALIGNMENT.prior_cells)

    noise = (np.vdot(scores, scores) - n @ (centres**2).sum(1)) / max(1, len(scores) - len(n))
    # A shift that is only noise would draw a batch's few cells towards their types' centres.
    n_shared = shared.sum(1)
    common *= _beyond_chance(common, noise * n_shared / (n_shared + ALIGNMENT.prior_cells) ** 2)[:, None]
    own = centres - usual[slot_types] - common[slot_batches]
    believed, real = n / (n + ALIGNMENT.prior_cells), _beyond_chance(own, noise / n)
    shifts = (common[slot_batches] + (believed * real)[:, None] * own).astype(scores.dtype)
    centres -= (1 - believed)[:, None] * own

    firsts = np.searchsorted(slot_batches, np.arange(n_batches + 1))
    nearest = np.zeros(len(scores), np.int64)
    _find_nearest(np.ascontiguousarray(scores), batches, centres.astype(scores.dtype), firsts, nearest)
    moved = scores - shifts[nearest]
    return moved - moved.mean(0)


def _beyond_chance(shifts: Array, by_chance: Array) -> Array:
    """The share of each shift that is real, given the squared length that chance would give it."""
    squares = np.maximum((shifts**2).sum(1), np.finfo(float).tiny ** 0.5)
    return np.maximum(0, 1 - ALIGNMENT.beyond_chance * by_chance / squares)


@compiled_in_any_order
def _find_nearest(scores: Array, batches: Array, centres: Array, firsts: Array, found: Array) -> None:
    """Each cell's nearest centre, among those of its batch."""
    for i in range(len(scores)):
        least = np.inf
        for slot in range(firsts[batches[i]], firsts[batches[i] + 1]):
            square = scores.dtype.type(0)
            for k in range(scores.shape[1]):
                square += (scores[i, k] - centres[slot, k]) ** 2
            if square < least:
                found[i], least = slot, square
