"""Welch's t on the log values, with a variance for each group. Strata are compared within themselves."""

import numpy as np

from .._data.moments import divide
from .._types import Array
from .contrast import Contrast
from .linear import LEAST_UNEXPLAINED


def welch_test(contrast: Contrast) -> Array:
    cells, side = contrast.cells, contrast.terms[:, 0].astype(int)
    n_strata = cells.nuisance.n_strata
    codes = side * n_strata + cells.nuisance.strata
    sums: Array = np.zeros((2 * n_strata, cells.n_genes))
    squares = np.zeros((2, cells.n_genes))
    for block in cells.blocks(cells.logged(contrast.size_factors)):
        block.add_by_code(sums, codes)
        block.add_by_code(squares, side, power=2)

    sums = sums.reshape(2, n_strata, -1)
    sizes = np.bincount(codes, minlength=2 * n_strata).reshape(2, n_strata, 1)
    means = divide(sums, sizes)
    variances = divide(squares - (sums * means).sum(1), np.maximum(0, sizes - 1).sum(1))
    weights = sizes.prod(0) / sizes.sum(0)
    difference = (weights * (means[1] - means[0])).sum(0)
    variance = (variances * divide(weights**2, sizes).sum(1)).sum(0)
    floor = LEAST_UNEXPLAINED * difference**2 / len(cells)
    varies = difference**2 > 1e-20 * squares.sum(0)
    return divide(difference * varies, np.sqrt(np.maximum(variance, floor)))[:, None]
