"""Each gene's slope on each of several scores, with all of them in one model."""

import numpy as np

from .._base.types import Array
from .._data.cells import Cells
from .._data.moments import Scores, divide
from .contrast import contrast_along


def joint_test(cells: Cells, scores: Array, size_factors: str) -> Array | None:
    """Scores x genes: the quasi-Poisson z of each slope, given the others. None if the nuisance explains a score."""
    if (contrast := contrast_along(cells, scores, size_factors)) is None:
        return None
    basis, moments = Scores(cells.nuisance, scores, contrast.weights), contrast.moments
    orthogonal = divide(basis.of(moments.by_term, moments.by_nuisance), np.sqrt(moments.variance))
    z = basis.whitening.T @ orthogonal / np.linalg.norm(basis.whitening, axis=0)[:, None]
    z[:, contrast.constant] = 0
    return z.astype(np.float32)
