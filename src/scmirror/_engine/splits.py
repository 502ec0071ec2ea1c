"""Dividing the cells in two, many times. Nothing here looks at expression."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array

# By judgement: a half needs room for two groups of a few cells each.
MIN_HALF = 10
# By judgement: a split may be this much less even than the best, as a share of all cells.
_BALANCE_SLACK = 0.1
# So many units have 8,191 divisions, which take no time to list. Beyond that, so many are drawn per split.
_MOST_UNITS_ENUMERATED, _DRAWS_PER_SPLIT = 14, 20
# By judgement: among more units than this, any division is as good as the best of many.
_MOST_UNITS_COMPARED = 1000


@dataclass(frozen=True)
class Half:
    rows: Array
    split: int
    side: int
    """0 or 1, within its split."""
    sample: Array
    """Sorted positions in `rows` of the cells that PCs and clusters are fitted to."""
    seed: int

    @property
    def index(self) -> int:
        """Its place among all halves."""
        return 2 * self.split + self.side


Split = tuple[Half, Half]


def draw_splits(
    rows: Array,
    units: Array | None,
    n_splits: int,
    max_fit_cells: int,
    rng: np.random.Generator,
    kinds: Array | None = None,
) -> list[Split]:
    """Up to `n_splits` different splits of `rows`, keeping the cells of a unit together.

    `kinds` has a code for each of the `rows`. Divisions of units that give both halves some of each are preferred.
    """
    if units is None:
        sides = [rng.permutation(len(rows)) < len(rows) // 2 for _ in range(n_splits)]
    elif (codes := np.unique(units[rows], return_inverse=True)[1]).max() >= _MOST_UNITS_COMPARED:
        sizes = np.bincount(codes)
        sides = [_fill_evenly(sizes, rng)[codes] ^ (rng.random() < 0.5) for _ in range(n_splits)]
    else:
        kinds = np.zeros(len(rows), int) if kinds is None else kinds
        table = np.zeros((codes.max() + 1, kinds.max() + 1), int)
        np.add.at(table, (codes, kinds), 1)
        sides = [first[codes] for first in _divide_units(table, n_splits, rng)]

    def half(own: Array, split: int, side: int) -> Half:
        sample = np.sort(rng.permutation(len(own))[:max_fit_cells])
        return Half(own, split, side, sample, int(rng.integers(2**63)))

    return [(half(rows[first], split, 0), half(rows[~first], split, 1)) for split, first in enumerate(sides)]


def _divide_units(table: Array, n_splits: int, rng: np.random.Generator) -> Array:
    """From units x kinds, the best divisions: splits x units. None is another, even with the halves swapped."""
    n_units, sizes = len(table), table.sum(1)
    if n_units <= _MOST_UNITS_ENUMERATED:
        candidates = (np.arange(1, 2 ** (n_units - 1))[:, None] >> np.arange(n_units) & 1).astype(bool)
    else:
        drawn = np.array([_fill_evenly(sizes, rng) for _ in range(_DRAWS_PER_SPLIT * n_splits)])
        candidates = np.unique(drawn ^ drawn[:, -1:], axis=0)
    candidates = candidates[rng.permutation(len(candidates))]
    smaller = np.minimum(candidates @ sizes, ~candidates @ sizes)
    in_first = candidates @ table.astype(np.float64)
    n_lacking = (np.minimum(in_first, table.sum(0) - in_first) < MIN_HALF).sum(1)
    is_even = smaller >= max(MIN_HALF, smaller.max(initial=0) - _BALANCE_SLACK * sizes.sum())
    order = np.lexsort([-smaller, n_lacking])
    chosen = candidates[order[is_even[order]][:n_splits]]
    # Which half comes first matters to a pair of methods.
    return chosen ^ (rng.random((len(chosen), 1)) < 0.5)


def _fill_evenly(sizes: Array, rng: np.random.Generator) -> Array:
    order = rng.permutation(len(sizes))
    # The largest unit goes first: left to the middle, it could overshoot by half its size.
    order = np.roll(order, -int(sizes[order].argmax()))
    first = np.zeros(len(sizes), bool)
    first[order[: 1 + np.abs(np.cumsum(sizes[order]) - sizes.sum() / 2).argmin()]] = True
    return first
