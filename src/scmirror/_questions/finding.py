"""Clusters from scratch: cut all cells into small pieces, and keep the finest sets of them that the halves find.

Those sets have seen all cells, so from there on they are treated as a user's labels are.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base.log import warn
from .._base.types import Array
from .._data.cells import Cells
from .._data.nuisance import means_by
from .._data.sampling import sample_by_group
from .._engine.splits import Half
from .._engine.study import Study
from .._latent import hierarchy
from .._latent.batches import aligned
from .._latent.hierarchy import Look, Settings
from .._latent.ward import settled, ward
from .._request.job import Inputs, Job
from .._request.options import Options
from .._result.evidence import Answer
from ..cautions import FewGenesWarning
from .labels import Labels
from .labels.decide import is_mixed
from .labels.halves import Found
from .labels.joining import Joins, sides_of
from .labels.labelling import Labelling
from .labels.measure import Measurer
from .labels.obstacles import Obstacles
from .labels.question import settings_of

# Set on published data sets. There are about so many pieces, of at least so many cells on average, from a sample.
_N_PIECES, _PIECE_CELLS, _SAMPLE_CELLS = 100, 20, 6000
# Set on all seven of the same, at four seeds. A piece was drawn by the method that the halves use, so they must part it
# cleanly. In faint data they part few so well, and the bar falls to this quantile of the joins.
_IF_FAINT = 0.72
# A half's sample stays about as large as for a user's clusters, which are fewer.
_CELLS_PER_PIECE = 25
_N_LEVELS = 3
# Set on noise, which had confirmed clusters with up to 15 genes, and none with this many.
_FEWEST_GENES = 30
# By judgement: batches are lined up by so many rough types, and then again by more.
_ROUGH_TYPES = (8, 20)
# By judgement: a batch with less than this share of the usual variance along the main axis holds a single type.
_LEAST_SPREAD = 0.25


class Clusters:
    takes_root = False
    looking = Labels.looking

    def __init__(self, job: Job) -> None:
        self.job, self._pieces = job, Labels(job, Labelling.numbered(_pieces(job), job.rows, len(job.data.totals)))
        self._pieces.limits = replace(Labels.limits, cells_per_label=_CELLS_PER_PIECE)
        self.splits = self._pieces.splits

    @staticmethod
    def check_options(options: Options) -> None:
        Labels.check_options(options)

    @staticmethod
    def check_inputs(inputs: Inputs) -> None:
        if (n_genes := len(inputs.gene_names)) < _FEWEST_GENES:
            warn(
                f"With only {n_genes} genes, the halves agree on cuts through any cloud of cells, so the clusters "
                f"may be arbitrary. Use {_FEWEST_GENES} genes or more.",
                FewGenesWarning,
            )

    def look(self, half: Half) -> Found:
        return self._pieces.look(half)

    def compare(self, half: Half, found: Found, wanted: None) -> None:
        """The final clusters compare, as labels."""

    def join(self, study: Study[Found]) -> Answer:
        job, codes = self.job, self._finest(study)
        labelling = Labelling.numbered(codes[self._pieces.labelling.codes[job.rows]], job.rows, len(job.data.totals))
        final = Labels(job, labelling, self.splits)
        found = [
            tuple(each.relabelled(codes, labelling.codes[half.rows]) for each, half in zip(pair, split, strict=True))
            for pair, split in zip(study.found, self.splits, strict=True)
        ]
        answer = final.join(Study(final, study.store, found))  # type: ignore[arg-type]
        return replace(answer, consensus={"clusters": answer.labels})

    def _finest(self, study: Study[Found]) -> Array:
        """Each piece's cluster, from the largest. One that the halves don't find goes to the nearest that they do."""
        job, pieces, limits = self.job, self._pieces.labelling, self._pieces.limits
        measurer = Measurer(job, study, pieces.codes[job.rows], Obstacles(pieces, job.cells, self.splits), limits)
        distances, sizes = measurer.distances(), pieces.sizes
        joins = Joins.of(distances, measurer.contacts, sizes, limits.pull)
        sides = np.array([sides_of(*joins.members[each]) for each in joins.children]).reshape(-1, len(sizes))
        n_cells = np.minimum((sides == 0) @ sizes, (sides == 1) @ sizes)
        matches = measurer.matches(sides)[:, 0]
        bar = min(limits.clean, np.quantile(matches, _IF_FAINT)) if len(matches) else 0
        mixed = is_mixed(matches, n_cells, limits) | (matches < bar)
        clusters = joins.members[np.unique(joins.merged(mixed[:, None], {}))]
        clusters = clusters[np.argsort(clusters @ sizes, kind="stable")]
        sets = measurer.name(clusters[clusters @ sizes >= limits.fewest_cells], joins.members[len(sizes) :]).sets
        if len(sets) < 2:
            return np.zeros(len(sizes), int)
        codes = np.where(sets.any(0), sets.argmax(0), (sets * sizes @ distances / (sets @ sizes)[:, None]).argmin(0))
        return np.argsort(np.argsort(-np.bincount(codes, sizes), kind="stable"))[codes]


def _pieces(job: Job) -> Array:
    cells, size = job.cells, job.options.max_fit_cells or _SAMPLE_CELLS
    sample = sample_by_group(np.zeros(len(cells), int), size, 0, job.rng)
    looks, pieces = cells.subset(sample).fit(partial(_cut, settings_of(job), job.rng.spawn(1)[0]))
    return np.unique(pieces, return_inverse=True)[1][hierarchy.twins(cells, sample, looks)]


def _cut(settings: Settings, rng: np.random.Generator, cells: Cells) -> tuple[list[Look], Array]:
    types = batches = cells.nuisance.strata
    if batches.any():
        scores = hierarchy.grow(cells, batches, lambda _, own, __: [False] * len(own), settings, rng)[0][0].scores
        types = _rough_types(scores, batches)
    looks = hierarchy.grow(cells, types, lambda _, own, level: [level < _N_LEVELS] * len(own), settings, rng)[0]
    pieces, size = np.zeros(len(cells), int), max(_PIECE_CELLS, len(cells) / _N_PIECES)
    for index, look in enumerate(looks):
        if sum(len(each.members) for each in looks if each.parent == index) < len(look.members):
            n = max(hierarchy.N_BRANCHES, round(len(look.members) / size))
            pieces[look.members] = pieces.max() + 1 + _flat(look.scores, n)
    return looks, pieces


def _rough_types(scores: Array, batches: Array) -> Array:
    """A batch that shares no rough type with another is first centred, unless it holds a single type: its own."""
    types, centres = _flat(scores, _ROUGH_TYPES[0]), means_by(batches, scores)
    table = np.zeros((types.max() + 1, batches.max() + 1))
    np.add.at(table, (types, batches), 1)
    alone = (table * (1 - table / table.sum(1, keepdims=True))).sum(0) < hierarchy.FEWEST_CELLS / 3
    within = scores - centres[batches]
    squares = (within @ np.linalg.eigh(within.T @ within)[1][:, -1:]) ** 2
    single = alone & (means_by(batches, squares)[:, 0] < _LEAST_SPREAD * squares.mean())
    if (alone & ~single).any():
        types = _flat(scores - (centres * (alone & ~single)[:, None])[batches], _ROUGH_TYPES[0])
    own = np.where(single[batches], _ROUGH_TYPES[1] + batches, 0)
    return np.maximum(own, _flat(aligned(scores, batches, np.maximum(own, types)), _ROUGH_TYPES[1]))


def _flat(scores: Array, n_clusters: int) -> Array:
    points = hierarchy.points_of(scores)
    return settled(points, ward(points).cut(n_clusters))[0]
