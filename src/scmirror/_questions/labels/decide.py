"""From evidence to verdicts. Nothing here looks at a cell, and every field may be an array of resamples."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._result.reading import VERDICT_LEVEL
from ..._types import Array
from ...stats._valley import DEEP

_Value: TypeAlias = Array | float


@dataclass(frozen=True)
class Thresholds:
    """docs/method.md says what each means to a user, and docs/benchmarks.md what it earns."""

    fewest_cells: int = 10
    sample_cells: int = 3000
    cells_per_label: int = 100
    resolved: float = 0.95
    pull: float = 10
    found: float = 0.35
    mixed: float = 0.4
    separable: float = 0.91
    few_cells: float = 8
    blurred: float = 0.25
    majority: float = 2 / 3
    body: float = 0.85
    n_neighbors: int = 3
    valley: float = DEEP
    clean: float = 0.8
    gap_level: float = VERDICT_LEVEL
    stable: float = 0.9


VERDICTS = {
    "gap": "distinct",
    "touching": "gradient",
    "same": "unsupported",
    "unconfirmed": "undecided",
    "small": "undecided",
    "confounded": "undecided",
}
"""The verdict that goes with each reason."""


@dataclass(frozen=True)
class Pair:
    """The evidence on two sets of labels."""

    obstacle: str = ""
    """The reason why the two can't be compared, if there is one."""
    match: _Value = 0
    """How well a half's best cluster holds one and not the other."""
    separability: float = np.nan
    n_cells: int = 1
    """Of the smaller."""
    both_found: bool = False
    has_genes: bool = False
    """The halves agree on genes that differ."""
    gap_pvalue: _Value = 1
    valley: _Value = 1


@dataclass(frozen=True)
class Cluster:
    obstacle: str = ""
    merged: _Value = False
    """It is a piece of a merged cluster, and not its body."""
    match: _Value = 0
    """How well a half's best cluster holds it and nothing else."""
    blurred: _Value = False
    """The halves don't confirm that it differs from a neighbour of some size."""
    neighbors: tuple[Array, ...] = ()
    """The reason for each pair with a neighbour."""


def decide_pair(pair: Pair, limits: Thresholds) -> Array:
    return _first(
        (pair.obstacle, bool(pair.obstacle)),
        ("same", is_mixed(pair.match, pair.n_cells, limits) & _is_alike(pair, limits)),
        ("unconfirmed", is_blurred(pair, limits) | (not pair.has_genes)),
        # A dozen cells can't make even an empty valley significant.
        (
            "gap",
            np.less_equal(pair.gap_pvalue, limits.gap_level)
            | (np.less_equal(pair.valley, limits.valley) & np.greater_equal(pair.match, limits.clean)),
        ),
        ("touching", True),
    )


def is_mixed(match: _Value, n_cells: _Value, limits: Thresholds) -> Array:
    """The best of a half's many clusters matches a random set of `n` cells by about one over the root of `n`."""
    return np.less(match, limits.mixed + 1 / np.sqrt(n_cells))


def is_blurred(pair: Pair, limits: Thresholds) -> Array:
    """Whether the halves mix the two, or part them though no gene does, as depth alone can."""
    is_one = np.less(pair.match, limits.blurred)
    return (is_one | (pair.both_found and not pair.has_genes and _is_alike(pair, limits))) & (not pair.obstacle)


def decide_cluster(cluster: Cluster, limits: Thresholds) -> Array:
    def beside(reason: str) -> Array:
        return np.any([each == reason for each in cluster.neighbors], axis=0)

    return _first(
        (cluster.obstacle, bool(cluster.obstacle)),
        ("same", cluster.merged),
        ("unconfirmed", np.less(cluster.match, limits.found) | np.asarray(cluster.blurred)),
        ("touching", beside("touching")),
        ("gap", beside("gap")),
        ("unconfirmed", True),
    )


def _is_alike(pair: Pair, limits: Thresholds) -> bool:
    return pair.separability + (limits.few_cells / pair.n_cells) ** 2 < limits.separable


def _first(*rules: tuple[str, _Value]) -> Array:
    """The reason of the first rule that holds."""
    return np.select([np.asarray(holds, bool) for _, holds in rules], [reason for reason, _ in rules], "")
