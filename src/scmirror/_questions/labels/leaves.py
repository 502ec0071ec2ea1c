"""The only place where the user's labels meet a half. They name its clusters, and say where to look closer.

A table here counts cells: a row for each cluster that the half found by itself, and a column for each label.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from ..._types import Array

# Set on the simulated atlas: finer clusters than labels, so that a border seldom falls inside one.
_CLUSTERS_PER_LABEL = 3
# Set on naive and memory T cells: even two labels get up to so many clusters of so many cells, to trace their border.
_FINE, _FINE_CELLS = 20, 30
# The smaller a cluster, the more its name says about each cell. At one cell it is the double dip again. Set on
# labels cut from correlated noise.
MIN_MEAN_CLUSTER, _MIN_CLUSTER = 10, 3
# By judgement: the share of a cluster at which a label that has no other may claim it.
_CLOSE_SECOND = 1 / 3
# Set on the simulated atlas: labels that overlap so much are worth a closer look.
_TANGLED = 0.15
# By judgement: a label is lost if less than this share of its cells carry its name. It is then tied only to labels
# that overlap its main host by the second number, or a label of leftover cells would tie all types together.
LOST, _RELATED = 0.5, 0.05


def n_clusters(n_labels: int, n_cells: int) -> int:
    """How many clusters to look for."""
    return max(
        2, min(max(_CLUSTERS_PER_LABEL * n_labels, min(_FINE, n_cells // _FINE_CELLS)), n_cells // MIN_MEAN_CLUSTER)
    )


def count(clusters: Array, labels: Array, n_labels: int) -> Array:
    n_rows = int(clusters.max()) + 1
    return np.bincount(clusters * n_labels + labels, minlength=n_rows * n_labels).reshape(n_rows, n_labels)


def overlaps(table: Array) -> Array:
    """Labels x labels: the sum, over the clusters, of the smaller of two labels' shares."""
    shares = table / np.maximum(1, table.sum(0))
    return np.array([np.minimum(own[own > 0, None], shares[own > 0]).sum(0) for own in shares.T])


def overlap(first: Array, second: Array, first_size: Array, second_size: Array) -> float:
    """Two labels' overlap, as a share of what it would be if their cells in these clusters were shuffled.

    The arguments have an entry per cluster: each label's cells there, and in the whole half. Small labels miss
    each other in small clusters by chance, and would otherwise look separate.
    """
    total, share = first + second, first_size / (first_size + second_size)
    # The smaller of two numbers is their mean less half their distance. De Moivre gives a binomial's mean distance.
    above = np.floor(total * share) + 1
    log_choose = gammaln(total + 1) - gammaln(above + 1) - gammaln(total - above + 1)
    half_distance = above * np.exp(log_choose + above * np.log(share) + (total - above + 1) * np.log1p(-share))
    by_chance = total / (first_size + second_size) - half_distance * (1 / first_size + 1 / second_size)
    seen = np.minimum(first / first_size, second / second_size).sum()
    return min(1.0, float(seen / max(by_chance.sum(), np.finfo(float).tiny)))


def names(table: Array, units: Array | None = None) -> Array:
    """Each cluster's label, or the number of labels if it is too small to name.

    `units` gives joined labels one code. A cluster then goes to the commonest unit, and within it to a label.
    """
    if units is None:
        return _commonest(table)
    members = units[:, None] == np.unique(units)
    owners, named = _commonest(table @ members), np.full(len(table), table.shape[1])
    for unit, labels in enumerate(map(np.flatnonzero, members.T)):
        own = table[owners == unit][:, labels]
        named[owners == unit] = labels[_commonest(own, least=0)]
    return named


def confusion(table: Array, named: Array) -> Array:
    """Labels x labels: the share of each label's cells that lie in clusters named after each."""
    return (table / np.maximum(1, table.sum(0))).T @ (named[:, None] == np.arange(table.shape[1]))


def tangles(table: Array, present: Array) -> list[Array]:
    """The sets of `present` labels that share clusters, as masks."""
    overlap, went = overlaps(table), confusion(table, names(table))
    lost = present & (went.diagonal() < LOST)
    tied = overlap >= _TANGLED
    np.fill_diagonal(went, 0)
    hosts = (went * present).argmax(1)
    for label in np.flatnonzero(lost):
        unrelated = overlap[hosts[label]] < _RELATED
        tied[label, unrelated] = tied[unrelated, label] = False
    tied[lost, hosts[lost]] = True
    sets = connected_components(tied & present & present[:, None], directed=False)[1]
    return [sets == code for code in np.flatnonzero(np.bincount(sets) > 1)]


def _commonest(table: Array, least: int = _MIN_CLUSTER) -> Array:
    n_labels, sizes = table.shape[1], table.sum(1)
    named = np.where(sizes >= least, table.argmax(1), n_labels)
    # Of a type that was cut in two at random, the smaller part may be a close second everywhere.
    for label in np.setdiff1d(np.arange(n_labels), named) if len(table) else ():
        spare = (named < n_labels) & (np.bincount(named)[named] > 1)
        shares = spare * table[:, label] / np.maximum(1, sizes)
        if shares.max() >= _CLOSE_SECOND:
            named[shares.argmax()] = label
    return named
