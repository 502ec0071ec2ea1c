"""The halves' evidence on sets of labels, kept per split so that the splits can be resampled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..._association.separability import Specimens
from ..._base.cached import cached
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.splits import Half
from ..._engine.store import Stage
from ..._engine.study import Study
from ..._latent.hierarchy import directions
from ..._request.job import Job
from ...stats._gap import Gaps, Line, gaps
from .borders import Border, lay_along
from .decide import Pair, Thresholds
from .halves import Found
from .obstacles import Obstacles

# The share of resamples is then right to a few hundredths.
_N_RESAMPLES = 200
# By judgement: a label is unrelated to one side if the other meets it so many times as often.
_UNRELATED = 10
# Its share of the time, from a profile.
_HOLDING_OUT = Stage(0.15)


@dataclass(frozen=True)
class Naming:
    """The sets of labels that the halves find, and each half's own clusters for them."""

    sets: Array
    """Names x labels. No label is in two."""
    of_leaves: dict[int, Array]
    """For each half, by its seed, each leaf's name or -1."""
    matches: Array
    """Labels x splits, for the set that each label was tried in first."""


class Measurer:
    def __init__(self, job: Job, study: Study[Found], labels: Array, obstacles: Obstacles, limits: Thresholds) -> None:
        self._job, self._study, self._obstacles, self._limits = job, study, obstacles, limits
        self._halves = [each for pair in study.found for each in pair]
        self._labels, self._pairs = labels, dict[bytes, Pair]()
        self._sizes, n_splits = np.bincount(labels), len(study.found)
        self.draws = np.vstack([np.arange(n_splits), job.rng.integers(n_splits, size=(_N_RESAMPLES, n_splits))])
        """The splits as they are, and then each resample of them."""

    @cached
    def specimens(self) -> Specimens:
        return Specimens.of(self._job.cells, self._labels)

    def distances(self) -> Array:
        """Between the directions of the labels' centroids. Two that no half has together are as far apart as any."""
        total, known = np.zeros((2, len(self._sizes), len(self._sizes)))
        for each in self._halves:
            both = np.outer(*[np.asarray(each.centres.any(1))] * 2)
            total += both * squareform(pdist(directions(each.centres)))
            known += both
        mean = total / np.maximum(1, known)
        return np.where(known, mean, mean.max()) * ~np.eye(len(mean), dtype=bool)

    @cached
    def contacts(self) -> Array:
        return np.sum([each.contacts for each in self._halves], axis=0)

    def matches(self, sides: Array) -> Array:
        """Rows of `sides` x draws: how well a half's best cluster holds one side and not the other, on average."""
        in_halves = np.array(self._study.map(lambda half: half.tree.match(sides), self._halves))
        return in_halves.reshape(len(self._study.found), 2, len(sides)).mean(1)[self.draws].mean(1).T

    def pairs(self, sides: Sequence[Array]) -> list[Pair]:
        """How well the halves, and a few genes, tell each two sides apart."""
        keys = [_either_way(each) for each in sides]
        if new := {key: each for key, each in zip(keys, sides, strict=True) if key not in self._pairs}:
            table = np.array(list(new.values()))
            matches = self.matches(table)
            separabilities = self._study.map(self.specimens.separability, list(table))
            for key, own, match, separability in zip(new, table, matches, separabilities, strict=True):
                n_cells = int(min(self._sizes @ (own == side) for side in (0, 1)))
                sets = own == 1, own == 0
                obstacle, overlap = self._obstacles.between(*sets).reason, self._obstacles.overlap(*sets)
                self._pairs[key] = Pair(obstacle, match, separability, n_cells, self._strays(own), overlap)
        return [self._pairs[key] for key in keys]

    def _strays(self, sides: Array) -> float:
        met = np.array([sides == 0, sides == 1]) @ self.contacts
        shares = (met / np.maximum(1, met.sum(1, keepdims=True)))[:, sides < 0]
        return float((shares * (shares > _UNRELATED * shares[::-1])).sum(1).max())

    def name(self, clusters: Array, subtrees: Array) -> Naming:
        """Each of the `clusters` in turn claims its best node in every half, if the halves find it.

        Then what is left of each of the `subtrees` tries as a whole. Both are sets x labels.
        """
        names = [np.full(len(each.tree.leaf_sizes), -1, np.int32) for each in self._halves]
        sets, matches = list[Array](), np.zeros((clusters.shape[1], len(self._study.found)))
        left, tried = clusters.any(0), set[bytes]()
        for index, whole in enumerate([*clusters, *subtrees]):
            members = whole & left
            is_part = (clusters[clusters @ members] & ~members).any()
            if is_part or not members.any() or members.tobytes() in tried:
                continue
            tried.add(members.tobytes())
            claims = [each.tree.claim(members, own < 0) for each, own in zip(self._halves, names, strict=True)]
            match = np.reshape([match for match, _ in claims], (-1, 2)).mean(1)
            if index < len(clusters):
                matches[members] = match
            if match.mean() >= self._limits.found:
                for own, (_, leaves) in zip(names, claims, strict=True):
                    own[leaves] = len(sets)
                sets.append(members)
                left = left & ~members
        seeds = [half.seed for split in self._study.question.splits for half in split]
        return Naming(np.array(sets, bool).reshape(-1, len(matches)), dict(zip(seeds, names, strict=True)), matches)

    def gaps(self, naming: Naming, borders: list[Border]) -> list[Gaps]:
        if not borders:
            return []
        names = dict(zip(map(id, self._halves), naming.of_leaves.values(), strict=True))

        def view(found: Found, other: Half, theirs: Found) -> list[Line | None]:
            return lay_along(borders, found, names[id(found)], Cells(self._job.data, other.rows), theirs)

        lines = self._study.hold_out(view, _HOLDING_OUT)
        # The depth is judged by its mean over the splits, which changes less with `rng` than a vote does.
        return [gaps([(a[index], b[index]) for a, b in lines], 1) for index in range(len(borders))]


def _either_way(sides: Array) -> bytes:
    return min(sides.tobytes(), np.where(sides < 0, sides, 1 - sides).astype(np.int8).tobytes())
