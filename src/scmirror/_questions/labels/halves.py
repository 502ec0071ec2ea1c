"""What one half finds by itself. The labels choose its sample and where it looks closer; they never draw a border."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.types import Array
from ..._data.cells import Cells
from ..._data.nuisance import means_by, sum_by
from ..._data.sampling import sample_by_group, weights_of
from ..._latent import hierarchy
from ..._latent.hierarchy import Look, Nodes, Settings
from ..._latent.ward import ward
from .decide import Thresholds
from .matching import Tree

# Ward's method is quadratic: so many cells take half a second.
MOST_SAMPLED = 10_000
# Set on published types: three levels find them nearly as well as four. A branch that holds more labels than the
# second number gets further levels, up to the last, as an atlas needs.
_N_LEVELS, _CROWDED, _MOST_LEVELS = 3, 6, 6


@dataclass(frozen=True)
class Found:
    tree: Tree
    leaves: Array
    """Each cell's leaf: the sampled cell that is most like it, or its cluster from a user's callable."""
    sample: Array
    labels: Array
    weights: Array
    """Of the sampled cells, like `labels`."""
    looks: list[Look]
    centres: Array
    """Labels x PCs: the sum of the directions of each one's cells."""
    contacts: Array
    """Labels x labels: how often their cells stand side by side in the trees."""

    def relabelled(self, codes: Array, labels: Array) -> "Found":
        """The same clusters under coarser labels: a code for each old label, and each cell's new one."""
        n = codes.max() + 1
        tree, contacts = Tree.of(self.tree.nodes, self.leaves, labels, n), sum_by(codes, self.contacts, n)
        sums = {"centres": sum_by(codes, self.centres, n), "contacts": sum_by(codes, contacts.T, n)}
        return replace(self, tree=tree, labels=codes[self.labels], **sums)  # type: ignore[arg-type]


def look(
    cells: Cells,
    labels: Array,
    n_labels: int,
    own_clusters: Array | None,
    settings: Settings,
    limits: Thresholds,
    most: int | None,
    rng: np.random.Generator,
) -> Found:
    sample = sample_by_group(labels, most or limits.sample_cells, limits.cells_per_label, rng, most or MOST_SAMPLED)
    own, weights = labels[sample], weights_of(labels, sample)
    looks, nodes, centres = cells.subset(sample).fit(partial(_grow, own, n_labels, settings, limits, rng))
    contacts = _contacts(own[nodes.order], n_labels)
    if own_clusters is None:
        leaves = hierarchy.twins(cells, sample, looks)
    else:
        leaves, nodes = own_clusters, _over_clusters(own_clusters, sample, looks[0])
    looks = [replace(each, scores=each.scores[:0]) for each in looks]
    return Found(Tree.of(nodes, leaves, labels, n_labels), leaves, sample, own, weights, looks, centres, contacts)


def _grow(
    labels: Array, n_labels: int, settings: Settings, limits: Thresholds, rng: np.random.Generator, cells: Cells
) -> tuple[list[Look], Nodes, Array]:
    sizes = np.bincount(labels, minlength=n_labels)

    def choose(nodes: Nodes, branches: list[Array], level: int) -> list[bool]:
        """Where the labels that a branch holds are not all found yet."""
        held = [2 * np.bincount(labels[each], minlength=n_labels) > sizes for each in branches]
        wanted = [level < _N_LEVELS or (level < _MOST_LEVELS and int(each.sum()) > _CROWDED) for each in held]
        if not any(wanted):
            return wanted
        tree = Tree.of(nodes, np.arange(len(labels)), labels, n_labels)

        def is_done(own: Array) -> bool:
            sides = (np.flatnonzero(own)[:, None, None] == np.arange(n_labels)).astype(np.int8)
            return bool(own.any()) and all(tree.match(each)[0] >= limits.resolved for each in sides)

        return [may and not is_done(each) for may, each in zip(wanted, held, strict=True)]

    looks, nodes = hierarchy.grow(cells, labels, choose, settings, rng)
    return looks, nodes, sum_by(labels, hierarchy.points_of(looks[0].scores), n_labels)


def _contacts(in_order: Array, n_labels: int) -> Array:
    counts = np.bincount(in_order[:-1] * n_labels + in_order[1:], minlength=n_labels**2).reshape(n_labels, -1)
    return (counts + counts.T).astype(np.float32)


def _over_clusters(clusters: Array, sample: Array, root: Look) -> Nodes:
    """A user's clusters are never cut. They are the leaves of one tree, and nodes themselves."""
    sizes = np.bincount(clusters)
    tree = ward(means_by(clusters[sample], hierarchy.directions(root.scores), len(sizes)), sizes)
    return Nodes(tree.order, tree.starts, tree.stops)
