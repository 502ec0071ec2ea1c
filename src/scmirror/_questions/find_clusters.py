"""Clusters from scratch: cut all cells into small pieces, and keep the finest sets of them that the halves find.

Those sets have seen all cells, so from there on they are treated as a user's labels are.
"""

from dataclasses import replace

import numpy as np

from .._base.log import warn
from .._base.types import Array
from .._engine.halves import Halves
from .._input.job import Inputs, Job
from .._result.answer import Answer
from ..cautions import FewGenesWarning
from .labels import decide, question
from .labels.clustering import SUBCLUSTERING, HalfClusters, cluster_halves
from .labels.labelling import MIN_GROUP, Labelling
from .labels.measure import find_in_halves, matches, measure
from .labels.tree import join
from .pieces import PIECES, cut_into_pieces

# Set on noise, which had confirmed clusters with up to 15 genes, and none with this many.
_FEWEST_GENES = 30


def answer(job: Job) -> Answer:
    pieces = Labelling.numbered(cut_into_pieces(job), job.rows, len(job.data.totals))
    halves = cluster_halves(job, pieces, replace(SUBCLUSTERING, cells_per_label=PIECES.sampled_per_piece))
    cluster_of_piece = _finest_clusters(job, pieces, halves)
    clusters = Labelling.numbered(cluster_of_piece[pieces.codes[job.rows]], job.rows, len(job.data.totals))
    judged = question.judge(job, clusters, _relabelled(halves, cluster_of_piece, clusters))
    return replace(judged, consensus={"clusters": judged.labels})


def check_inputs(inputs: Inputs) -> None:
    if (n_genes := len(inputs.gene_names)) < _FEWEST_GENES:
        warn(
            f"With only {n_genes} genes, the halves agree on cuts through any cloud of cells, so the clusters "
            f"may be arbitrary. Use {_FEWEST_GENES} genes or more.",
            FewGenesWarning,
        )


def _finest_clusters(job: Job, pieces: Labelling, halves: Halves[HalfClusters]) -> Array:
    """Each piece's cluster, from the largest. One that the halves don't find goes to the nearest that they do."""
    measured, sizes, limits = measure(job, pieces, halves), pieces.sizes, question.LIMITS
    tree = join(measured.distances, measured.contacts, sizes)
    join_matches = matches(measured, np.array(tree.join_sides).reshape(-1, len(sizes)))[:, 0]
    merges = decide.merge_pieces(tree, join_matches, limits)
    sets = find_in_halves(measured, merges, limits, tree.members[merges.clusters] @ sizes >= MIN_GROUP).sets
    if len(sets) < 2:
        return np.zeros(len(sizes), int)
    mean_distances = sets * sizes @ measured.distances / (sets @ sizes)[:, None]
    codes = np.where(sets.any(0), sets.argmax(0), mean_distances.argmin(0))
    by_size = np.argsort(-np.bincount(codes, sizes), kind="stable")
    return np.argsort(by_size)[codes]


def _relabelled(halves: Halves[HalfClusters], codes: Array, labelling: Labelling) -> Halves[HalfClusters]:
    fits = [
        (first.relabelled(codes, labelling.codes[one.rows]), second.relabelled(codes, labelling.codes[other.rows]))
        for (first, second), (one, other) in zip(halves.fits, halves.splits, strict=True)
    ]
    return replace(halves, fits=fits)
