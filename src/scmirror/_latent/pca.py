"""Leading principal axes by block Krylov iteration.

A weak signal lies just above the noise spectrum, where the power iterations of a randomised SVD converge
too slowly, and an exact solver takes several times as long as all else in a half.
"""

import numpy as np

from .._base.compiled import compiled_in_any_order
from .._base.types import Array

# Set so that the first axis of a weak signal agrees with an exact solver's to 0.999.
_OVERSAMPLING = 4
EXACT_DEPTH = 7
# Set on published types. With many clusters the span of the PCs matters, not each axis, and it settles sooner.
QUICK_DEPTH = 3
# Set on published types, which have five PCs with twice the last one's variance or more. Weak signals have none.
_N_STRONG, _STRONG = 5, 2
_ROUNDING = float(np.finfo(np.float32).eps) ** 2


def principal_axes(
    centred: Array, n_pcs: int, rng: np.random.Generator, depth: int = EXACT_DEPTH, *, stops_early: bool = False
) -> Array:
    """Orthonormal axes, genes x at most `n_pcs`, of a centred cells x genes matrix.

    With `stops_early`, it stops at `QUICK_DEPTH` if there are many strong axes.
    """
    width = n_pcs + _OVERSAMPLING
    if centred.shape[1] <= width * depth:
        return np.linalg.svd(centred, full_matrices=False)[2][:n_pcs].T
    if len(centred) <= width * depth:
        return _leading(centred, n_pcs)[0]
    # The basis lives among the cells, so the random start is the same for any order of the genes.
    basis = np.empty((depth * width, len(centred)), centred.dtype)
    images = np.empty((depth * width, centred.shape[1]), centred.dtype)
    basis[:width] = rng.standard_normal((width, len(centred)), dtype=np.float32)
    for start in range(0, len(basis), width):
        block = basis[start : start + width]
        if start:
            np.matmul(images[start - width : start], centred.T, out=block)
        for _ in range(1 + bool(start)):  # once is not enough in single precision
            block -= (block @ basis[:start].T) @ basis[:start]
            _orthonormalise(block)
        np.matmul(block, centred, out=images[start : start + width])
        if stops_early and depth > QUICK_DEPTH and start == (QUICK_DEPTH - 1) * width:
            axes, variances = _leading(images[: start + width], n_pcs)
            if n_pcs > _N_STRONG and variances[_N_STRONG - 1] >= _STRONG * variances[-1]:
                return axes
    return _leading(images, n_pcs)[0]


@compiled_in_any_order
def _orthonormalise(rows: Array) -> None:
    """Gram and Schmidt's, in place, as LAPACK takes longer to start. A row that holds only rounding error becomes 0."""
    largest = 0.0
    for i in range(len(rows)):
        row = rows[i]
        for k in range(i + 1):
            other, product = rows[k], row.dtype.type(0)
            for j in range(len(row)):
                product += row[j] * other[j]
            for j in range(len(row) if k < i else 0):
                row[j] -= product * other[j]
        largest = max(largest, product)
        factor = row.dtype.type(1 / np.sqrt(product) if product > _ROUNDING * largest else 0)
        for j in range(len(row)):
            row[j] *= factor


def _leading(images: Array, n_pcs: int) -> tuple[Array, Array]:
    """The axes, and the sum of squares along each."""
    variances, mixtures = np.linalg.eigh((wide := images.astype(np.float64)) @ wide.T)
    axes = wide.T @ mixtures[:, : -n_pcs - 1 : -1]
    return (axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-30)).astype(images.dtype), variances[: -n_pcs - 1 : -1]
