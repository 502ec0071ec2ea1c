"""What is to be done in each half."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._association import Test
from .._data.cells import Cells
from .._latent.pseudotime import Root
from .._types import Array

CLUSTERINGS = ("leiden", "kmeans")
PSEUDOTIMES = ("pca", "dpt")
REST = -2
MIN_SIDE = 3
"""The cells that each side of a comparison needs in a half."""

LatentMethod: TypeAlias = str | Callable[[Cells, np.random.Generator, dict[str, int]], Array]
"""A callable also takes hints, and returns integer cluster codes or a float pseudotime."""


class StepError(Exception):
    """A user's own step failed or returned something unusable; `kind` is the error that the user should see."""

    def __init__(self, message: str, kind: type[Exception] = ValueError) -> None:
        super().__init__(message)
        self.kind = kind


@dataclass(frozen=True)
class Groups:
    """The user's labels, and the comparisons wanted among them."""

    labels: Array
    """A code per cell, in order of first appearance, so that renaming changes nothing."""
    n_testable: int
    pairs: list[tuple[int, int]]
    """Group and reference; the reference may be `REST`."""


@dataclass(frozen=True)
class Plan:
    latents: tuple[LatentMethod, LatentMethod]
    test: str | Test
    normalize: str
    size_factors: str
    whiten: bool
    covariance: Array | None
    n_pcs: int
    n_neighbors: int
    groups: Groups | None
    root: Root | None

    @property
    def has_user_code(self) -> bool:
        return any(callable(step) for step in (*self.latents, self.test))


def indicator(labels: Array, pair: tuple[int, int]) -> Array:
    """1 for the group's cells, 0 for the reference's, NaN for all others."""
    group, reference = pair
    outside = 0.0 if reference == REST else np.where(labels == reference, 0.0, np.nan)
    return np.where(labels == group, 1.0, outside)


def batches(pairs: list[tuple[int, int]]) -> list[list[int]]:
    """Gather the comparisons that use the same cells, as those share one pass over the matrix."""
    together: dict[frozenset[int], list[int]] = {}
    for index, pair in enumerate(pairs):
        together.setdefault(frozenset() if pair[1] == REST else frozenset(pair), []).append(index)
    return list(together.values())
