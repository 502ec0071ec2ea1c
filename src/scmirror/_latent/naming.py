"""The only place where the user's labels meet a half: they name clusters that the half found alone."""

import numpy as np

from .._types import Array

UNNAMED = -1
_CLUSTERS_PER_LABEL = 3
# The smaller a cluster, the more its name says about each cell. At one cell it is the double dip again.
MIN_MEAN_CLUSTER = 10
MIN_CLUSTER = 3
_CLOSE_SECOND = 1 / 3


def n_clusters(n_labels: int, n_cells: int) -> int:
    """How many clusters a half should look for."""
    return max(2, min(_CLUSTERS_PER_LABEL * n_labels, n_cells // MIN_MEAN_CLUSTER))


def name_clusters(clusters: Array, labels: Array) -> Array:
    """Give each cell the label that is commonest in its cluster. Cells in no cluster (-1) stay unnamed."""
    placed = clusters >= 0
    table = np.zeros((clusters.max() + 1, labels.max() + 1), int)
    np.add.at(table, (clusters[placed], labels[placed]), 1)
    names = np.where(table.sum(1) >= MIN_CLUSTER, table.argmax(1), UNNAMED)
    # Of a type that was cut in two at random, the smaller part may be a close second everywhere.
    for label in np.setdiff1d(np.arange(table.shape[1]), names):
        shares = table[:, label] / np.maximum(1, table.sum(1))
        spare = (names != UNNAMED) & (np.bincount(names + 1)[names + 1] > 1)
        if (shares * spare).max() >= _CLOSE_SECOND:
            names[(shares * spare).argmax()] = label
    return np.where(placed, names[clusters], UNNAMED)
