"""Whether cells along a line thin out between two groups. It counts cells in windows, so a dozen can show a gap."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._types import Array

# The line runs from one group's median to the other's, in so many steps. Windows are a half, a third and a fifth of
# it: wide ones have the cells for small groups, and narrow ones find the valley beside a much larger group.
_STEPS, _WIDTHS = 60, (30, 20, 12)
# A valley counts only if it is at most this share of the lower peak. Set on stages of bent paths, simulated and in
# the pancreas: seen along a straight line they leave valleys of 0.45 or more, which enough cells make significant.
DEEP = 0.35
# The windows overlap so much that they are worth about this many tests; set on evenly spread cells.
_N_TRIES = 3


@dataclass(frozen=True)
class Valley:
    pvalue: float
    depth: float
    """The cells in the emptiest window, as a share of those in the lower peak."""
    peak: float
    """The cells in that peak."""


def valley(position: Array, weights: Array, deepest: float = DEEP) -> Valley:
    """`position` is 0 and 1 at the groups' medians. A cell's weight is the number of cells that it stands for."""
    steps = np.clip(np.floor(position * _STEPS) + _STEPS, -1, 3 * _STEPS).astype(int) + 1
    below = np.cumsum(np.bincount(steps, weights, 3 * _STEPS + 2))
    lows, peaks = [], []
    for width in _WIDTHS:
        centres = _STEPS + np.arange(_STEPS + 1)
        counts = below[centres + width // 2] - below[centres - width // 2]
        left, right = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
        lows.append(counts[width:-width])
        peaks.append(np.minimum(left[: -2 * width], right[2 * width :]))
    low, peak = np.maximum(np.concatenate(lows), 0), np.maximum(np.concatenate(peaks), 1e-9)
    # With one mode, a cell in either window is at least as likely to be in the middle one: a binomial tail.
    pvalues = special.betainc(peak, low + 1, 0.5)
    deep = low <= deepest * peak
    best = int(np.where(deep, pvalues, 1 + pvalues).argmin())
    pvalue = min(1.0, _N_TRIES * float(pvalues[best])) if deep[best] else 1.0
    return Valley(pvalue, float(low[best] / peak[best]), float(peak[best]))
