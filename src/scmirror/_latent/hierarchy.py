"""Clusters at every scale, found as a user finds subtypes: embed, build a tree, and start afresh in each branch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.types import Array
from .._data.cells import Cells
from .batches import aligned
from .denoising import denoised
from .embedding import Embedding, embed, whitened
from .features import Features
from .lookup import Shelves
from .pca import QUICK_DEPTH
from .ward import Dendrogram, settled, ward


@dataclass(frozen=True)
class Settings:
    """The first four follow from the user's options."""

    normalize: str
    whiten: bool
    covariance: Array | None
    n_pcs: int | None
    fewest_pcs: int = 20
    branch_genes: int = 500
    fewest_branches: int = 3
    """Set on published types, which 10 to 30 PCs, 250 to 1,000 genes and 3 or 4 branches find about equally well."""
    types_per_pc: int = 5
    most_pcs: int = 100
    types_per_branch: int = 10
    """More types get more PCs and more branches. Set on 300 planted types, of which the fewest confirm half."""
    root_depth: int = 5
    n_bisections: int = 2
    """Set on the paper's weak signals, alone and beside a clear type."""
    cuts: tuple[int, ...] = (2, 4)
    cells_per_cluster: int = 8
    """Set on published types, whose matches these cuts raise by 0.04: clusters for each branch, of so many cells."""
    fewest_cells: int = 30
    """By judgement: fewer cells than this give no usable PCs."""

    def branches_for(self, n_types: int) -> int:
        return max(self.fewest_branches, n_types // self.types_per_branch)

    def pcs_for(self, n_types: int) -> int:
        return self.n_pcs or min(self.most_pcs, max(self.fewest_pcs, n_types // self.types_per_pc))


@dataclass(frozen=True)
class BranchEmbedding:
    """One embedding, of the sample or of a branch."""

    members: Array
    """Sorted positions in the sample."""
    parent: int
    embedding: Embedding
    plain: Array
    """The members' scores as any cell is placed, with the batches in them."""
    scores: Array


@dataclass(frozen=True)
class Nodes:
    """The clusters of several trees. Each is a stretch of `order`, which lists leaves."""

    order: Array
    starts: Array
    stops: Array

    @classmethod
    def of(cls, tree: Dendrogram, leaves: Array) -> "Nodes":
        return cls(leaves[tree.order].astype(np.int32), tree.starts[len(leaves) :], tree.stops[len(leaves) :])

    @classmethod
    def pooled(cls, parts: Sequence["Nodes"]) -> "Nodes":
        offsets = np.cumsum([0, *(len(each.order) for each in parts[:-1])], dtype=np.int32)
        starts = np.concatenate([each.starts + offset for each, offset in zip(parts, offsets, strict=True)])
        stops = np.concatenate([each.stops + offset for each, offset in zip(parts, offsets, strict=True)])
        return cls(np.concatenate([each.order for each in parts]), starts, stops)

    def with_children(self, parents: Array, first: int) -> "Nodes":
        """With new leaves, numbered from `first`, each in all the nodes of the leaf that is its parent."""
        of_leaves = np.append(np.arange(first), parents)
        families, sizes = np.argsort(of_leaves, kind="stable"), np.bincount(of_leaves)
        ends = np.append(0, np.cumsum(sizes[self.order])).astype(np.int32)
        offsets = np.repeat((np.cumsum(sizes) - sizes)[self.order] - ends[:-1], sizes[self.order])
        return Nodes(families[offsets + np.arange(ends[-1])].astype(np.int32), ends[self.starts], ends[self.stops])

    def leaves(self, node: int) -> Array:
        return self.order[self.starts[node] : self.stops[node]]


Choice = Callable[[Nodes, list[Array], int], Sequence[bool]]
"""From the nodes so far, some branches' members and their level, to whether each is worth subclustering."""


def grow(
    cells: Cells, types: Array, choose: Choice, settings: Settings, rng: np.random.Generator
) -> tuple[list[BranchEmbedding], Nodes]:
    """The embeddings from the root down, and all their nodes. The cells are in memory.

    `types` line up the batches, and their number in a branch sets that of its PCs.
    """
    # Centring each batch would remove a type that fills it, so the PCs keep the batches.
    alike = Cells(replace(cells.data, strata=np.zeros_like(cells.data.strata)), cells.rows)
    batches, sizes, level = cells.data.strata[cells.rows], np.bincount(types), 0
    embeddings: list[BranchEmbedding] = []
    trees, waiting = [], [(np.arange(len(cells)), -1)]
    while waiting:
        branches, level = [], level + 1
        for members, parent in waiting:
            own = alike.subset(members)
            n_types = int((2 * np.bincount(types[members], minlength=len(sizes)) > sizes).sum())
            embedding, plain = _embed(own, n_types, settings, rng, embeddings[0].embedding if embeddings else None)
            scores = own.nuisance.remove(plain)
            scores = aligned(scores, batches[members], types[members]) if batches.any() else scores
            nodes, codes = _trees(
                whitened(scores) if settings.whiten else scores, members, settings.branches_for(n_types), settings
            )
            branches += [(members[codes == code], len(embeddings)) for code in range(codes.max() + 1)]
            embeddings.append(BranchEmbedding(members, parent, embedding, plain, scores))
            # Cuts in two follow the main axis, which the types must not set. So here each batch is only centred.
            signal = denoised(cells.subset(members).nuisance.remove(plain), len(embedding.features.genes))
            in_tree = np.searchsorted(members, nodes[0].order)
            trees += [*nodes, _bisections(signal, members, in_tree, settings.n_bisections)]
        branches = [each for each in branches if len(each[0]) >= settings.fewest_cells]
        wanted = choose(Nodes.pooled(trees), [members for members, _ in branches], level)
        waiting = [each for each, is_wanted in zip(branches, wanted, strict=True) if is_wanted]
    return embeddings, Nodes.pooled(trees)


def nearest_sampled(cells: Cells, sample: Array, embeddings: list[BranchEmbedding]) -> Array:
    """For each cell, the place in the `sample` of the cell that is most like it.

    It is chosen block by block, as the scores of all halves' cells would take gigabytes in an atlas.
    """
    found = np.full(len(cells), -1, np.int32)
    found[sample] = np.arange(len(sample))
    if (others := found < 0).any():
        known = [Shelves.of(directions(each.plain)) for each in embeddings]
        branches = [replace(each, plain=each.plain[:0], scores=each.scores[:0]) for each in embeddings]
        descend, in_place = partial(_descend, branches, known), embeddings[0].embedding.features.reads_in_place
        found[others] = np.concatenate(cells.subset(others).in_blocks(descend, in_place=in_place))
    return found


def _descend(branches: list[BranchEmbedding], known: list[Shelves], cells: Cells) -> Array:
    """A cell that lands in a branch with its own embedding is placed again in that. Parents come first."""
    found, inside = np.zeros(len(cells), np.int32), list[Array]()
    for branch, sampled in zip(branches, known, strict=True):
        own = np.arange(len(cells))
        if branch.parent >= 0:
            own = inside[branch.parent][np.isin(found[inside[branch.parent]], branch.members, kind="table")]
        inside.append(own)
        if len(own):
            scores = np.vstack(cells.serve([branch.embedding.placing(cells.subset(own))])[0])
            found[own] = branch.members[sampled.most_alike(scores)]
    return found


def points_of(scores: Array) -> Array:
    """What is clustered. Set on published types: with the PCs' spreads partly evened out, more small ones are found."""
    return directions(scores / np.sqrt(np.maximum(scores.std(0), np.finfo(np.float32).tiny)))


def directions(scores: Array) -> Array:
    """Scaled to length 1. A cell with few counts lies nearer the centre, but in the same direction as its type."""
    return scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), np.finfo(np.float32).tiny)


def _trees(scores: Array, members: Array, n_branches: int, settings: Settings) -> tuple[list[Nodes], Array]:
    """The tree of the cells, then trees of a few cuts of it with their borders settled; and each cell's branch."""
    points = points_of(scores)
    tree = ward(points)
    found, branches = [Nodes.of(tree, members)], tree.cut(n_branches)
    for n_clusters in (n_branches * each for each in settings.cuts):
        if n_clusters * settings.cells_per_cluster > len(points):
            break
        codes, centres, sizes = settled(points, tree.cut(n_clusters))
        coarse = ward(centres, sizes)
        order = tree.order[np.argsort(np.argsort(coarse.order)[codes[tree.order]], kind="stable")]
        ends = np.append(0, np.cumsum(sizes[coarse.order])).astype(np.int32)
        found.append(Nodes(members[order].astype(np.int32), ends[coarse.starts], ends[coarse.stops]))
        branches = coarse.cut(n_branches)[codes]
    return found, branches


def _bisections(scores: Array, members: Array, order: Array, n_rounds: int) -> Nodes:
    """Cut the cells in two across their main axis, and each part again.

    Where many genes each differ a little, that finds groups that Ward's tree of single cells loses in the noise.
    Within a part the cells keep their `order`, so that those side by side are alike.
    """
    order, stretches, waiting = order.copy(), list[tuple[int, int]](), [(0, len(scores))]
    for _ in range(n_rounds):
        parts = []
        for start, stop in waiting:
            own = order[start:stop]
            if len(own) < 2:
                continue
            centred = scores[own] - scores[own].mean(0)
            main_axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
            sides = settled(centred, (centred @ main_axis > 0).astype(np.int64))[0]
            order[start:stop], middle = own[np.argsort(sides, kind="stable")], stop - sides.sum()
            parts += [(start, middle), (middle, stop)]
        stretches, waiting = stretches + parts, parts
    starts, stops = np.array(stretches, np.int32).reshape(-1, 2).T
    return Nodes(members[order].astype(np.int32), starts, stops)


def _embed(
    cells: Cells, n_types: int, settings: Settings, rng: np.random.Generator, root: Embedding | None
) -> tuple[Embedding, Array]:
    """The embedding, and the cells' scores with their batches and covariates still in them."""
    if root is None:
        features, depth = Features.choose(cells, settings.normalize), settings.root_depth
    else:
        features, depth = (
            Features.choose(cells, settings.normalize, settings.branch_genes, root.features.theta),
            QUICK_DEPTH,
        )
    n_pcs = settings.pcs_for(n_types)
    embedding = embed(cells, features.anchored(cells), n_pcs, rng, settings.covariance, depth, stops_early=True)
    plain, embedding = embedding.scores, replace(embedding, scores=embedding.scores[:0])
    if cells.nuisance.rank > 1:
        plain = np.vstack(cells.serve([embedding.placing(cells)])[0])
        embedding = replace(embedding, origin=-plain.mean(0))
    return embedding, plain - plain.mean(0)
