"""How much cells look like the sum of two others, by simulated doublets as in Scrublet (Wolock et al., 2019)."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Codes, Values
from .._data.blocks import Block, stacked
from .._data.cells import Cells
from .._data.matrix import InMemory
from .embedding import Embedding
from .hierarchy import directions
from .nearest_directions import nearest_directions

# Scrublet's own ratio of simulated to real cells, and about its number of neighbours.
_PER_CELL, _N_NEIGHBORS = 2, 30
# By judgement: more doublets only take longer.
_MOST_SIMULATED = 3000


@dataclass(frozen=True)
class Likeness:
    """For each of the cells that were asked about."""

    shares: Values
    """Of simulated doublets among its neighbours."""
    depths: Values
    """Its counts over the mean of theirs; 0 if there is none."""
    parents: Codes
    """Cells x neighbours x 2: the cells that were added up; -1 for a real neighbour."""


def doublet_likeness(cells: Cells, weights: Values, types: Codes, embedding: Embedding, asked: Codes) -> Likeness:
    """The cells are in memory, and each stands for `weights` cells. Only doublets of two `types` are simulated."""
    pairs, share_of_all = _draw_pairs(weights, cells.nuisance.strata, types)
    values = stacked(cells.parts(Block.copy))
    totals, n = np.append(cells.totals, cells.totals[pairs].sum(1)), len(cells)
    sums = cells.data.of_rows(cells.rows[pairs[:, 0]], InMemory([(0, values[pairs[:, 0]] + values[pairs[:, 1]])]))
    simulated = Cells(replace(sums, totals=totals[n:]), np.arange(len(pairs)))
    scores = np.vstack([part for each in (cells, simulated) for part in each.serve([embedding.placing(each)])[0]])

    near = nearest_directions(directions(scores), _N_NEIGHBORS, asked)
    each_simulated = _PER_CELL * weights.sum() * share_of_all / max(1, len(pairs))
    masses, is_simulated = np.append(weights, np.full(len(pairs), each_simulated))[near], near >= n
    their_totals = (totals[near] * is_simulated).sum(1)
    depths = totals[asked] * is_simulated.sum(1) / np.maximum(their_totals, np.finfo(float).tiny)
    return Likeness(
        (masses * is_simulated).sum(1) / masses.sum(1), depths, np.vstack([np.full((n, 2), -1), pairs])[near]
    )


def _draw_pairs(weights: Values, batches: Codes, types: Codes) -> tuple[Codes, float]:
    """Pairs of cells of one batch and of two types; and the share of all random pairs that are such."""
    rng, order = np.random.default_rng(0), np.argsort(batches, kind="stable")
    n_pairs, below = min(_MOST_SIMULATED, _PER_CELL * len(weights)), np.cumsum(weights[order])
    masses = np.bincount(batches, weights)
    first = order[np.searchsorted(below, rng.random(n_pairs) * below[-1])]
    within = np.cumsum(masses)[batches[first]] - rng.random(n_pairs) * masses[batches[first]]
    second = order[np.minimum(np.searchsorted(below, within), len(order) - 1)]
    differ = types[first] != types[second]
    return np.column_stack([first, second])[differ], float(differ.mean())
