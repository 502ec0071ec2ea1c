"""One half's clusters, found as a user finds subtypes: cluster, take the cells that are still mixed, and repeat."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._data.cells import Cells
from ..._data.nuisance import means_by
from ..._latent import batches, cluster
from ..._latent.embedding import Embedding, embed, whitened
from ..._latent.pca import QUICK_DEPTH
from ..._latent.scaled import SCALED_LOG, ScaledEmbedding
from ..._types import Array
from ..common import FALLBACK
from . import leaves

# Set on the simulated atlas: lineages, subtypes, and one more try. Each level takes two passes.
MAX_DEPTH = 3
# Set on the same atlas. A closer look takes as many more cells as give its smallest label the second number, but
# at most twice as many as the level above could.
FIT_CELLS, _CELLS_PER_LABEL = 3000, 100
# scanpy's tutorials take 30 to 50 PCs. A closer look takes one for each label and a few more, as the rest is noise.
N_PCS, _SPARE_PCS = 30, 8
# By judgement: a closer look at over this share of the same cells sees nothing new, unless it fits more of them.
_NO_CLOSER = 0.8
# Set on rare lineages of 0.1%: the share of the cells that the PCs describe worst, which are clustered by themselves.
_STRAY_SHARE = 0.05
# Set on batches of unequal types. With one cluster for each label, k-means cuts the large type, and a batch is then
# shifted so that a small type lies on another.
_COMMON_PER_LABEL = 2
# By judgement: fewer cells than this give no usable PCs.
_FEWEST_CELLS = 30
# So many cells' scores take about 1 MB.
_ROWS_AT_ONCE = 8192
# By judgement: a node holds a label if it has this share of its cells.
HOLDS = 0.5

AnyEmbedding = Embedding | ScaledEmbedding


@dataclass(frozen=True)
class Settings:
    method: str
    normalize: str
    n_pcs: int | None
    n_neighbors: int
    max_fit_cells: int | None
    whiten: bool
    covariance: Array | None
    n_strata: int


@dataclass(frozen=True)
class Node:
    """One embedding. `members` and `fitted` are sorted positions among the half's cells."""

    members: Array
    fitted: Array
    embedding: AnyEmbedding
    scores: Array
    """Of the members."""
    of_strays: bool


@dataclass(frozen=True)
class Tree:
    nodes: list[Node]
    """From the root down."""
    clusters: Array
    """Each cell's leaf."""
    method: str
    """At the root."""


@dataclass(frozen=True)
class _Look:
    members: Array
    fitted: Array
    n_labels: int
    of_strays: bool = False


def grow(cells: Cells, labels: Array, testable: Array, settings: Settings, rng: np.random.Generator) -> Tree:
    """The `labels` decide which clusters are looked at again, and how closely. They never draw a border."""
    sizes, everyone = np.bincount(labels, minlength=len(testable)), np.arange(len(cells))
    looks = [_Look(everyone, _sample(everyone, settings.max_fit_cells or FIT_CELLS, rng), int(testable.sum()))]
    nodes, clusters, methods = [], np.zeros(len(cells), int), []
    # Logs damp the high counts by which a type that the sample misses would stand out. Residuals keep them.
    n_sampled = sizes[testable & (sizes > 0)] * len(looks[0].fitted) / len(cells)
    has_rare = len(looks[0].fitted) < len(cells) and (n_sampled < leaves.MIN_MEAN_CLUSTER).any()
    at_root = (
        replace(settings, normalize="pearson_residuals") if has_rare and settings.normalize == SCALED_LOG else settings
    )
    for depth in range(1, MAX_DEPTH + 1):
        fit = [
            partial(
                _fit,
                at_root if depth == 1 else settings,
                look.n_labels,
                _n_pcs(settings, look, depth),
                int(rng.integers(2**63)),
            )
            for look in looks
        ]
        fits = cells.serve([cells.subset(look.fitted).fitting(each) for look, each in zip(looks, fit, strict=True)])
        sampled = [index for index, look in enumerate(looks) if len(look.fitted) < len(look.members)]
        requests = [fits[index][0].placing(cells.subset(looks[index].members)) for index in sampled]
        placed, closer = dict(zip(sampled, cells.serve(requests), strict=True)), []
        for index, (look, (embedding, found, method)) in enumerate(zip(looks, fits, strict=True)):
            scores, strangeness = embedding.scores, None
            if index in placed:
                scores, found, strangeness = _place(
                    cells, look, embedding, found, np.vstack(placed.pop(index), dtype=np.float32)
                )
            nodes.append(Node(look.members, look.fitted, replace(embedding, scores=scores[:0]), scores, look.of_strays))
            clusters[look.members] = clusters.max() + 1 + found
            methods.append(method)
            if depth < MAX_DEPTH:
                table = leaves.count(found, labels[look.members], len(sizes))
                present = testable & (table.sum(0) >= HOLDS * np.maximum(1, sizes))
                most = settings.max_fit_cells or FIT_CELLS * 2**depth
                same_values = depth > 1 or at_root is settings
                closer += _closer(look, found, table, present, strangeness, labels, most, rng, same_values=same_values)
        looks = closer
    return Tree(nodes, np.unique(clusters, return_inverse=True)[1], methods[0])


def _n_pcs(settings: Settings, look: _Look, depth: int) -> int:
    return settings.n_pcs or (N_PCS if depth == 1 else min(N_PCS, _SPARE_PCS + look.n_labels))


