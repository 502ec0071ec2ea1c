"""Mirror statistics of one split, and their threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import check_level
from .._base.compiled import compiled
from .._base.types import Array


def as_finite(name: str, values: ArrayLike, dimensions: tuple[int, ...]) -> Array:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim not in dimensions:
        expected = " or ".join(map(str, dimensions))
        raise ValueError(f"{name} must have {expected} dimensions, with genes last; got shape {array.shape}.")
    if not np.isfinite(array).all():
        gene = np.argwhere(~np.isfinite(array))[0, -1]
        raise ValueError(f"{name} is NaN or infinite for gene {gene}. Give a gene that can't be tested a 0.")
    return array


def mirror_statistic(d1: ArrayLike, d2: ArrayLike, *, align: bool = True) -> Array:
    r"""Combine the two halves' signed statistics into one per gene.

    .. math:: M_j = \operatorname{sign}(d_1 \cdot d_2) \operatorname{sign}(d_{1j} d_{2j}) (|d_{1j}| + |d_{2j}|)

    Parameters
    ----------
    d1, d2
        z or t statistics from independent halves: a value per gene, or splits x genes.
    align
        Apply the first factor, which undoes swapped cluster labels.
        Turn it off if a positive sign already means the same in both halves.

    Returns
    -------
    An array of the same shape: large where the halves agree, symmetric about 0 for null genes.

    Examples
    --------
    >>> scm.stats.mirror_statistic([4.0, 1.0], [-3.0, 0.5]).tolist()
    [7.0, -1.5]
    """
    first, second = as_finite("d1", d1, (1, 2)), as_finite("d2", d2, (1, 2))
    if first.shape != second.shape:
        raise ValueError(f"d1 and d2 must hold the same genes; their shapes are {first.shape} and {second.shape}.")
    mirror = _mirror(first, second)
    return mirror * np.sign((first * second).sum(-1, keepdims=True)) if align else mirror


def aligned_mirror(statistics: Array) -> Array:
    """Mirror statistics (splits x genes) of splits x 2 x genes x terms whose signs already agree."""
    if statistics.shape[-1] == 1:
        mirrors = np.empty((len(statistics), statistics.shape[2]))
        _mirror_pairs(np.ascontiguousarray(statistics[..., 0], np.result_type(statistics, np.float32)), mirrors)
        return mirrors
    first, second = statistics[:, 0].astype(np.float64), statistics[:, 1].astype(np.float64)
    return np.linalg.norm(first + second, axis=-1) - np.linalg.norm(first - second, axis=-1)


def beyond_mirror(statistics: Array, changes: Array, shares: Array, least: float) -> Array:
    """Mirror statistics for "changes by more than `least`", in log2.

    `statistics` and `changes` are splits x 2 x genes, and `shares`, the group's part of the size factors, splits x 2.
    Each statistic is moved to where the change is `least`, on the arcsine scale of the group's share of the
    counts, on which the variance is even. A gene is in the positive tail if both halves pass on one side, and in
    the negative tail if one passes and the other falls short. Its size is twice the smaller margin.
    """

    def angle(change: Array | float) -> Array:
        odds = shares[..., None].astype(np.float64) / (1 - shares[..., None]) * np.exp2(change, dtype=np.float64)
        return np.arctan(np.sqrt(odds))

    own = angle(changes)
    moved = np.abs(own - angle(0))
    scale = np.divide(np.abs(statistics), moved, out=np.zeros(moved.shape), where=moved > 0)
    mirror = np.zeros(statistics[:, 0].shape)
    for beyond in (scale * (own - angle(least)), scale * (angle(-least) - own)):
        high, low = beyond.max(1), beyond.min(1)
        side = 2 * np.clip(low, -high, None) * (high > 0)
        mirror = np.where(np.abs(side) > np.abs(mirror), side, mirror)
    return mirror


def _mirror(first: Array, second: Array) -> Array:
    return np.sign(first * second) * (np.abs(first) + np.abs(second))


def mirror_threshold(mirror: ArrayLike, fdr: float) -> float:
    r"""Find the cutoff of one split: select the genes with ``mirror >= cutoff``.

    It is the smallest :math:`t > 0` with
    :math:`(1 + \#\{M \le -t\}) / \max(1, \#\{M \ge t\}) \le q`.

    Parameters
    ----------
    mirror
        A mirror statistic per gene.
    fdr
        The level :math:`q`.

    Returns
    -------
    The cutoff, or infinity if there is none.

    Examples
    --------
    >>> scm.stats.mirror_threshold([5, 4, 3, 2.5, -2, 1, -1], fdr=0.25)
    2.5
    """
    check_level("fdr", fdr)
    return float(Tails.of(as_finite("mirror", mirror, (1,)), 0).thresholds(np.array([fdr]), 1)[0])


@dataclass(frozen=True)
class Tails:
    """One split's mirror statistics beyond a floor, as sorted sizes."""

    positive: Array
    negative: Array
    floor: float
    weight: float = 1
    """The false genes in the positive tail that each gene in the negative tail stands for."""
    both_directions: "Tails | None" = None
    """If these are the tails of one direction: those of all genes. No threshold lies below theirs."""
    in_gaps: bool = False
    """Thresholds lie midway between two genes, and not on the weaker one that passes. A split chooses the same genes
    either way. But the splits' median threshold would cut off a short list's weakest gene in half of them."""
    _steps: dict[float, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        mirror: Array,
        floor: float,
        weight: float = 1,
        both_directions: "Tails | None" = None,
        *,
        in_gaps: bool = False,
    ) -> "Tails":
        positive, negative = mirror.compress(mirror > floor), -mirror.compress(mirror < -floor)
        return cls(np.sort(positive), np.sort(negative), floor, weight, both_directions, in_gaps)

    @classmethod
    def joined(cls, parts: Sequence["Tails"]) -> "Tails":
        positive, negative = [each.positive for each in parts], [each.negative for each in parts]
        floor, weight, in_gaps = parts[0].floor, parts[0].weight, parts[0].in_gaps
        return cls(np.sort(np.concatenate(positive)), np.sort(np.concatenate(negative)), floor, weight, None, in_gaps)

    def thresholds(self, levels: Array, offset: float) -> Array:
        """For each level the smallest threshold that holds it, with `offset` added to the negative tail."""
        if offset not in self._steps:
            thresholds, rates = np.empty((2, len(self.positive) + len(self.negative) + 1))
            floor = float(self.floor)
            n = _find_steps(self.positive, self.negative, float(offset), floor, self.in_gaps, thresholds, rates)
            self._steps[offset] = thresholds[: n + 1].copy(), rates[:n].copy()
        thresholds, rates = self._steps[offset]
        own = thresholds[rates.searchsorted(levels / -self.weight)]
        return own if self.both_directions is None else np.maximum(own, self.both_directions.thresholds(levels, offset))


