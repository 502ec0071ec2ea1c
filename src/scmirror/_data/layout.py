"""How a column's levels lie among the labels: as batches do, or as the clusters of another clustering.

Genes differ by either within a label. But clusters are compact. Where they part a label, they cut through one cloud
of cells, and their differences are the labels' own. Batches run through labels that lie apart, and leave them apart.
"""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .crossing import Crossing, by_code

# All are set on 21 real and simulated data sets, with 530 pairs of clusterings or annotations and 117 of labels and
# batches. Distances are in standard deviations. The halves of one cloud lie 3 to 4 apart.
_FAR_LABELS, _GAP, _WIDE_GAP = 7, 5, 11
# Of `crossed`: a batch in 80% of one label and 30% of the others gives 0.75, and one in 95% and 8% gives 0.25.
_WELL_CROSSED, _CROSSED = 0.45, 0.2
# A column that keeps more than the last only undoes labels that were badly drawn.
_MUCH_KEPT, _KEPT, _ALL_KEPT = 0.7, 0.6, 1.05
# A batch in part of one label, beside one that is everywhere, gives a `reach` and a `leap` of 0.35 or more.
_REACHING = 0.3
_TINY = 1e-12


@dataclass(frozen=True)
class Layout:
    crossed: float
    """From 0 to 1: how far distant labels are mixtures of the same levels."""
    kept: float
    """The share of the labels' squared distances that is left once the levels' effects are removed."""
    gap: float
    """The distance between the levels that share a label."""
    reach: float
    """Of a level that parts a label, the share of cells that are far from that label."""
    leap: float
    """The same, for levels that have next to no other cells near it."""

    @classmethod
    def of(cls, crossing: Crossing, scores: Array) -> "Layout":
        """`scores` are the cells' PCs."""
        design, effects = crossing.design, crossing.effects(scores)
        rest = scores - design.adjusted.remove(effects[crossing.levels])
        noise = design.within.remove(rest)
        metric = np.linalg.pinv(noise.T @ noise / len(noise), hermitian=True)
        centres, sizes = design.means(rest), np.bincount(design.labels)
        pairs, plain = np.outer(sizes, sizes), np.eye(len(metric))
        apart = pairs * _squared_distances(design.means(scores), plain)

        mixtures = np.array([part.T @ part / len(part) for part in by_code(design.labels, crossing.indicators)])
        flat, overall = mixtures.reshape(len(sizes), -1), crossing.adjusted.T @ crossing.adjusted / len(scores)
        shared = np.sqrt((flat @ flat.T / ((overall**2).sum() + _TINY)).clip(0, 1))

        table = design.means(np.eye(len(effects))[crossing.levels]) * sizes[:, None]
        parting = np.einsum("aii->ai", mixtures) * sizes[:, None]
        far = (_squared_distances(centres, metric) > _FAR_LABELS**2) @ table
        is_alone = table.sum(0) - table - far < table / 10
        return cls(
            crossed=_mean(shared, apart),
            kept=float((pairs * _squared_distances(centres, plain)).sum() / (apart.sum() + _TINY)),
            gap=_mean(np.sqrt(_squared_distances(effects, metric)), (-crossing.products).clip(0)),
            reach=_mean(far / table.sum(0), parting),
            leap=_mean(far / table.sum(0) * is_alone, parting),
        )

    @property
    def is_of_batches(self) -> bool:
        if self.kept > _ALL_KEPT:
            return False
        is_crossed, is_wide = self.crossed >= _CROSSED, self.gap >= _WIDE_GAP
        if self.leap >= _REACHING or (is_crossed and self.reach >= _REACHING):
            return self.kept >= _KEPT or is_wide
        # Two cuts through one cloud cross too, but each takes much from the other, and neither has a gap.
        if self.crossed >= _WELL_CROSSED or (is_crossed and self.gap >= _GAP):
            return self.kept >= _MUCH_KEPT or is_wide
        return False


def _squared_distances(centres: Array, metric: Array) -> Array:
    products = centres @ metric @ centres.T
    return (np.diag(products) + np.diag(products)[:, None] - 2 * products).clip(0)


def _mean(values: Array, weights: Array) -> float:
    return float((values * weights).sum() / (weights.sum() + _TINY))
