"""Leading principal axes by block Krylov iteration.

A weak signal lies just above the noise spectrum, where the power iterations of a randomised SVD converge
too slowly, and an exact solver takes several times as long as all else in a half.
"""

import numpy as np

from .._types import Array

# Set so that the first axis of a weak signal agrees with an exact solver's to 0.999.
_OVERSAMPLING = 4
_DEPTH = 7


def principal_axes(centred: Array, n_pcs: int, rng: np.random.Generator) -> Array:
    """Orthonormal axes, genes x at most `n_pcs`, of a centred cells x genes matrix."""
    width = n_pcs + _OVERSAMPLING
    if min(centred.shape) <= width * _DEPTH:
        return np.linalg.svd(centred, full_matrices=False)[2][:n_pcs].T
    # The basis lives among the cells, so the random start is the same for any order of the genes.
    basis = np.empty((_DEPTH * width, len(centred)), centred.dtype)
    images = np.empty((_DEPTH * width, centred.shape[1]), centred.dtype)
    block: Array = rng.standard_normal((len(centred), width), dtype=np.float32)
    for start in range(0, len(basis), width):
        if start:
            block = centred @ images[start - width : start].T
        for _ in range(2):  # once is not enough in single precision
            block = np.linalg.qr(block - basis[:start].T @ (basis[:start] @ block))[0]
        basis[start : start + width] = block.T
        images[start : start + width] = block.T @ centred
    wide = images.astype(np.float64)
    axes = wide.T @ np.linalg.eigh(wide @ wide.T)[1][:, : -n_pcs - 1 : -1]
    return (axes / np.maximum(np.linalg.norm(axes, axis=0), 1e-30)).astype(centred.dtype)
