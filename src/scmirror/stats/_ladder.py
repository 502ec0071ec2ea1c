"""The selection at every level at once, which gives each gene its q-value."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array, Inclusion, Rule
from ._mirror import Tails
from ._select import Selection, Thresholds, few_markers, selections, thresholds_of

# The levels that are tried: every one that people ask for, and steps of at most a fifth around the usual ones.
_STEPS = [
    (0.001, 0.01, 0.001),
    (0.01, 0.02, 0.002),
    (0.02, 0.05, 0.0025),
    (0.05, 0.1, 0.005),
    (0.1, 0.2, 0.01),
    (0.2, 1, 0.05),
]
LEVELS: Array = np.unique(np.concatenate([[0.0002, 0.0005], *(np.arange(*each).round(4) for each in _STEPS)]))


@dataclass(frozen=True)
class Pool:
    """The mirror statistics of several comparisons together."""

    tails: Tails
    n_comparisons: int
    offset: float
    """What stands for the 1 in the threshold's numerator: the lists of two directions have half of it each."""

    @classmethod
    def of(cls, comparisons: list[Tails], offset: float) -> "Pool":
        return cls(Tails.joined(comparisons), len(comparisons), offset)

    def thresholds(self, own: Tails) -> Thresholds:
        """The comparisons share the 1 in the threshold's numerator, above a threshold that holds for them all."""
        pooled, alone = thresholds_of(self.tails, self.offset), thresholds_of(own, self.offset / self.n_comparisons)
        return lambda levels: np.maximum(pooled(levels), alone(levels))


def ladder(
    mirrors: Array,
    tails: Tails,
    fdr: float,
    rule: Rule,
    inclusion: Inclusion,
    *,
    nested: bool,
    pool: Pool | None = None,
    others: Array = LEVELS,
) -> tuple[Selection, Array]:
    """The selection at `fdr`, and the q-values among it and the `others`.

    If `nested`, a gene selected at a lower level is selected.
    """
    levels = np.union1d(others, [fdr])
    genes, here = np.flatnonzero((mirrors > tails.floor).any(0)), int(np.searchsorted(levels, fdr))
    candidates = mirrors.take(genes, 1)
    table, thresholds = selections(candidates, thresholds_of(tails, 1), levels, rule, inclusion)
    empty, shared = np.flatnonzero(~table.any(1)), np.zeros(len(levels), bool)
    if pool is not None and len(empty):
        together, their_thresholds = selections(candidates, pool.thresholds(tails), levels[empty], rule, inclusion)
        shared[empty] = together.any(1)
        table[shared], thresholds[shared] = together[shared[empty]], their_thresholds[shared[empty]]

    step = here
    if nested:
        step = max(np.flatnonzero(table[: here + 1].any(1)).tolist(), default=here)
    else:
        table[:here] &= table[here]
    selected = np.asarray(table[: here + 1].any(0))
    chosen = replace(Selection.of(candidates, selected, thresholds[step], inclusion), shared=bool(shared[step]))
    qvalues = np.ones(mirrors.shape[1])
    qvalues[genes] = np.append(levels, 1)[_first_levels(table)]
    if rule == "stable" and not chosen.selected.any():
        chosen = few_markers(candidates, tails, fdr, inclusion) or chosen
    return chosen.widened(genes, mirrors.shape[1]), qvalues


def _first_levels(selected: Array) -> Array:
    """From levels x genes, the first level at which each gene is selected; the number of levels if at none."""
    countdown = np.arange(len(selected), 0, -1, dtype=np.uint8)[:, None]
    return len(selected) - (selected * countdown).max(0)
