"""The curves that users put their counts through, and the traces of counts that show which one undoes it.

A matrix of counts is normalised by a factor for each cell, and perhaps one for each gene, and then put through a
rising curve. Undo the right curve, and those factors are all that hides the whole numbers.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, sparse

from .._base.types import Array
from .blocks import per_entry

# Set by float32's digits: a multiple below the second number is whole within the first. Nine in ten must be.
_WHOLE, _LARGEST_MULTIPLE, _MOST_ARE_WHOLE = 0.02, 100, 0.9
# By judgement: in counts, at least this share of a cell's values equal its smallest.
_SINGLES = 0.1
# By judgement: from a logarithm in base 1.05 to one in base 10^8, and up to a twentieth root.
_RATES = 0.05, 20.0
# Beyond this exponent a cell's total would overflow float32.
_LARGEST_EXPONENT = 60
# By judgement: so many pairs of cells, each with so many genes in common, are enough to count ratios in.
_N_PAIRS, _FEWEST_SHARED = 30, 30
# In natural logs: values that were rounded to two decimals still fall this close to their ratio.
_SAME_RATIO = 0.01
# Set by float32's digits: so many of a line's lowest levels are compared. Each gap is whole by chance one time in 25.
_N_LEVELS, _FEWEST_GAPS = 30, 5


@dataclass(frozen=True)
class Curve:
    family: Literal["none", "log", "root", "asinh"] = "none"
    rate: float = 1.0
    """The natural log of a logarithm's base, the degree of a root, or the factor inside the hyperbolic sine."""

    @classmethod
    def log(cls, base: float) -> "Curve":
        return cls("log", float(np.log(base)))

    @property
    def name(self) -> str:
        if self.family == "log":
            return "log, base e" if self.rate == 1 else f"log, base {np.exp(self.rate):.3g}"
        if self.family == "root":
            return "square root" if self.rate == 2 else f"root of degree {self.rate:.3g}"
        return "linear" if self.family == "none" else "inverse hyperbolic sine"

    def can_give(self, value: float) -> bool:
        """Whether any count could come out so large."""
        exponent = self.rate * (np.log(max(1.0, value)) if self.family == "root" else value)
        return self.family == "none" or bool(exponent < _LARGEST_EXPONENT)

    def undo(self, values: Array) -> Array:
        values = values.astype(np.float64)
        if self.family == "none":
            return values
        if self.family == "root":
            return values**self.rate
        return np.expm1(values * self.rate) if self.family == "log" else np.sinh(values * self.rate)


LINEAR = Curve()


def smallest_values(block: sparse.csr_array) -> Array:
    smallest, filled = np.ones(block.shape[0]), np.diff(block.indptr) > 0
    if filled.any():
        smallest[filled] = np.minimum.reduceat(block.data, block.indptr[:-1][filled])
    return smallest


def whole_multiples(block: sparse.csr_array, above: float = 1) -> Array:
    """3 x cells: how many values are over `above` times the cell's smallest, how many of those are whole multiples of
    it, and how many different ones."""
    multiples = block.data / per_entry(block, smallest_values(block))
    telling = np.flatnonzero((multiples > above + _WHOLE) & (multiples < _LARGEST_MULTIPLE))
    cells, multiples = np.searchsorted(block.indptr, telling, side="right") - 1, multiples[telling]
    is_whole = np.abs(multiples - np.round(multiples)) < _WHOLE
    table = np.zeros((block.shape[0], _LARGEST_MULTIPLE + 1), bool)
    table[cells[is_whole], np.round(multiples[is_whole]).astype(int)] = True
    return np.array([*(np.bincount(each, minlength=len(table)) for each in (cells, cells[is_whole])), table.sum(1)])


def are_multiples(block: sparse.csr_array, above: float = 1) -> bool:
    """Whether each cell's values are whole multiples of its smallest."""
    telling, whole, _ = whole_multiples(block, above).sum(1)
    if not telling:
        return above == 1 and bool((block.data < _LARGEST_MULTIPLE * per_entry(block, smallest_values(block))).all())
    return bool(whole > _MOST_ARE_WHOLE * telling)


