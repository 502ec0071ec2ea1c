"""The rules for one pair and for one cluster. Each gives a *reason* for every resample; a reason implies a verdict."""

from dataclasses import dataclass, replace

import numpy as np

from ...._base.types import Array
from ....stats._gap import Gaps, over_splits
from ..evidence import Pair, Resampled
from .thresholds import Thresholds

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
class Cluster:
    """The evidence on one cluster."""

    untestable: str = ""
    merged: Resampled = False
    """With other labels."""
    dominates: Resampled = False
    """It has nearly all the cells of its merged cluster."""
    match: Resampled = 0
    """How well a half's best cluster holds it and nothing else."""
    unresolved: Resampled = False
    """The halves don't confirm that it differs from a neighbour of some size."""
    neighbors: tuple[Array, ...] = ()
    """The reason for each pair with a neighbour."""
    minor_neighbors: tuple[Array, ...] = ()
    """The same for far smaller ones, such as a few doublets. That one of them touches it counts only with no gap."""


def decide_pair(pair: Pair, limits: Thresholds) -> Array:
    return _first_that_holds(
        (pair.untestable, bool(pair.untestable)),
        ("same", is_same(pair, limits)),
        ("unconfirmed", is_unresolved(pair, limits) | (not pair.has_genes)),
        ("gap", has_gap(pair, limits)),
        ("touching", True),
    )


def decide_cluster(cluster: Cluster, limits: Thresholds) -> Array:
    def beside(reason: str, neighbors: tuple[Array, ...]) -> Array:
        return np.any([each == reason for each in neighbors], axis=0)

    at_gap = beside("gap", cluster.neighbors + cluster.minor_neighbors)
    touches = beside("touching", cluster.neighbors) | (beside("touching", cluster.minor_neighbors) & ~at_gap)
    is_confirmed = is_found(cluster.match, limits) & ~np.asarray(cluster.unresolved) & (touches | at_gap)
    return _first_that_holds(
        (cluster.untestable, bool(cluster.untestable)),
        # So an undecided cluster is never merged.
        ("same", np.logical_and(cluster.merged, ~np.logical_and(cluster.dominates, is_confirmed))),
        ("unconfirmed", ~is_confirmed),
        ("touching", touches),
        ("gap", True),
    )


def is_found(match: Resampled, limits: Thresholds) -> Array:
    return np.greater_equal(match, limits.found)


def is_same(pair: Pair, limits: Thresholds) -> Array:
    """The halves mix the two, and even with the labels' help their best genes hardly tell them apart."""
    may_be = not pair.untestable and _is_alike(pair, limits) and pair.among_others < limits.among_others
    return is_mixed(pair.match, pair.n_cells, limits) & (may_be and not is_vetoed(pair, limits))


def is_vetoed(pair: Pair, limits: Thresholds) -> bool:
    """A gene is clearly on in one and off in the other. The double dip can fake that, but it only stops a merge."""
    return pair.on_off is not None and pair.on_off.pvalue <= limits.on_level


def is_held_back(pair: Pair, limits: Thresholds) -> bool:
    """Whether only such a gene keeps the two from being the same."""
    return is_vetoed(pair, limits) and bool(np.ravel(is_same(replace(pair, on_off=None), limits))[0])


def is_mixed(match: Resampled, n_cells: Resampled, limits: Thresholds) -> Array:
    """The best of a half's many clusters matches a small set of cells fairly well by chance."""
    return np.less(match, np.minimum(limits.most_mixed, limits.mixed + limits.by_chance / np.sqrt(n_cells)))


def is_parted(match: Resampled, n_cells: Resampled, limits: Thresholds) -> Array:
    """The halves part two sets of labels as well as they must find a cluster, and better than by chance."""
    return is_found(match, limits) & ~is_mixed(match, n_cells, limits)


def is_inseparable(pair: Pair, limits: Thresholds) -> bool:
    """Five genes were tried, and don't tell the two apart."""
    return pair.separability < limits.separable


def is_unresolved(pair: Pair, limits: Thresholds) -> Array:
    """Whether the halves mix the two, or part them though no gene does, as depth alone can."""
    mixed_and_close = is_mixed(pair.match, pair.n_cells, limits) & is_inseparable(pair, limits)
    one_node = (np.less(pair.match, limits.unresolved) | mixed_and_close) & (pair.among_others < limits.among_others)
    parted_by_no_gene = pair.both_found and not pair.has_genes and _is_alike(pair, limits)
    return (one_node | parted_by_no_gene) & (not pair.untestable)


def has_gap(pair: Pair, limits: Thresholds) -> Array:
    # A dozen cells can't make even an empty valley significant.
    cleanly_parted = np.less_equal(pair.valley, limits.valley) & np.greater_equal(pair.match, limits.clean)
    return np.less_equal(pair.gap_pvalue, limits.gap_level) | (cleanly_parted & (pair.n_cells < limits.too_few))


def is_split(within: Gaps, limits: Thresholds) -> bool:
    """Whether the halves find a gap inside a label."""
    return bool(gap_pvalues(within.pvalues, within.depths.mean(), limits) <= limits.gap_level)


def gap_pvalues(pvalues: Array, valley: Resampled, limits: Thresholds) -> Array:
    """From resamples x splits, one for each resample. A shallow valley is no gap, however many cells show it."""
    return np.where(valley <= limits.valley, over_splits(pvalues), 1)


def _is_alike(pair: Pair, limits: Thresholds) -> bool:
    return pair.separability + (limits.few_cells / pair.n_cells) ** 2 < limits.separable


def _first_that_holds(*rules: tuple[str, Resampled]) -> Array:
    return np.select([np.asarray(holds, bool) for _, holds in rules], [reason for reason, _ in rules], "")
