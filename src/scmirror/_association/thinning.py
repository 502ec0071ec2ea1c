"""A common depth for tests on normalised values.

Dividing by depth leaves more zeros in shallow cells, so logs and ranks of a sparse gene differ between a deep and
a shallow group though its rate is the same. Thinning the deeper cells makes the groups alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from .._base.ranks import ranks_of
from .._base.types import Array
from .._data.blocks import per_entry
from .contrast import Contrast

# Cells are left alone unless mean log depths differ by this much, and by so many standard errors: by judgement.
_UNEVEN, _SURELY = 0.05, 3
# By judgement: a part with fewer cells in a stratum says nothing of how deep it is there.
_FEWEST = 3
# From so many counts on, the normal approximation to the binomial is used.
_MANY_COUNTS = 30


@dataclass(frozen=True)
class Normalised:
    """A transform to counts over size factors, after thinning each cell to the share in `kept`."""

    size_factors: Array
    kept: Array
    rows: Array
    log_depth: float | None
    """Take log1p at this depth."""

    def __call__(self, place: slice, values: sparse.csr_array) -> Array:
        counts, kept = values.data, self.kept[place]
        if (kept < 1).any():
            uniform = _uniform(per_entry(values, self.rows[place]), values.indices)
            counts = _binomial(counts.astype(np.float64), per_entry(values, kept), uniform)
        normalised = counts / per_entry(values, self.size_factors[place] * kept)
        return normalised if self.log_depth is None else np.log1p(normalised * self.log_depth)


def normalised(contrast: Contrast, *, logged: bool) -> Normalised | None:
    """None for continuous values, which stay as they are."""
    cells, size_factors = contrast.cells, contrast.size_factors
    if cells.data.kind == "continuous":
        return None
    kept = _kept(contrast) if contrast.guarded and contrast.sides else np.ones(len(cells))
    return Normalised(size_factors, kept, cells.rows, cells.median_depth(size_factors) if logged else None)


def _kept(contrast: Contrast) -> Array:
    """Each cell goes down to the depth of the shallower side at its own quantile, within its stratum."""
    term, strata, depth = contrast.terms[:, 0], contrast.cells.nuisance.strata, np.log(contrast.size_factors)
    parts = term.astype(int)
    # In very sparse data the size factors' tilt is uncertain, so the plain totals must be uneven too.
    uneven = all(_is_uneven(contrast, each, parts) for each in (depth, np.log(contrast.depth)))
    target = depth.copy()
    for stratum in range(strata.max() + 1) if uneven else ():
        members = [np.flatnonzero((strata == stratum) & (parts == part)) for part in np.unique(parts)]
        for own in members:
            quantiles = (ranks_of(depth[own]) - 1 / 2) / max(1, len(own))
            for other in members:
                if other is not own and len(other) >= _FEWEST:
                    there = np.interp(quantiles, (np.arange(len(other)) + 1 / 2) / len(other), np.sort(depth[other]))
                    target[own] = np.minimum(target[own], there)
    return np.exp(target - depth)


def _is_uneven(contrast: Contrast, depth: Array, parts: Array) -> bool:
    centred, sizes = contrast.cells.nuisance.remove(depth[:, None])[:, 0], np.bincount(parts)
    means, sizes = np.bincount(parts, centred)[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0]
    error = centred.std() * np.sqrt(1 / sizes[means.argmin()] + 1 / sizes[means.argmax()])
    return bool(np.ptp(means) > max(_UNEVEN, _SURELY * error))


def _uniform(rows: Array, genes: Array) -> Array:
    """A random number for each entry that doesn't depend on how the matrix is cut: SplitMix64 of its position."""
    state = ((rows.astype(np.uint64) << 32) + genes.astype(np.uint64) + 1) * 0x9E3779B97F4A7C15
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9
    state = (state ^ (state >> 27)) * 0x94D049BB133111EB
    return (((state ^ (state >> 31)) >> 12) + 1 / 2) / 2.0**52


def _binomial(counts: Array, share: Array, uniform: Array) -> Array:
    """Binomial quantiles. A fractional count is thinned as the next whole one, and scaled back."""
    whole, drawn = np.ceil(counts), np.zeros(len(counts))
    drawn[share == 1] = whole[share == 1]
    many = np.flatnonzero((share < 1) & (whole >= _MANY_COUNTS))
    mean = whole[many] * share[many]
    spread = np.sqrt(mean * (1 - share[many]))
    drawn[many] = np.clip(np.round(mean + spread * special.ndtri(uniform[many])), 0, whole[many])

    active = np.flatnonzero((share < 1) & (whole < _MANY_COUNTS))
    mass, left = (1 - share[active]) ** whole[active], uniform[active]
    while len(active):
        further = (left > mass) & (drawn[active] < whole[active])
        active, left, mass = active[further], (left - mass)[further], mass[further]
        mass *= (whole[active] - drawn[active]) / (drawn[active] + 1) * share[active] / (1 - share[active])
        drawn[active] += 1
    return drawn * counts / whole
