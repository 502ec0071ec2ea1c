"""Each half clusters its own cells, and subclusters the branches.

The labels choose the half's sample and the branches that it subclusters, and with `batch_key` they steer how its
batches are lined up. No expression value of the other half comes in.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..._association.label_sample import LabelSample
from ..._base.checks import StepError
from ..._base.types import Array
from ..._data.cells import Cells
from ..._data.nuisance import means_by, sum_by
from ..._data.sampling import sample_by_group, weights_of
from ..._engine.executor import Stage
from ..._engine.halves import Halves, fit_halves
from ..._engine.splits import Half
from ..._input.job import Job
from ..._latent import hierarchy
from ..._latent.hierarchy import BranchEmbedding, Nodes, Settings
from ..._latent.k_nearest import k_nearest
from ..._latent.ward import ward
from .. import common
from .labelling import Labelling
from .matching import NodeCounts

NOT_A_PATH = (
    "groupby needs clusters, and latent gives a pseudotime. Use latent='leiden' with groupby, "
    "or drop groupby and choose one lineage with mask_obs."
)
# Its share of the time, from a profile.
_CLUSTERING = Stage(0.55, 2)
FIRST_SPLITS = 3
"""The fewest that have a majority. They show which labels touch, look inside each, and settle most borders."""
# By judgement: so many of a cell's neighbours show which labels touch.
_N_NEIGHBORS = 10


@dataclass(frozen=True)
class Subclustering:
    sample_cells: int = 3000
    cells_per_label: int = 60
    """A half's trees are built on a sample of the first size, with at least the second of each label. By judgement."""
    most_sampled: int = 10_000
    """Ward's method is quadratic: so many cells take half a second."""
    n_levels: int = 3
    """Set on published types: three levels find them nearly as well as four."""
    least_gain: float = 0.25
    """A closer look is taken only if it could raise a label's match by so much. Set on published types, where it
    spares two looks in three, and those raised all matches in their branch by 0.01 together."""
    smallest_mean_cluster: int = 5
    """By judgement: a callable's clusters of fewer cells just copy the labels."""


SUBCLUSTERING = Subclustering()


@dataclass(frozen=True)
class HalfClusters:
    """What one half finds."""

    counts: NodeCounts
    leaves: Array
    """Each cell's leaf: the sampled cell that is most like it, or its cluster from a user's callable."""
    origins: Array
    """For each leaf, itself; or if a later look added it, the leaf that it came from."""
    sample: Array
    labels: Array
    weights: Array
    """Of the sampled cells, like `labels`."""
    embeddings: list[BranchEmbedding]
    directions: Array
    """Of the sampled cells, in the first embedding."""
    neighbors: Array
    """Sampled cells x neighbours, by those directions. Only the first few splits have any."""

    @property
    def n_labels(self) -> int:
        return self.counts.n_labels

    def centres(self) -> Array:
        """Labels x PCs: the sum of the directions of each one's cells."""
        return sum_by(self.labels, self.directions, self.n_labels)

    def contacts(self) -> Array:
        """Labels x labels: how many neighbours the cells of the one have in the other."""
        pairs, n_labels = self.labels[:, None] * self.n_labels + self.labels[self.neighbors], self.n_labels
        weights = np.repeat(self.weights, self.neighbors.shape[1])
        return np.bincount(pairs.ravel(), weights, n_labels**2).reshape(n_labels, -1)

    def relabelled(self, labels: Array, n_labels: int) -> "HalfClusters":
        """The same trees under other labels for the half's cells."""
        return replace(
            self, counts=NodeCounts.of(self.counts.nodes, self.leaves, labels, n_labels), labels=labels[self.sample]
        )


def settings_of(job: Job) -> Settings:
    return Settings(job.normalize, job.whitens_pcs, job.inputs.covariance, job.options.n_pcs)


