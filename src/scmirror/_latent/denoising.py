"""Takes the noise out of the PCs, or it outweighs a weak signal."""

import numpy as np

from .._base.types import Array

# Set on weak Gaussian signals. Not all of it, since the PCs may be few or whitened.
_NOISE_REMOVED = 0.9
# Set on tissue: under a first PC this much larger than the last, the last may be the layers that tell cuts apart.
_STRONG_SIGNAL = 10
# By judgement: with fewer genes for each PC, the last PC may be signal.
_GENES_PER_PC = 2


def denoised(scores: Array, n_genes: float) -> Array:
    """If there are genes enough for the weakest PC to be noise."""
    return scores if n_genes < _GENES_PER_PC * scores.shape[1] else _shrunk(scores, scores.var(0))


def denoised_if_weak(scores: Array) -> Array:
    variances = scores.var(0)
    return scores if variances.max() > _STRONG_SIGNAL * variances.min() else _shrunk(scores, variances)


def _shrunk(scores: Array, variances: Array) -> Array:
    """Shrink each PC to its variance above the weakest one's."""
    return scores * np.sqrt(1 - _NOISE_REMOVED * variances.min() / np.maximum(variances, 1e-30))
