"""How well the few best genes tell two sets of cells apart, from the moments of their log values."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Codes, Values
from .specific import GroupSums

# As many as a biologist reads of a marker list.
_N_GENES = 5
# In standard errors. Set on published types: with less, small clusters stay apart by the luck of their genes.
_BY_CHANCE = 2
# Fewer cells get no larger allowance, or a rare type would be taken in by any neighbour.
_FEWEST = 10
# By judgement: a gene whose mean log value is below this in every label tells none apart.
_FAINT_GENE = 0.05


@dataclass(frozen=True)
class Profiles:
    means: Values
    squares: Values
    """Sets x genes, like `means`: of the log values, and of their squares."""
    sizes: Values
    has_counts: bool

    @classmethod
    def of(cls, logs: GroupSums, cells: Values) -> "Profiles":
        """`cells` is sets x labels: how many cells each set takes from each label."""
        is_seen, sizes = (np.abs(logs.sums) >= _FAINT_GENE * logs.n_cells[:, None]).any(0), cells.sum(1)
        weights = cells / np.maximum(sizes, 1e-9)[:, None] / logs.n_cells
        means, squares = ((weights @ each[:, is_seen]).astype(np.float32) for each in (logs.sums, logs.squares))
        return cls(means, squares, sizes, logs.has_counts)

    def __getitem__(self, sets: Codes | list[int]) -> "Profiles":
        return Profiles(self.means[sets], self.squares[sets], self.sizes[sets], self.has_counts)


def best_effects(first: Profiles, second: Profiles) -> Values:
    """For each pair of sets, the mean Cohen's d of the five best genes, less what chance gives.

    As in the marker score, a gene that only shifts counts for less than one that is off on one side.
    """
    variances = (first.squares - first.means**2 + second.squares - second.means**2) / 2
    changes = np.abs(first.means - second.means)
    squares = changes**2 / np.maximum(variances, 1e-6)
    if first.has_counts:
        squares *= changes / np.maximum(np.maximum(first.means, second.means), 1e-9)
    if not (n_best := min(_N_GENES, squares.shape[1])):
        return np.zeros(len(squares))
    best = np.sqrt(np.partition(squares, -n_best, axis=1)[:, -n_best:]).mean(1)
    return np.maximum(
        0, best - _BY_CHANCE * np.sqrt(1 / np.maximum(_FEWEST, first.sizes) + 1 / np.maximum(_FEWEST, second.sizes))
    )
