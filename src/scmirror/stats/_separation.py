"""Whether groups found in one half show a gap in cells that took no part in finding them."""

from dataclasses import dataclass

import numpy as np
from diptest import diptest

from .._types import Array

# The dip can't exceed half the smaller mode's share, so a rare group is tested against the nearest cells only.
# By judgement, as a multiple of its cells.
_WINDOW = 3
# The fewest that the dip test takes.
_MIN_CELLS = 4
# Where the dip's table of p-values ends.
_MOST_CELLS = 70_000
# Seen along a straight line, a bent path piles up its cells, and with enough cells the dip finds that. So the
# valley must also be deep, on average along the discriminant and the plain line between the centroids.
# Set on real pairs of blood cell types and on simulated paths, together with the smoothing below.
_DEEP_VALLEY = 2 / 3
_BANDWIDTHS_BETWEEN, _N_POINTS, _PATH_ENDS = 8, 33, (0.1, 0.9)


@dataclass(frozen=True)
class Direction:
    """One half's PCs and latent values, and the other half's cells in those same PCs."""

    scores: Array
    latent: Array
    held_out_scores: Array
    held_out_latent: Array


@dataclass(frozen=True)
class Separation:
    pvalue: float
    agreement: float
    auc: float
    """How often the discriminant ranks a held-out cell of the group above one of the reference."""
    position: Array
    """The tested held-out cells along the discriminant, sorted."""
    latent: Array
    """What each of those cells' own half made of it."""


def separation(directions: list[Direction], *, groups: bool) -> Separation | None:
    """Pool both directions of a split and take Hartigan's dip; None if there is nothing to project."""
    views = [_project(direction) for direction in directions]
    if any(view is None for view in views):
        return None
    discriminants, centroid_lines = zip(*views, strict=True)  # type: ignore[misc]
    agreement = np.mean([_agreement(d, p, groups=groups) for d, p in zip(directions, discriminants, strict=True)])
    auc = np.mean([_auc(p, d.held_out_latent) for d, p in zip(directions, discriminants, strict=True)]) if groups else 1
    pooled = np.concatenate([direction.held_out_latent for direction in directions])
    position, latent = _window(np.concatenate(discriminants), pooled, groups=groups)
    if len(position) < _MIN_CELLS:
        return None
    plain = _window(np.concatenate(centroid_lines), pooled, groups=groups)
    deep = (_valley(position, latent, groups=groups) + _valley(*plain, groups=groups)) / 2 <= _DEEP_VALLEY
    return Separation(float(diptest(position)[1]) if deep else 1.0, float(agreement), float(auc), position, latent)


def correlation(first: Array, second: Array) -> float:
    """Pearson's correlation, or 0 if either side is constant."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / scale) if scale > 0 else 0.0


def _order(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values).astype(np.float64)


def _project(direction: Direction) -> Array | None:
    """The held-out cells, standardised, along Fisher's discriminant and along the line between the centroids."""
    if min(len(direction.latent), len(direction.held_out_latent)) < _MIN_CELLS or np.ptp(direction.latent) == 0:
        return None
    centred = direction.scores.astype(np.float64) - direction.scores.mean(0)
    line = centred.T @ (direction.latent - direction.latent.mean())
    # Least squares on a 0/1 response points the same way as the discriminant.
    views = np.array([np.linalg.lstsq(centred.T @ centred, line)[0], line]) @ direction.held_out_scores.T
    spread = views.std(1, keepdims=True)
    return (views - views.mean(1, keepdims=True)) / spread if spread.all() else None


def _agreement(direction: Direction, position: Array, *, groups: bool) -> float:
    if groups:
        return correlation(position > np.quantile(position, 1 - direction.latent.mean()), direction.held_out_latent)
    return correlation(_order(position), _order(direction.held_out_latent))


def _auc(position: Array, latent: Array) -> float:
    reference, group = np.sort(position[latent == 0]), position[latent == 1]
    return float(np.searchsorted(reference, group).sum() / max(1, len(reference) * len(group)))


def _window(position: Array, latent: Array, *, groups: bool) -> tuple[Array, Array]:
    order = np.argsort(position, kind="stable")
    if groups:
        n_high = int(latent.sum())
        order = order[-_WINDOW * n_high :] if 2 * n_high < len(latent) else order[: _WINDOW * (len(latent) - n_high)]
    order = order[:: 1 + len(order) // _MOST_CELLS]
    return position[order], latent[order]


def _valley(position: Array, latent: Array, *, groups: bool) -> float:
    """The lowest density between the two sides' medians, as a share of the lower peak beside it."""
    if np.ptp(latent) == 0:
        return 1.0
    ends = [np.median(position[latent == side]) for side in (0, 1)] if groups else np.quantile(position, _PATH_ENDS)
    bandwidth = max(abs(ends[1] - ends[0]) / _BANDWIDTHS_BETWEEN, 1e-9)
    points = np.linspace(ends[0], ends[1], _N_POINTS)
    density = 1e-9 + np.exp(-0.5 * ((points[:, None] - position) / bandwidth) ** 2).sum(1)
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return float((density / peaks).min())
