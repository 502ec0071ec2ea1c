"""Cuts all cells into small pieces, from which `find_clusters` builds its clusters."""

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
    sampled_per_piece: int = 25
    """So that a half's sample stays about as large as for a user's clusters, which are fewer."""
    rough_types: tuple[int, int] = (8, 20)
    """By judgement: batches are lined up by so many rough types, and then again by more."""
    least_spread: float = 0.25
    """By judgement: a batch with less than this share of the usual variance along the main axis holds a single type."""


PIECES = Pieces()


def cut_into_pieces(job: Job) -> Array:
    """A code from 0 for each analysed cell."""
    cells, size = job.cells, job.options.max_fit_cells or PIECES.sample_cells
    sample = sample_by_group(np.zeros(len(cells), int), size, 0, job.rng)
    embeddings, pieces = cells.subset(sample).fit(partial(_cut, settings_of(job), job.rng.spawn(1)[0]))
    return np.unique(pieces, return_inverse=True)[1][hierarchy.nearest_sampled(cells, sample, embeddings)]


def _cut(settings: Settings, rng: np.random.Generator, cells: Cells) -> tuple[list[BranchEmbedding], Array]:
    def grow(types: Array, n_levels: int) -> list[BranchEmbedding]:
        return hierarchy.grow(cells, types, lambda _, own, level: [level < n_levels] * len(own), settings, rng)[0]

    batches = cells.nuisance.strata
    types = _rough_types(grow(batches, 1)[0].scores, cells, settings, rng) if batches.any() else batches
    embeddings = grow(types, PIECES.n_levels)
    pieces, size = np.zeros(len(cells), int), max(PIECES.piece_cells, len(cells) / PIECES.n_pieces)
    for index, branch in enumerate(embeddings):
        n_subclustered = sum(len(each.members) for each in embeddings if each.parent == index)
        if n_subclustered < len(branch.members):
            n_pieces = max(settings.fewest_branches, round(len(branch.members) / size))
            pieces[branch.members] = pieces.max() + 1 + _flat(branch.scores, n_pieces)
    return embeddings, pieces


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


def _flat(scores: Array, n_clusters: int) -> Array:
    points = hierarchy.points_of(scores)
    return settled(points, ward(points).cut(n_clusters))[0]
