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
    return float(Tails.of(as_finite("mirror", mirror, (1,))[None], 0).thresholds(np.array([fdr]), 1)[0, 0])


@dataclass(frozen=True)
class Tails:
    """The mirror statistics beyond a floor."""

    positive: Array
    negative: Array
    """Each has a row for each split: zeros to fill it, and then the sorted sizes."""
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
        mirrors: Array,
        floor: float,
        weight: float = 1,
        both_directions: "Tails | None" = None,
        *,
        in_gaps: bool = False,
    ) -> "Tails":
        """`mirrors` is splits x genes."""
        sizes = np.empty((2, len(mirrors), mirrors.shape[1] + 1))
        n_positive, n_negative = _gather_tails(np.ascontiguousarray(mirrors, np.float64), float(floor), sizes)
        positive, negative = np.sort(sizes[0, :, :n_positive]), np.sort(sizes[1, :, :n_negative])
        return cls(positive, negative, floor, weight, both_directions, in_gaps)

    @classmethod
    def joined(cls, parts: Sequence["Tails"]) -> "Tails":
        positive, negative = np.hstack([each.positive for each in parts]), np.hstack([each.negative for each in parts])
        positive.sort()
        negative.sort()
        return cls(positive, negative, parts[0].floor, parts[0].weight, None, parts[0].in_gaps)

    def thresholds(self, levels: Array, offset: float) -> Array:
        """Levels x splits: the smallest threshold that holds the level, with `offset` added to the negative tail."""
        if offset not in self._steps:
            n_splits, n_sizes = len(self.positive), self.positive.shape[1] + self.negative.shape[1]
            steps, n_steps = np.empty((n_sizes, 2, n_splits)), np.empty(n_splits, np.int64)
            _find_steps(self.positive, self.negative, float(offset), float(self.floor), self.in_gaps, steps, n_steps)
            self._steps[offset] = steps[: n_steps.max()].copy(), n_steps
        own = np.empty((len(levels), len(self.positive)))
        _look_up(*self._steps[offset], levels / self.weight, own)
        return own if self.both_directions is None else np.maximum(own, self.both_directions.thresholds(levels, offset))


@compiled
def _gather_tails(mirrors: Array, floor: float, sizes: Array) -> tuple[int, int]:
    """Write each split's positive and negative tail, and then zeros. Returns the longest of each."""
    most_positive = most_negative = 0
    for split in range(len(mirrors)):
        positive, negative, n_positive, n_negative = sizes[0, split], sizes[1, split], 0, 0
        for mirror in mirrors[split]:
            positive[n_positive], negative[n_negative] = mirror, -mirror
            n_positive += mirror > floor
            n_negative += mirror < -floor
        for place in range(n_positive, len(positive)):
            positive[place] = 0
        for place in range(n_negative, len(negative)):
            negative[place] = 0
        most_positive, most_negative = max(most_positive, n_positive), max(most_negative, n_negative)
    return most_positive, most_negative


@compiled
def _find_steps(
    positives: Array, negatives: Array, offset: float, floor: float, in_gaps: bool, steps: Array, n_steps: Array
) -> None:
    """Write steps x 2 x splits: the thresholds at which the estimated rate falls to a new low, and those rates."""
    for split in range(len(positives)):
        positive, negative = positives[split], negatives[split]
        i, j, n, best, below = 0, 0, 0, np.inf, floor
        while i < len(positive) or j < len(negative):
            is_positive = j == len(negative) or (i < len(positive) and positive[i] < negative[j])
            size = positive[i] if is_positive else negative[j]
            rate = (offset + (len(negative) - j)) / max(1, len(positive) - i)
            if size > 0 and rate < best:
                steps[n, 0, split], steps[n, 1, split] = (size + below) / 2 if in_gaps else size, rate
                n, best = n + 1, rate
            while i < len(positive) and positive[i] == size:
                i += 1
            while j < len(negative) and negative[j] == size:
                j += 1
            below = max(size, floor)
        n_steps[split] = n


@compiled
def _look_up(steps: Array, n_steps: Array, rates: Array, thresholds: Array) -> None:
    """For each of the `rates` and each split, the first step that holds it; infinity if none does."""
    for level in range(len(rates)):
        for split in range(len(n_steps)):
            low, high = 0, n_steps[split]
            while low < high:
                middle = (low + high) // 2
                if steps[middle, 1, split] <= rates[level]:
                    high = middle
                else:
                    low = middle + 1
            thresholds[level, split] = steps[low, 0, split] if low < n_steps[split] else np.inf


@compiled
def _mirror_pairs(statistics: Array, mirrors: Array) -> None:
    """`_mirror` of splits x 2 x genes."""
    for split in range(len(statistics)):
        for gene in range(statistics.shape[2]):
            first, second = np.float64(statistics[split, 0, gene]), np.float64(statistics[split, 1, gene])
            mirrors[split, gene] = np.sign(first * second) * (abs(first) + abs(second))
