"""The statistics for specific markers: genes that are higher in one cluster than in each other confirmed one."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._association import MIN_SIDE, InHalves
from ..._association.specific import ClusterMoments, cluster_moments
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.halves import Halves
from ..._engine.splits import Half
from ..._input.job import Job
from .asked import Asked
from .clustering import HalfClusters
from .decide import Verdicts
from .evidence import ClusterMap, Found
from .genes import Genes
from .measure import Measured

# Its share of the time, from a profile.
_COMPARING = Stage(0.05)

SetMoments: TypeAlias = list[tuple[ClusterMoments, ClusterMoments]]
"""A pair for each split."""


@dataclass(frozen=True)
class Specific:
    """The first two are splits x 2 x genes, as `Evidence` stores them."""

    clusters: Array
    mirrors: Array
    of_asked: list[int]
    """The cluster of each of the user's comparisons, or -1 if it is not confirmed."""


def measure_sets(job: Job, halves: Halves[HalfClusters], found: Found) -> SetMoments:
    """In each half's own cluster for each found set, and last in all its other cells."""

    def measure(half: Half, fit: HalfClusters) -> ClusterMoments:
        return cluster_moments(Cells(job.data, half.rows), found.groups(half.index, fit.leaves), len(found.sets) + 1)

    return halves.each(measure, _COMPARING) if len(found.sets) > 1 else []


def test_specific(
    measured: Measured,
    cluster_map: ClusterMap,
    moments: SetMoments,
    asked: list[Asked],
    genes: Genes,
    verdicts: Verdicts,
) -> Specific:
    found, merges = cluster_map.found, cluster_map.merges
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
    shape = len(measured.halves.splits), 2, measured.sample.logs.shape[1]
    clusters, mirrors = np.zeros(shape, np.int16), np.zeros(shape, np.float16)
    if len(rivals) < 2:
        return Specific(clusters, mirrors, [-1] * len(asked))
    ordinary = {cluster: own for cluster, own in zip(of_asked, genes.asked, strict=True) if cluster >= 0 and own}

    def compare(split: int) -> None:
        halves = [each.means_of(rivals) for each in moments[split]]
        in_both = np.all([each.sizes[rivals] >= MIN_SIDE for each in moments[split]], axis=0)
        for slot, highest in enumerate(each.highest() for each in halves):
            leads = [
                np.minimum(means.least_lead(highest), _ordinary(ordinary, split, side, highest))
                for side, means in enumerate(halves)
            ]
            clusters[split, slot], mirrors[split, slot] = highest, _mirror(*leads) * in_both[highest]
        mirrors[split, 1, clusters[split, 0] == clusters[split, 1]] = 0

    measured.halves.executor.map(compare, range(len(moments)))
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