def _fit(settings: Settings, n_labels: int, n_pcs: int, seed: int, cells: Cells) -> tuple[AnyEmbedding, Array, str]:
    rng, wanted = np.random.default_rng(seed), leaves.n_clusters(n_labels, len(cells))
    embedding: AnyEmbedding
    if settings.normalize == SCALED_LOG:
        embedding = ScaledEmbedding.fit(cells, n_pcs, rng, QUICK_DEPTH)
    else:
        embedding = embed(cells, settings.normalize, n_pcs, rng, settings.covariance, settings.n_strata, QUICK_DEPTH)
    if cells.nuisance.n_strata > 1:
        uncorrected = np.vstack(cells.serve([embedding.placing(cells)])[0])[:, :-1]
        n_common = min(wanted, _COMMON_PER_LABEL * max(1, n_labels))
        lined_up = batches.aligned(embedding.scores, uncorrected, cells.nuisance.strata, n_common, rng)
        embedding = replace(embedding, scores=lined_up)
    scores, found = (
        whitened(embedding.scores) if settings.whiten else cluster.denoised(embedding.scores, len(embedding.loadings)),
        None,
    )
    if settings.method == "leiden":
        most = max(wanted + 1, len(cells) // leaves.MIN_MEAN_CLUSTER)
        found = cluster.leiden(scores, wanted, most, settings.n_neighbors, rng)
    if found is not None:
        return embedding, found, settings.method
    return embedding, cluster.kmeans(scores, wanted, rng), FALLBACK if settings.method == "leiden" else settings.method


def _place(
    cells: Cells, look: _Look, embedding: AnyEmbedding, found: Array, placed: Array
) -> tuple[Array, Array, Array]:
    """All members' scores and clusters, and how badly those describe each."""
    members, fitted = cells.subset(look.members), np.searchsorted(look.members, look.fitted)
    unexplained = np.maximum(placed[:, -1] - np.einsum("ij,ij->i", placed[:, :-1], placed[:, :-1]), 0)
    # In single precision and in parts: every half has a thread, and a thread keeps the memory that it once took.
    scores, parts = (
        placed[:, :-1],
        [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(placed), _ROWS_AT_ONCE)],
    )
    if members.nuisance.rank > 1:
        scores[:] = members.nuisance.remove(scores)
    if (n_strata := members.nuisance.n_strata) > 1:
        # Each batch moves as its fitted cells did.
        strata = members.nuisance.strata
        scores += means_by(strata[fitted], embedding.scores - scores[fitted], n_strata)[strata]
    assign = cluster.assigner(scores[fitted], found)
    clusters = np.concatenate([assign(scores[part]) for part in parts])
    clusters[fitted] = found
    centres = means_by(found, scores[fitted])
    weights = 1 / np.maximum((scores[fitted] - centres[found]).var(0), np.finfo(np.float32).eps)
    in_the_pcs = np.concatenate([(scores[part] - centres[clusters[part]]) ** 2 @ weights for part in parts])
    depth = np.log(members.totals)
    return scores, clusters, np.maximum(_excess(unexplained, depth), _excess(in_the_pcs, depth))


def _excess(squares: Array, depth: Array) -> Array:
    """How far each cell's sum of squares lies above what is usual at its depth, in robust standard deviations."""
    values, depth = np.log(np.maximum(squares, np.finfo(np.float32).tiny)), depth - depth.mean()
    values = values - depth * (depth @ values / (depth @ depth or 1))
    values -= np.median(values)
    return values / (np.median(np.abs(values)) or 1)


def _closer(
    look: _Look,
    found: Array,
    table: Array,
    present: Array,
    strangeness: Array | None,
    labels: Array,
    most: int,
    rng: np.random.Generator,
    *,
    same_values: bool,
) -> list[_Look]:
    """`same_values` is false if the next looks normalise in another way, and so may part what this one mixed."""
    looks, free = [], np.ones(len(found), bool)
    if strangeness is not None:
        # A rare type has next to no cells in the sample, so the PCs describe it badly.
        strays = np.sort(np.argsort(-strangeness)[: int(min(_STRAY_SHARE * len(found), most, FIT_CELLS))])
        among = np.bincount(labels[look.members[strays]], minlength=len(present))
        lost = leaves.confusion(table, leaves.names(table)).diagonal() < leaves.LOST
        few = np.bincount(labels[look.fitted], minlength=len(present)) < leaves.MIN_MEAN_CLUSTER
        rare = present & (lost | few) & (among >= HOLDS * table.sum(0))
        if rare.any() and len(strays) >= _FEWEST_CELLS:
            looks.append(_Look(look.members[strays], look.members[strays], int((among > 0).sum()), of_strays=True))
            free[strays], present = False, present & ~rare

    tangles = leaves.tangles(table, present)
    rest = ~np.any(tangles, axis=0) if tangles else present
    owners = (table @ np.column_stack([*tangles, rest])).argmax(1)
    for index, tangle in enumerate(tangles):
        members = look.members[free & (owners[found] == index)]
        needed = _CELLS_PER_LABEL * len(members) // table.sum(0)[tangle].min()
        n_fitted = min(len(members), most, max(FIT_CELLS, needed))
        sees_more = len(members) < _NO_CLOSER * len(found) or _NO_CLOSER * n_fitted > len(look.fitted)
        if (sees_more or not same_values) and len(members) >= _FEWEST_CELLS:
            looks.append(_Look(members, _sample(members, n_fitted, rng), int(tangle.sum())))
    return looks


def _sample(members: Array, size: int, rng: np.random.Generator) -> Array:
    return members if size >= len(members) else np.sort(rng.choice(members, size, replace=False))
