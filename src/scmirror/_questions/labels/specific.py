"""The statistics for specific markers: genes that are higher in one cluster than in each other confirmed one."""

from dataclasses import dataclass

import numpy as np

from ..._association import MIN_SIDE, InHalves
from ..._association.specific import ClusterMeans, cluster_means
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.halves import Halves
from ..._engine.splits import Half
from ..._input.job import Job
from .asked import Asked
from .clustering import HalfClusters
from .decide import Verdicts
from .genes import Genes

# Its share of the time, from a profile.
_COMPARING = Stage(0.05)


@dataclass(frozen=True)
class Specific:
    """The first two are splits x 2 x genes, as `Evidence` stores them."""

    clusters: Array
    mirrors: Array
    of_asked: list[int]
    """The cluster of each of the user's comparisons, or -1 if it is not confirmed."""


def test_specific(
    job: Job, halves: Halves[HalfClusters], asked: list[Asked], genes: Genes, verdicts: Verdicts
) -> Specific:
    found, merges = genes.cluster_map.found, genes.cluster_map.merges
    # A merged cluster competes as one, if the halves find it.
    stands = [each.word != "undecided" for each in verdicts.clusters]
    rivals = [
        index
        for index, own in enumerate(found.sets)
        if stands[own.argmax()] and np.array_equal(own, merges.members(own.argmax()))
    ]
    of_asked = [
        next((place for place, index in enumerate(rivals) if found.sets[index, each.label]), -1) for each in asked
    ]
    shape = len(halves.splits), 2, job.data.n_genes
    clusters, mirrors = np.zeros(shape, np.int16), np.zeros(shape, np.float16)
    if len(rivals) < 2:
        return Specific(clusters, mirrors, [-1] * len(asked))
    rival_of_set = np.full(len(found.sets) + 1, -1)
    rival_of_set[rivals] = np.arange(len(rivals))

    def measure(half: Half, fit: HalfClusters) -> tuple[ClusterMeans, Array]:
        own = rival_of_set[found.of_leaves[half.index][fit.leaves]]
        sizes, cells = np.bincount(own + 1, minlength=len(rivals) + 1)[1:], Cells(job.data, half.rows)
        # The other cells are one more cluster, which helps to fit the batches and is then dropped.
        fitted = cluster_means(cells, np.where(own < 0, len(rivals), own), len(rivals) + 1)
        return ClusterMeans(fitted.means[:-1], fitted.variances[:-1]), sizes >= MIN_SIDE

    ordinary = {cluster: own for cluster, own in zip(of_asked, genes.asked, strict=True) if cluster >= 0 and own}
    for split, ((first, in_first), (second, in_second)) in enumerate(halves.each(measure, _COMPARING)):
        for slot, highest in enumerate((first.highest(), second.highest())):
            leads = [
                np.minimum(means.least_lead(highest), _ordinary(ordinary, split, side, highest))
                for side, means in enumerate((first, second))
            ]
            clusters[split, slot], mirrors[split, slot] = highest, _mirror(*leads) * (in_first & in_second)[highest]
        mirrors[split, 1, clusters[split, 0] == clusters[split, 1]] = 0
    return Specific(clusters, mirrors, of_asked)


def _ordinary(statistics: dict[int, InHalves], split: int, side: int, clusters: Array) -> Array:
    """Each gene's statistic as an ordinary marker of its cluster, which allows for depth and covariates."""
    values = np.full(len(clusters), np.inf)
    for cluster, in_halves in statistics.items():
        if (own := in_halves[split][side]) is not None:
            values[clusters == cluster] = own.values[clusters == cluster, 0]
    return values


def _mirror(first: Array, second: Array) -> Array:
    """A gene agrees if it leads in both halves, disagrees if it leads in one, and is left out if in neither.

    The smaller statistic gives the size. By their sum, a lucky lead beside a clear loss would fill the negative tail.
    """
    n_leading = (first > 0).astype(int) + (second > 0)
    size = np.minimum(2 * np.minimum(np.abs(first), np.abs(second)), np.finfo(np.float16).max)
    return np.select([n_leading == 2, n_leading == 1], [size, -size], 0)
