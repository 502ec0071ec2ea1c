"""From evidence to verdicts. Nothing here looks at a cell, and every field may be an array of resamples."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._base.types import Array
from ..._result.reading import VERDICT_LEVEL
from ...stats._valley import DEEP

_Value: TypeAlias = Array | float


@dataclass(frozen=True)
class Thresholds:
    """Those that are not "by judgement" were set on five published data sets. docs/benchmarks.md has their ablation."""

    fewest_cells: int = 10
    """To test a label: five in a half, of which three must come together."""
    sample_cells: int = 3000
    cells_per_label: int = 100
    """A half's trees are built on a sample of the first size, with at least the second of each label. By judgement."""
    resolved: float = 0.95
    """A branch whose labels all match this well needs no closer look. It only saves time."""
    pull: float = 10
    """How much labels whose cells stand side by side are drawn together in the tree."""
    found: float = 0.35
    """The match at which the halves find a cluster. Clusters cut from correlated noise stay below 0.25."""
    mixed: float = 0.41
    """Below this match, with chance added, the halves mix two clusters. Naive and memory T cells have 0.48."""
    many_cells: int = 400
    """From this size on, two that match as well as `found` are not mixed. Set on two sets of blood cells."""
    separable: float = 0.9
    """From this separability on, five genes tell two clusters apart."""
    few_cells: float = 8
    """Few cells choose their genes badly. For `n` cells, the square of this over `n` is added to the separability."""
    own_batches: float = 0.1
    """Up to this is added for clusters that lie mostly in different batches, as lining those up may have mixed them."""
    strays: float = 0.15
    """A label with this share of its cells among unrelated ones is no piece of another. By judgement."""
    blurred: float = 0.25
    """Below this match, two clusters are one node to the halves."""
    majority: float = 2 / 3
    """A cluster with this share of such a node is confirmed all the same."""
    body: float = 0.85
    """A cluster with this share of a merged one keeps its verdict, and the others are its crumbs. By judgement."""
    n_neighbors: int = 3
    """How many of its nearest a cluster is held against. By judgement."""
    valley: float = DEEP
    gap_level: float = VERDICT_LEVEL
    """A gap is a valley of at most the first depth, at the second level, as for two groups."""
    clean: float = 0.8
    """If the halves part two clusters this well, such a valley needs no p-value."""
    stable: float = 0.97
    """A verdict that fewer of the resamples give is borderline."""


VERDICTS = {
    "gap": "distinct",
    "touching": "gradient",
    "same": "unsupported",
    "unconfirmed": "undecided",
    "small": "undecided",
    "confounded": "undecided",
    "alone": "undecided",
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
    strays: float = 0
    """The share of one's cells that lie among other labels, which the other has nothing to do with."""
    in_same_batches: float = 1
    """The overlap of their distributions over the batches."""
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
        ("same", is_mixed(pair.match, pair.n_cells, limits) & _is_alike(pair, limits) & (pair.strays < limits.strays)),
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
    return np.less(match, np.where(n_cells < limits.many_cells, limits.mixed + 1 / np.sqrt(n_cells), limits.found))


def is_blurred(pair: Pair, limits: Thresholds) -> Array:
    """Whether the halves mix the two, or part them though no gene does, as depth alone can."""
    is_close = pair.separability < limits.separable
    is_one = np.less(pair.match, limits.blurred) | (is_mixed(pair.match, pair.n_cells, limits) & is_close)
    is_one &= pair.strays < limits.strays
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
    doubt = (limits.few_cells / pair.n_cells) ** 2 + limits.own_batches * max(0, 1 - 2 * pair.in_same_batches)
    return pair.separability + doubt < limits.separable


def _first(*rules: tuple[str, _Value]) -> Array:
    """The reason of the first rule that holds."""
    return np.select([np.asarray(holds, bool) for _, holds in rules], [reason for reason, _ in rules], "")
