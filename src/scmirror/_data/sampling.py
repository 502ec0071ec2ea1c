"""Samples that keep the cells of small groups."""

import numpy as np

from .._base.types import Array


def sample_by_group(groups: Array, size: int, floor: int, rng: np.random.Generator, most: int | None = None) -> Array:
    """Sorted positions: each group's share of `size` cells or `floor` cells if that is more, and `most` in all."""
    sizes = np.bincount(groups)
    quotas = np.minimum(sizes, np.maximum(floor, sizes * size / len(groups)))
    while most is not None and quotas.sum() > most and floor:
        # The floor and the shares shrink together, and the smallest groups stay whole.
        floor, size = int(floor * most / quotas.sum()), int(size * most / quotas.sum())
        quotas = np.minimum(sizes, np.maximum(floor, sizes * size / len(groups)))
    order = rng.permutation(len(groups))
    order = order[np.argsort(groups[order], kind="stable")]
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.sort(order[ranks + 1 / 2 < np.repeat(quotas, sizes)])


def weights_of(groups: Array, sample: Array) -> Array:
    """How many cells of its group each sampled cell stands for."""
    own = groups[sample]
    return np.bincount(groups)[own] / np.bincount(own)[own]
