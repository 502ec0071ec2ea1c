"""Welch's t on the log values, with a variance for each group. Strata are compared within themselves."""

import numpy as np

from .._base.types import Array
from .._data.blocks import Block
from .._data.moments import divide
from .contrast import Contrast
from .linear import LEAST_UNEXPLAINED
from .thinning import normalised

# A squared difference this small beside the sum of squares is rounding error.
_ROUNDING = 1e-20


def welch_test(contrast: Contrast) -> Array:
    cells, side = contrast.cells, contrast.terms[:, 0].astype(int)
    n_strata = cells.nuisance.n_strata
    codes = side * n_strata + cells.nuisance.strata

    def add(out: Array, block: Block) -> None:
        block.add_by_code(out, codes)
        block.add_by_code(out[-2:], side, power=2)

    both = cells.sums(2 * n_strata + 2, add, normalised(contrast, logged=True))
    sums, squares = both[:-2].reshape(2, n_strata, -1), both[-2:]
    sizes = np.bincount(codes, minlength=2 * n_strata).reshape(2, n_strata, 1)
    means = divide(sums, sizes)
    variances = divide(squares - (sums * means).sum(1), np.maximum(0, sizes - 1).sum(1))
    weights = sizes.prod(0) / sizes.sum(0)
    difference = (weights * (means[1] - means[0])).sum(0)
    variance = (variances * divide(weights**2, sizes).sum(1)).sum(0)
    floor = LEAST_UNEXPLAINED * difference**2 / len(cells)
    varies = difference**2 > _ROUNDING * squares.sum(0)
    return divide(difference * varies, np.sqrt(np.maximum(variance, floor)))[:, None]
