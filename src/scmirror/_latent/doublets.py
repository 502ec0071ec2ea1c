"""How much cells look like the sum of two others, by simulated doublets as in Scrublet (Wolock et al., 2019)."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.mapping import Mapper, in_turn
from .._base.types import Codes, Values
from .._data.cells import Cells
from .._data.matrix import InMemory
from .embedding import Embedding
from .hierarchy import directions
from .k_nearest import k_nearest

# Scrublet's own ratio of simulated to real cells, and about its number of neighbours.
_PER_CELL, _N_NEIGHBORS = 2, 30
# By judgement: more doublets only take longer.
_MOST_SIMULATED = 3000
# The doublets are made so many at a time, side by side.
_AT_ONCE = 512
# Set on doublets added to blood cells: without it, those of a deep and a shallow type pass for the deep one.
_WEIGHT_OF_DEPTH = 0.5


@dataclass(frozen=True)
class Likeness:
    """For each of the cells that were asked about."""

    shares: Values
    """Of simulated doublets among its neighbours."""
    depths: Values
    """Its counts over the mean of theirs; 0 if there is none."""
    parents: Codes
    """Cells x neighbours x 2: the cells that were added up; -1 for a real neighbour."""


def doublet_likeness(
    cells: Cells, weights: Values, embedding: Embedding, asked: Codes, each_of: Mapper = in_turn
) -> Likeness:
    """The cells are in memory, and each stands for `weights` cells."""
    pairs = _draw_pairs(weights, cells.nuisance.strata)
    totals, n = np.append(cells.totals, cells.totals[pairs].sum(1)), len(cells)
    counts = np.vstack(cells.parts(lambda block: block.to_dense(embedding.features.genes)))
    # A doublet is on the scale of its first cell.
    data = replace(cells.data.of_rows(np.append(cells.rows, cells.rows[pairs[:, 0]]), InMemory([])), totals=totals)

    def place(start: int) -> Values:
        rows = np.arange(start, min(start + _AT_ONCE, len(totals)))
        first, second = pairs[rows[rows >= n] - n].T
        values = np.vstack([counts[rows[rows < n]], counts[first] + counts[second]])
        return embedding.features.of_counts(values, Cells(data, rows)) @ embedding.loadings

    scores = np.vstack(each_of(place, range(0, len(totals), _AT_ONCE))) + embedding.origin

    # A stage between two types has their direction, as their doublets do, but not their counts.
    points = np.column_stack([directions(scores), _WEIGHT_OF_DEPTH * np.log(totals / np.median(totals))])
    near, each_simulated = (
        k_nearest(points.astype(np.float32), _N_NEIGHBORS, asked),
        _PER_CELL * weights.sum() / len(pairs),
    )
    masses, is_simulated = np.append(weights, np.full(len(pairs), each_simulated))[near], near >= n
    their_totals = (totals[near] * is_simulated).sum(1)
    depths = totals[asked] * is_simulated.sum(1) / np.maximum(their_totals, np.finfo(float).tiny)
    return Likeness(
        (masses * is_simulated).sum(1) / masses.sum(1), depths, np.vstack([np.full((n, 2), -1), pairs])[near]
    )


def _draw_pairs(weights: Values, batches: Codes) -> Codes:
    """Random pairs of cells, each from one batch."""
    rng, order = np.random.default_rng(0), np.argsort(batches, kind="stable")
    n_pairs, below = min(_MOST_SIMULATED, _PER_CELL * len(weights)), np.cumsum(weights[order])
    masses = np.bincount(batches, weights)
    first = order[np.searchsorted(below, rng.random(n_pairs) * below[-1])]
    within = np.cumsum(masses)[batches[first]] - rng.random(n_pairs) * masses[batches[first]]
    second = order[np.minimum(np.searchsorted(below, within), len(order) - 1)]
    return np.column_stack([first, second])
