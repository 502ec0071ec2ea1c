"""In which cluster a gene is highest, and by how much it leads each of the others."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._data.cells import Cells
from .._data.moments import divide
from .marking import log_moments_and_sums

# Clusters and batches are fitted in turn. By judgement, little moves after so many rounds.
_N_ROUNDS = 10
# By judgement: a batch's effect on a gene is believed by half if its log values there add up to this.
_PRIOR_SUM = 5.0
# Keeps two clusters without any spread from dividing by 0.
_LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class ClusterMeans:
    """Clusters x genes: the mean log values with the batches taken out, and the variances of those means."""

    means: Array
    variances: Array

    def highest(self) -> Array:
        return self.means.argmax(0)

    def least_lead(self, clusters: Array) -> Array:
        """For each gene and one cluster each: the least of Welch's t against each other cluster."""
        genes = np.arange(len(clusters))
        errors = np.sqrt(self.variances + self.variances[clusters, genes] + _LEAST_VARIANCE)
        leads = (self.means[clusters, genes] - self.means) / errors
        leads[clusters, genes] = np.inf
        return leads.min(0)


def cluster_means(cells: Cells, clusters: Array, n_clusters: int) -> ClusterMeans:
    """`clusters` has a code for each cell. A cluster with no cells has means of 0."""
    batches, ones = cells.nuisance.strata, np.ones(len(cells))
    has_batches = batches.any() and cells.data.kind != "continuous"
    (sums, squares), by_batch = log_moments_and_sums(
        cells, clusters, n_clusters, ones, batches if has_batches else None
    )
    sizes = np.bincount(clusters, minlength=n_clusters)[:, None]
    means = divide(sums, sizes)
    variances = divide(np.maximum(0, squares - sums * means), sizes * (sizes - 1))
    if has_batches:
        table = np.zeros((n_clusters, batches.max() + 1), np.float32)
        np.add.at(table, (clusters, batches), 1)
        factors = _batch_factors(sums, by_batch, table)
        means, variances = divide(means, factors), divide(variances, factors**2)
    return ClusterMeans(means.astype(np.float32), variances.astype(np.float32))


def _batch_factors(by_cluster: Array, by_batch: Array, table: Array) -> Array:
    """Clusters x genes: how its mix of batches scales a cluster's mean, by iterative proportional fitting."""
    by_cluster, by_batch = by_cluster.astype(np.float32), by_batch.astype(np.float32)
    effects = np.ones_like(by_batch)
    for _ in range(_N_ROUNDS):
        levels = by_cluster / np.maximum(table @ effects, np.finfo(np.float32).tiny)
        effects = (by_batch + _PRIOR_SUM) / (table.T @ levels + _PRIOR_SUM)
    return divide(table @ effects, table.sum(1, keepdims=True))