def cluster_halves(job: Job, labelling: Labelling, tuning: Subclustering) -> tuple[Halves[HalfClusters], LabelSample]:
    """The sample of all cells plays no part in the halves. It is only fetched in the same pass."""
    # Each half draws its own sample below, by label.
    splits = common.split(job, job.rows, max_fit_cells=0, kinds=labelling.codes[job.rows])
    halves, sample = job.executor.sharing_passes(
        partial(fit_halves, job.executor, splits, partial(_cluster_half, job, labelling, tuning), _CLUSTERING),
        partial(LabelSample.of, job.cells, labelling.codes[job.rows]),
    )
    from_callable = [callable(each) for each in job.inputs.latents] * len(splits)
    common.refuse_if_all_constant(
        [is_users and not fit.leaves.any() for is_users, fit in zip(from_callable, halves.all_fits, strict=True)]
    )
    return halves, sample


def _cluster_half(job: Job, labelling: Labelling, tuning: Subclustering, half: Half) -> HalfClusters:
    cells, rng = Cells(job.data, half.rows), np.random.default_rng(half.seed)
    labels, n_labels, method = labelling.codes[half.rows], len(labelling.names), job.inputs.latents[half.side]
    users_clusters = None
    if callable(method):
        hints = {"n_clusters": _n_clusters(n_labels, len(cells))}
        users_clusters = _checked(method(cells, rng.spawn(1)[0], hints), tuning)

    most = job.options.max_fit_cells
    sample = sample_by_group(
        labels, most or tuning.sample_cells, tuning.cells_per_label, rng, most or tuning.most_sampled
    )
    embeddings, nodes = cells.subset(sample).fit(
        partial(_grow, labels[sample], n_labels, settings_of(job), tuning, rng)
    )
    points = hierarchy.points_of(embeddings[0].scores)
    has_graph = half.split < FIRST_SPLITS
    if users_clusters is None:
        leaves = hierarchy.nearest_sampled(cells, sample, embeddings)
    else:
        leaves, nodes = users_clusters, _over_clusters(users_clusters, sample, embeddings[0])
    return HalfClusters(
        counts=NodeCounts.of(nodes, leaves, labels, n_labels),
        leaves=leaves,
        origins=np.arange(leaves.max() + 1),
        sample=sample,
        labels=labels[sample],
        weights=weights_of(labels, sample),
        embeddings=[replace(each, scores=each.scores[:0]) for each in embeddings],
        directions=points,
        neighbors=k_nearest(points, _N_NEIGHBORS) if has_graph else np.zeros((len(sample), 0), np.int32),
    )


def _grow(
    labels: Array, n_labels: int, settings: Settings, tuning: Subclustering, rng: np.random.Generator, cells: Cells
) -> tuple[list[BranchEmbedding], Nodes]:
    sizes = np.bincount(labels, minlength=n_labels)

    def choose(nodes: Nodes, branches: list[Array], level: int) -> list[bool]:
        """A closer look can give a label no better match than the share of its cells that the branch holds."""
        if level >= tuning.n_levels:
            return [False] * len(branches)
        matches = NodeCounts.of(nodes, np.arange(len(labels)), labels, n_labels).match(np.eye(n_labels, dtype=np.int8))
        shares = [np.bincount(labels[each], minlength=n_labels) / np.maximum(1, sizes) for each in branches]
        return [bool((own - matches).max() >= tuning.least_gain) for own in shares]

    return hierarchy.grow(cells, labels, choose, settings, rng)


def _over_clusters(clusters: Array, sample: Array, root: BranchEmbedding) -> Nodes:
    """A user's clusters are never cut. They are the leaves of one tree, and nodes themselves."""
    sizes = np.bincount(clusters)
    tree = ward(means_by(clusters[sample], hierarchy.directions(root.scores), len(sizes)), sizes)
    return Nodes(tree.order, tree.starts, tree.stops)


def _n_clusters(n_labels: int, n_cells: int) -> int:
    """The hint for a callable: three for each label and twenty for few, of ten cells or more on average."""
    return max(2, min(max(3 * n_labels, min(20, n_cells // 30)), n_cells // 10))


def _checked(values: Array, tuning: Subclustering) -> Array:
    if values.dtype.kind == "f" and not common.is_whole(values):
        raise StepError(NOT_A_PATH)
    codes, found = pd.factorize(values)
    if len(found) > len(values) / tuning.smallest_mean_cluster:
        raise StepError(
            f"the latent callable returned {len(found)} clusters of {len(values)} cells. Clusters that small "
            f"just copy the labels of groupby, which is the double dip. "
            f"Return at most {len(values) // tuning.smallest_mean_cluster}."
        )
    return codes
