"""Cuts all cells into small pieces, in several ways, from which `find_clusters` builds its clusters."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.types import Array
from .._data.cells import Cells
from .._data.nuisance import means_by
from .._data.sampling import sample_by_group
from .._input.job import Job
from .._latent import hierarchy
from .._latent.batches import aligned
from .._latent.embedding import embed
from .._latent.features import Features
from .._latent.hierarchy import BranchEmbedding, Settings
from .._latent.pca import QUICK_DEPTH
from .._latent.ward import settled, ward
from .labels.clustering import settings_of


@dataclass(frozen=True)
class Pieces:
    n_pieces: int = 100
    piece_cells: int = 20
    sample_cells: int = 6000
    n_levels: int = 3
    """Set on published data sets: about so many pieces, of at least so many cells on average, from such a sample."""
    n_cuts: int = 7
    """Set on published data sets: two runs agree better with each further cut, but each adds a twentieth to a run."""
    together: float = 0.5
    """Cells that this share of the cuts put in one cluster stay together. Set on all seven published sets: with less,
    small types are lost."""
    consensus_cells: int = 3000
    """The consensus is quadratic. On those sets 2,000 cells did as well as 4,000."""
    sampled_per_piece: int = 25
    """So that a half's sample stays about as large as for a user's clusters, which are fewer."""
    rough_types: tuple[int, int] = (8, 20)
    """By judgement: batches are lined up by so many rough types, and then again by more."""
    least_spread: float = 0.25
    """By judgement: a batch with less than this share of the usual variance along the main axis holds a single type."""


PIECES = Pieces()


def cut_into_pieces(job: Job) -> list[Array]:
    """For each cut, a code for each analysed cell."""
    cells, size = job.cells, job.options.max_fit_cells or PIECES.sample_cells
    sample = sample_by_group(np.zeros(len(cells), int), size, 0, job.rng)
    embeddings = cells.subset(sample).fit(partial(_grow, settings_of(job), job.rng.spawn(1)[0]))
    nearest = hierarchy.nearest_sampled(cells, sample, embeddings)
    # The Bayesian bootstrap: with random weights for the cells, only the borders that the data hold to come back.
    all_weights = job.rng.exponential(size=(PIECES.n_cuts, len(sample)))
    return [_cut(embeddings, weights, settings_of(job))[nearest] for weights in all_weights]


def _grow(settings: Settings, rng: np.random.Generator, cells: Cells) -> list[BranchEmbedding]:
    def grow(types: Array, n_levels: int) -> list[BranchEmbedding]:
        return hierarchy.grow(cells, types, lambda _, own, level: [level < n_levels] * len(own), settings, rng)[0]

    batches = cells.nuisance.strata
    types = _rough_types(grow(batches, 1)[0].scores, cells, settings, rng) if batches.any() else batches
    return grow(types, PIECES.n_levels)


def _cut(embeddings: list[BranchEmbedding], weights: Array, settings: Settings) -> Array:
    """A piece for each sampled cell, from the deepest embedding that holds it."""
    pieces, size = np.zeros(len(weights), np.int32), max(PIECES.piece_cells, len(weights) / PIECES.n_pieces)
    for index, branch in enumerate(embeddings):
        n_subclustered = sum(len(each.members) for each in embeddings if each.parent == index)
        if n_subclustered < len(branch.members):
            n_pieces = max(settings.fewest_branches, round(len(branch.members) / size))
            pieces[branch.members] = pieces.max() + 1 + _flat(branch.scores, n_pieces, weights[branch.members])
    return pieces


def _rough_types(scores: Array, cells: Cells, settings: Settings, rng: np.random.Generator) -> Array:
    """Types that the batches share, by which they can be lined up. `scores` still have the batches in them.

    The first guess comes from PCs with each batch's own rates taken out, as a strong batch effect would otherwise make
    types of its own. A batch that shares no cells with another and holds a single type keeps that type to itself.
    """
    (n_first, n_second), batches = PIECES.rough_types, cells.nuisance.strata
    types, centres = _flat(scores, n_first), means_by(batches, scores)
    table = np.zeros((types.max() + 1, batches.max() + 1))
    np.add.at(table, (types, batches), 1)
    in_shared_types = (table * (1 - table / table.sum(1, keepdims=True))).sum(0)
    alone = in_shared_types < settings.fewest_cells / 3

    within = scores - centres[batches]
    along_main_axis = (within @ np.linalg.eigh(within.T @ within)[1][:, -1:]) ** 2
    single = alone & (means_by(batches, along_main_axis)[:, 0] < PIECES.least_spread * along_main_axis.mean())
    centred = embed(cells, Features.choose(cells, settings.normalize), settings.pcs_for(1), rng, depth=QUICK_DEPTH)
    types = _flat(centred.scores, n_first)
    own_type = np.where(single[batches], n_second + batches, 0)
    return np.maximum(own_type, _flat(aligned(scores, batches, np.maximum(own_type, types)), n_second))


def _flat(scores: Array, n_clusters: int, weights: Array | None = None) -> Array:
    points = hierarchy.points_of(scores)
    return settled(points, ward(points, weights).cut(n_clusters))[0]
