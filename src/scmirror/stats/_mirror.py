"""Mirror statistics of one split, and their threshold."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_level
from .._types import Array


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
    mirror = np.sign(first) * np.sign(second) * (np.abs(first) + np.abs(second))
    return mirror * np.sign((first * second).sum(-1, keepdims=True)) if align else mirror


def aligned_mirror(statistics: Array) -> Array:
    """Mirror statistics (splits x genes) of splits x 2 x genes x terms whose signs already agree."""
    first, second = statistics[:, 0].astype(np.float64), statistics[:, 1].astype(np.float64)
    if statistics.shape[-1] == 1:
        return mirror_statistic(first[..., 0], second[..., 0], align=False)
    return np.linalg.norm(first + second, axis=-1) - np.linalg.norm(first - second, axis=-1)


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
    return threshold(as_finite("mirror", mirror, (1,)), fdr, offset=1)


def threshold(mirror: Array, fdr: float, *, offset: int, floor: float = 0) -> float:
    positive, negative = np.sort(mirror[mirror > floor]), np.sort(-mirror[mirror < -floor])
    candidates = np.sort(np.concatenate([positive, negative]))
    above = len(positive) - np.searchsorted(positive, candidates)
    below = len(negative) - np.searchsorted(negative, candidates)
    passing = candidates[(offset + below) / np.maximum(1, above) <= fdr]
    return float(passing[0]) if len(passing) else np.inf