def first_steps(block: sparse.csr_array) -> Array:
    """Cells x 3: the values of one, two and three counts. Any curve leaves equal counts equal, so they are the lowest
    levels of a cell. Empty unless most cells have such levels."""
    steps, n_judged = [], 0
    for row in np.split(block.data, block.indptr[1:-1]):
        levels, counts = np.unique(row, return_counts=True)
        n_judged += len(levels) >= 3
        if len(levels) >= 3 and counts[0] > max(1, _SINGLES * len(row)):
            steps.append(levels[:3])
    return np.array(steps if 2 * len(steps) > n_judged else [], np.float64).reshape(-1, 3)


def fitted_to(steps: Array) -> list[Curve]:
    """From each family, the curve by which the second step is worth two of the first."""

    def excess(rate: float, family: Literal["log", "root", "asinh"]) -> float:
        one, two = Curve(family, rate).undo(steps[:, :2]).T
        return float(np.median(two / one) - 2)

    curves = []
    with np.errstate(all="ignore"):  # a rate that overflows fails the comparison
        for family in ("log", "root", "asinh") if len(steps) else ():
            if excess(_RATES[0], family) < 0 < excess(_RATES[1], family):
                curves.append(Curve(family, optimize.brentq(excess, *_RATES, args=(family,), disp=False)))
    return curves


def steps_of(lines: Array, offset: float = 1) -> tuple[Array, Array]:
    """For each row the least gap between its lowest levels, and whether the other gaps are whole multiples of that,
    and the lowest level is one of `offset` times that.

    Counts with a background have no single count to go by, but two of them still differ by one.
    """
    ordered = np.sort(lines, axis=1)
    gaps = np.diff(ordered, axis=1)
    counted = (gaps > 0) & (np.cumsum(gaps > 0, axis=1) < _N_LEVELS)
    steps = np.where(counted, gaps, np.inf).min(1, initial=np.inf)
    multiples = gaps / steps[:, None]
    telling = counted & (multiples < _LARGEST_MULTIPLE)
    n_whole = (telling & (np.abs(multiples - np.round(multiples)) < _WHOLE)).sum(1)
    lowest = ordered[:, 0] / steps / offset
    starts_whole = np.abs(lowest - np.round(lowest)) < _WHOLE
    return steps, starts_whole & (n_whole >= _FEWEST_GAPS) & (n_whole > _MOST_ARE_WHOLE * telling.sum(1))


def shared_genes(block: sparse.csr_array) -> list[Array]:
    """For some pairs of cells, 2 x genes: the values of the genes that both have."""
    pairs = []
    for first in range(0, block.shape[0] - 1, 1 + block.shape[0] // _N_PAIRS):
        both = block[[first, first + 1]].toarray()
        if (shared := both.all(0)).sum() >= _FEWEST_SHARED:
            pairs.append(both[:, shared])
    return pairs


def doubling(pairs: list[Array], curve: Curve) -> float:
    """The evidence, as a z-score, that genes have a factor each, as in FPKM, and that `curve` is right.

    A gene's factor cancels in the ratio of two cells. The commonest ratio is then that of equal counts, and the next
    commonest are twice and half of it. Ratios a little to either side show what chance gives.
    """
    on = beside = 0.0
    for pair in pairs:
        ratios = np.sort(np.subtract(*np.log(np.maximum(curve.undo(pair), np.finfo(float).tiny))))

        def count_near(places: Array, ratios: Array = ratios) -> Array:
            return np.searchsorted(ratios, places + _SAME_RATIO) - np.searchsorted(ratios, places - _SAME_RATIO)

        doubles = ratios[count_near(ratios).argmax()] + np.log([0.5, 2])
        on += count_near(doubles).sum()
        beside += max(count_near(doubles + shift * _SAME_RATIO).sum() for shift in (-3, 3))
    return float((on - beside) / np.sqrt(max(1, on + beside)))
