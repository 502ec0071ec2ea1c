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


@dataclass(frozen=True)
class ClusterMoments:
    """Of the log values, with the batches still in them."""

    means: Array
    variances: Array
    """Clusters x genes, like `means`, whose variances they are."""
    table: Array
    """Clusters x batches: the cells."""
    by_batch: Array
    """Batches x genes: the sums. It has no rows if there are no batches to take out."""

    @property
    def sizes(self) -> Array:
        return self.table.sum(1)

    def means_of(self, chosen: list[int]) -> ClusterMeans:
        means, variances = self.means[chosen], self.variances[chosen]
        if not len(self.by_batch):
            return ClusterMeans(means, variances)
        # All other cells are one more cluster, which helps to fit the batches and is then dropped.
        sums, others = self.means * self.sizes[:, None], np.setdiff1d(np.arange(len(self.table)), chosen)
        sums, table = (np.vstack([each[chosen], each[others].sum(0)]) for each in (sums, self.table))
        factors = _batch_factors(sums, self.by_batch, table)[:-1]
        factors[factors <= 0] = np.inf
        return ClusterMeans(means / factors, variances / factors**2)


def cluster_moments(cells: Cells, clusters: Array, n_clusters: int) -> ClusterMoments:
    """`clusters` has a code for each cell. A cluster with no cells has means of 0."""
    batches, ones = cells.nuisance.strata, np.ones(len(cells))
    to_take_out = batches if batches.any() and cells.data.kind != "continuous" else None
    (sums, squares), by_batch = log_moments_and_sums(cells, clusters, n_clusters, ones, to_take_out)
    n_batches = cells.nuisance.n_strata
    table = np.bincount(clusters * n_batches + batches, minlength=n_clusters * n_batches).reshape(n_clusters, -1)
    sizes = table.sum(1, keepdims=True)
    means = sums / np.maximum(1, sizes)
    variances = np.maximum(0, squares - sums * means) * divide(np.ones(1), sizes * (sizes - 1))
    return ClusterMoments(*(each.astype(np.float32) for each in (means, variances, table, by_batch)))


def _batch_factors(by_cluster: Array, by_batch: Array, table: Array) -> Array:
    """Clusters x genes: how its mix of batches scales a cluster's mean, by iterative proportional fitting."""
    effects = np.ones_like(by_batch)
    for _ in range(_N_ROUNDS):
        levels = by_cluster / np.maximum(table @ effects, np.finfo(np.float32).tiny)
        effects = (by_batch + _PRIOR_SUM) / (table.T @ levels + _PRIOR_SUM)
    return table @ effects / np.maximum(1, table.sum(1, keepdims=True))
