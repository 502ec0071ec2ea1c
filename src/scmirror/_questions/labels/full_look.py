"""Before labels are called the same or left barely parted, the halves embed their cells by themselves.

A half's first sample spreads over all types, so in an atlas it has few cells of each. The cells are drawn anew from
the half's own cluster for those labels. Cells chosen by their labels would be apart wherever the labels were cut.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.types import Codes, Mask, Values
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.halves import Halves
from ..._engine.splits import Half
from ..._input.job import Job
from ..._latent import hierarchy
from ..._latent.hierarchy import BranchEmbedding, Nodes
from .clustering import SUBCLUSTERING, HalfClusters, settings_of
from .labelling import Labelling
from .matching import NodeCounts

# It takes no share of the progress bar, since most runs have nothing to look at.
_LOOKING = Stage(0, 2)
# By judgement: a new sample is worth its time if it is so many times larger.
_TIMES_MORE = 1.5


@dataclass(frozen=True)
class _Look:
    """Positions are among the half's cells."""

    region: Mask
    sample: Codes
    embedding: BranchEmbedding
    nodes: Nodes
    """Their leaves are the places in `sample`."""


def undersampled(job: Job, halves: Halves[HalfClusters], states: Mask) -> Mask:
    """Of states x labels, the states of which a half would sample far more cells if it had no others."""
    if any(map(callable, job.inputs.latents)):  # a user's clusters are never cut
        return states[:0]
    fit = halves.fits[0][0]
    sampled, in_half = (np.bincount(fit.labels, each, fit.n_labels) for each in (None, fit.weights))
    return states[np.minimum(states @ in_half, _size(job)) >= _TIMES_MORE * (states @ sampled)]


def trial_matches(
    job: Job, labelling: Labelling, halves: Halves[HalfClusters], states: Mask, all_sides: list[Codes]
) -> list[Values]:
    """For each state, the matches of its rows of `all_sides` after a full look in the first split alone."""

    def try_one(first: int, index: int) -> Values:
        state, side = divmod(first + index, 2)
        half = halves.splits[0][side]
        if (look := _look(job, labelling, states[state], half, halves.fits[0][side])) is None:
            return np.zeros(len(all_sides[state]))
        labels = labelling.codes[half.rows[look.sample]]
        return NodeCounts.of(look.nodes, np.arange(len(labels)), labels, len(labelling.names)).match(all_sides[state])

    # No more samples at once than the halves held before.
    found, n_tasks, at_once = list[Values](), 2 * len(states), len(halves.all_fits)
    for first in range(0, n_tasks, at_once):
        found += job.executor.each(partial(try_one, first), min(at_once, n_tasks - first), _LOOKING)
    return [(one + other) / 2 for one, other in zip(found[::2], found[1::2], strict=True)]


def with_full_looks(job: Job, labelling: Labelling, halves: Halves[HalfClusters], states: Mask) -> Halves[HalfClusters]:
    """The halves, with the clusters that a full look at each of the states adds."""

    def look_at_all(half: Half, fit: HalfClusters) -> HalfClusters:
        for state in states:
            if (look := _look(job, labelling, state, half, fit)) is not None:
                fit = _including(look, fit, Cells(job.data, half.rows), labelling.codes[half.rows])
        return fit

    return replace(halves, fits=halves.each(look_at_all, _LOOKING))


def _size(job: Job) -> int:
    return job.options.max_fit_cells or SUBCLUSTERING.sample_cells


def _look(job: Job, labelling: Labelling, state: Mask, half: Half, fit: HalfClusters) -> _Look | None:
    """None if the half has no cluster for the state. Cells that were sampled before are sampled again."""
    _, leaves = fit.counts.claim(state, np.ones(len(fit.counts.leaf_sizes), bool))
    region, settings = np.isin(fit.leaves, leaves), settings_of(job)
    if region.sum() < settings.fewest_cells:
        return None
    rng, known = np.random.default_rng([half.seed, int(state.argmax())]), fit.sample[region[fit.sample]]
    others = rng.permutation(np.setdiff1d(np.flatnonzero(region), known))
    sample = np.union1d(known, others[: max(0, _size(job) - len(known))])
    labels = labelling.codes[half.rows[sample]]
    grow = partial(hierarchy.grow, types=labels, choose=_no_branches, settings=settings, rng=rng)
    embeddings, nodes = Cells(job.data, half.rows[sample]).fit(grow)
    return _Look(region, sample, embeddings[0], nodes)


def _no_branches(_nodes: Nodes, branches: list[Codes], _level: int) -> list[bool]:
    return [False] * len(branches)


def _including(look: _Look, fit: HalfClusters, cells: Cells, labels: Codes) -> HalfClusters:
    """Each newly sampled cell becomes a leaf, which stands in the earlier trees beside the leaf that it had."""
    n_leaves, parents, leaves = len(fit.origins), fit.leaves[look.sample], fit.leaves.copy()
    in_region = np.searchsorted(np.flatnonzero(look.region), look.sample)
    leaves[look.region] = n_leaves + hierarchy.nearest_sampled(cells.subset(look.region), in_region, [look.embedding])
    added = replace(look.nodes, order=look.nodes.order + np.int32(n_leaves))
    nodes = Nodes.pooled([fit.counts.nodes.with_children(parents, n_leaves), added])
    members = np.flatnonzero(look.region[fit.sample])
    plain = look.embedding.plain[np.searchsorted(look.sample, fit.sample[members])]
    return replace(
        fit,
        counts=NodeCounts.of(nodes, leaves, labels, fit.n_labels),
        leaves=leaves,
        origins=np.append(fit.origins, fit.origins[parents]),
        embeddings=[*fit.embeddings, replace(look.embedding, members=members, parent=0, plain=plain, scores=plain[:0])],
    )
