"""One clustering from several of the same cells: their consensus."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from .._base.types import Array
from .._data.blocks import DENSE_ROWS

# Any set that is large enough outweighs a small one.
_SMALL_SET_WEIGHT = 1e-9


def consensus(clusterings: Array, sample: Array, together: float, fewest_cells: int) -> Array:
    """A code for each cell, from clusterings x cells. The `sample` must have every cluster of one clustering.

    In the sample, two sets of cells are joined if their pairs share a cluster in `together` of the clusterings, on
    average. Each cell then goes to the set with whose cells it most often shares one. A set under `fewest_cells` gets
    only the cells that never share one with a larger set.
    """
    sampled = clusterings[:, sample]
    sets = fcluster(linkage(sampled.T, "average", "hamming"), 1 - together, "distance") - 1
    sizes = np.bincount(sets)
    weights = np.where(sizes >= fewest_cells, 1, _SMALL_SET_WEIGHT) / sizes

    # Clusterings x clusters x sets: the share of the set's cells that the cluster has.
    shares, each = np.zeros((len(sampled), clusterings.max() + 1, len(sizes))), np.arange(len(sampled))[:, None]
    np.add.at(shares, (each, sampled, sets), weights[sets])
    starts = range(0, clusterings.shape[1], DENSE_ROWS)
    return np.concatenate([shares[each, clusterings[:, at : at + DENSE_ROWS]].sum(0).argmax(1) for at in starts])
