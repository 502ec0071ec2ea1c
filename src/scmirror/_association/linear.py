"""Student's t of the term in a linear model of the log values: for two groups, the pooled t-test."""

import numpy as np

from .._base.types import Array
from .._data.moments import Scores, divide, moments
from .contrast import Contrast
from .thinning import normalised

# A gene that the groups explain fully gets a large statistic, not an infinite one; any tiny share would do.
LEAST_UNEXPLAINED = 1e-6


def t_test(contrast: Contrast) -> Array:
    cells, ones = contrast.cells, np.ones(len(contrast.cells))
    logged = moments(cells, contrast.terms, ones, normalised(contrast, logged=True))
    score = Scores(cells.nuisance, contrast.terms, ones).of(logged.by_term, logged.by_nuisance)[0]
    unexplained = np.maximum(logged.residual_squares - score**2, LEAST_UNEXPLAINED * logged.residual_squares)
    return divide(score, np.sqrt(unexplained / (logged.degrees_of_freedom - 1)))[:, None]