@compiled
def _find_steps(
    positive: Array, negative: Array, offset: float, floor: float, in_gaps: bool, thresholds: Array, rates: Array
) -> int:
    """Write the thresholds at which the estimated rate falls to a new low, then infinity; and those rates, negated.

    Returns the number of rates.
    """
    i, j, n, best, below = 0, 0, 0, np.inf, floor
    while i < len(positive) or j < len(negative):
        size = positive[i] if j == len(negative) or (i < len(positive) and positive[i] < negative[j]) else negative[j]
        rate = (offset + (len(negative) - j)) / max(1, len(positive) - i)
        if rate < best:
            thresholds[n], rates[n] = (size + below) / 2 if in_gaps else size, -rate
            n, best = n + 1, rate
        while i < len(positive) and positive[i] == size:
            i += 1
        while j < len(negative) and negative[j] == size:
            j += 1
        below = size
    thresholds[n] = np.inf
    return n


@compiled
def _mirror_pairs(statistics: Array, mirrors: Array) -> None:
    """`_mirror` of splits x 2 x genes."""
    for split in range(len(statistics)):
        for gene in range(statistics.shape[2]):
            first, second = np.float64(statistics[split, 0, gene]), np.float64(statistics[split, 1, gene])
            mirrors[split, gene] = np.sign(first * second) * (abs(first) + abs(second))
