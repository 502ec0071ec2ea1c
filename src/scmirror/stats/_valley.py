"""Whether cells along a line thin out between two groups. It counts cells in windows, so a dozen can show a gap."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base.types import Array

# The line runs from one group's median to the other's, in so many steps.
_STEPS = 60
# The widths of a valley and of its peaks. Wide ones have the cells for small groups, and narrow ones find the valley
# beside a much larger group.
_WIDTHS = ((40, 20), (30, 30), (20, 20), (12, 12))
# A valley counts only if it is at most this share of the lower peak. Set between pairs of sorted blood cell types
# and the stages of bent paths, which leave valleys too when they are seen along a straight line.
DEEP = 0.5
# The windows overlap so much that they are worth about this many tests; set on evenly spread cells.
_N_TRIES = 3


@dataclass(frozen=True)
class Valley:
    pvalue: float
    depth: float
    """The density of cells in the emptiest window, as a share of that in the lower peak."""


def valley(position: Array, weights: Array, deepest: float) -> Valley:
    """`position` is 0 and 1 at the groups' medians. A cell's weight is the number of cells that it stands for.

    A valley counts only if its density is at most `deepest` times its lower peak's.
    """
    steps = np.clip(np.floor(position * _STEPS) + _STEPS, -1, 3 * _STEPS).astype(int) + 1
    below, centres = np.cumsum(np.bincount(steps, weights, 3 * _STEPS + 2)), _STEPS + np.arange(_STEPS + 1)
    found = []
    for wide, narrow in _WIDTHS:
        lows, peaks = (below[centres + width // 2] - below[centres - width // 2] for width in (wide, narrow))
        left, right = np.maximum.accumulate(peaks), np.maximum.accumulate(peaks[::-1])[::-1]
        apart = (wide + narrow) // 2
        lows = lows[apart:-apart]
        found.append([lows, np.minimum(left[: -2 * apart], right[2 * apart :]), np.full(len(lows), narrow / wide)])
    low, peak, ratio = np.concatenate(found, axis=1)
    low, peak = np.maximum(low, 0), np.maximum(peak, 1e-9)
    # With one mode, the middle window is at least as dense as the lower peak: a binomial tail.
    pvalues, depths = special.betainc(peak, low + 1, ratio / (1 + ratio)), low * ratio / peak
    best = int(np.where(depths <= deepest, pvalues, 1 + pvalues).argmin())
    pvalue = min(1.0, _N_TRIES * float(pvalues[best])) if depths[best] <= deepest else 1.0
    return Valley(pvalue, min(1.0, float(depths[best])))
