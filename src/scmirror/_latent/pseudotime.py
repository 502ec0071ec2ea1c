"""A half's own root, and its diffusion pseudotime."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from .._base.types import Array
from .neighbors import nearest

# scanpy's default.
_N_COMPONENTS = 10
# As in scanpy: components with a larger eigenvalue count as stationary.
_STATIONARY = 0.9994
# By judgement: neighbourhoods within this share of the richest are as good, and the root is at their middle.
_NEARLY_RICHEST = 0.2
# By judgement: the fewest neighbours whose median shrugs off two outliers.
N_CLOSEST = 5


def root_cell(scores: Array, earliness: Array, n_neighbors: int) -> int:
    """The cell at the heart of the neighbourhood that is richest in early cells."""
    smoothed = earliness + earliness[nearest(scores, n_neighbors - 1)].sum(1)
    richest = np.flatnonzero(smoothed >= smoothed.max() - _NEARLY_RICHEST * np.ptp(smoothed))
    return int(richest[np.linalg.norm(scores[richest] - scores[richest].mean(0), axis=1).argmin()])


def diffusion_pseudotime(scores: Array, root: int, n_neighbors: int) -> Array:
    """Haghverdi et al. (2016), with scanpy's Gaussian kernel; infinite where the graph does not reach from the root.

    scanpy's own compiles for seconds in each process, and can't run in several threads.
    """
    n, neighbors = len(scores), nearest(scores, min(n_neighbors, len(scores) - 1) - 1)
    squares = ((scores[neighbors] - scores[:, None]).astype(np.float64) ** 2).sum(2)
    widths = np.maximum(np.median(squares, axis=1), np.finfo(np.float32).tiny)
    both = widths[:, None] + widths[neighbors]
    weights = np.sqrt(2 * np.sqrt(widths[:, None] * widths[neighbors]) / both) * np.exp(-squares / both)
    kernel = sparse.csr_array((weights.ravel(), neighbors.ravel(), np.arange(n + 1) * neighbors.shape[1]), shape=(n, n))
    kernel = kernel.maximum(kernel.T)
    parts = connected_components(kernel, directed=False)[1]
    # First the cells' density is divided out, then the transitions are made symmetric.
    for power in (1, 1 / 2):
        factors = sparse.diags_array(np.maximum(kernel.sum(1), np.finfo(np.float32).tiny) ** -power)
        kernel = factors @ kernel @ factors
    sizes, components = eigsh(kernel, min(_N_COMPONENTS, n - 2), v0=np.random.default_rng(0).standard_normal(n))
    stretch = np.divide(sizes, 1 - sizes, out=np.ones(len(sizes)), where=sizes < _STATIONARY)
    time = np.linalg.norm(stretch * (components - components[root]), axis=1)
    reached = parts == parts[root]
    return np.where(reached, time / (time[reached].max() or 1), np.inf)


def extend(scores: Array, pseudotime: Array, others: Array) -> Array:
    """Give other cells the median pseudotime of their nearest fitted cells."""
    return np.sort(pseudotime[nearest(scores, N_CLOSEST, others)], axis=1)[:, N_CLOSEST // 2]
