"""A half's own root, and its diffusion pseudotime."""

import warnings
from threading import Lock

import numpy as np

from .._types import Array
from .neighbors import nearest

# scanpy was not written to run in several threads.
_SCANPY = Lock()
# scanpy's default.
_N_COMPONENTS = 10
# By judgement: neighbourhoods within this share of the richest are as good, and the root is at their middle.
_NEARLY_RICHEST = 0.2
# By judgement: the fewest neighbours whose median shrugs off two strays.
N_CLOSEST = 5


def root_cell(scores: Array, earliness: Array, n_neighbors: int) -> int:
    """The cell at the heart of the neighbourhood that is richest in early cells."""
    smoothed = earliness + earliness[nearest(scores, n_neighbors - 1)].sum(1)
    richest = np.flatnonzero(smoothed >= smoothed.max() - _NEARLY_RICHEST * np.ptp(smoothed))
    return int(richest[np.linalg.norm(scores[richest] - scores[richest].mean(0), axis=1).argmin()])


def diffusion_pseudotime(scores: Array, root: int, n_neighbors: int) -> Array:
    """scanpy's diffusion pseudotime on the PCs; infinite where the graph does not reach from the root."""
    import scanpy as sc

    with _SCANPY, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        points = sc.AnnData(scores, uns={"iroot": root})
        # The Gaussian kernel is the one the method was published with, and needs no compilation.
        sc.pp.neighbors(
            points, n_neighbors=min(n_neighbors, len(scores) - 1), n_pcs=0, method="gauss", transformer="sklearn"
        )
        n_components = min(_N_COMPONENTS, len(scores) - 2)
        sc.tl.diffmap(points, n_comps=n_components)
        sc.tl.dpt(points, n_dcs=n_components)
    return points.obs["dpt_pseudotime"].to_numpy(np.float64)


def extend(scores: Array, pseudotime: Array, others: Array) -> Array:
    """Give other cells the median pseudotime of their nearest fitted cells."""
    return np.sort(pseudotime[nearest(scores, N_CLOSEST, others)], axis=1)[:, N_CLOSEST // 2]
