"""Leading principal axes by block Krylov iteration.

A weak signal lies just above the noise spectrum, where the power iterations of a randomised SVD converge
too slowly, and an exact solver takes several times as long as all else in a half.
"""

import numpy as np

from .._types import Array

# Set so that the first axis of a weak signal agrees with an exact solver's to 0.999.
_OVERSAMPLING = 4
EXACT_DEPTH = 7
# Set on the simulated atlas. With many clusters the span of the PCs matters, not each axis, and it settles sooner.
QUICK_DEPTH = 4


def principal_axes(centred: Array, n_pcs: int, rng: np.random.Generator, depth: int = EXACT_DEPTH) -> Array:
    """Orthonormal axes, genes x at most `n_pcs`, of a centred cells x genes matrix."""
    width = n_pcs + _OVERSAMPLING
    if centred.shape[1] <= width * depth:
        return np.linalg.svd(centred, full_matrices=False)[2][:n_pcs].T
    if len(centred) <= width * depth:
        return _leading(centred, n_pcs)
    # The basis lives among the cells, so the random start is the same for any order of the genes.
    basis = np.empty((depth * width, len(centred)), centred.dtype)
    images = np.empty((depth * width, centred.shape[1]), centred.dtype)
    block: Array = rng.standard_normal((len(centred), width), dtype=np.float32)
    for start in range(0, len(basis), width):
        if start:
            block = centred @ images[start - width : start].T
        for _ in range(2):  # once is not enough in single precision
            block = _orthonormal(block - basis[:start].T @ (basis[:start] @ block))
        basis[start : start + width] = block.T
        images[start : start + width] = block.T @ centred
    return _leading(images, n_pcs)


def _orthonormal(block: Array) -> Array:
    """Several times as fast as QR for a tall block. Directions that hold only rounding error become 0."""
    wide = block.astype(np.float64)
    sizes, axes = np.linalg.eigh(wide.T @ wide)
    real = sizes > np.finfo(np.float32).eps ** 2 * sizes[-1]
    return (wide @ (axes * real / np.sqrt(np.where(real, sizes, 1)))).astype(block.dtype)


def _leading(images: Array, n_pcs: int) -> Array:
    wide = images.astype(np.float64)
    axes = wide.T @ np.linalg.eigh(wide @ wide.T)[1][:, : -n_pcs - 1 : -1]
    return (axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-30)).astype(images.dtype)
