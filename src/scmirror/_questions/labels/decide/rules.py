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


def decide_pair(pair: Pair, limits: Thresholds) -> Array:
    return _first_that_holds(
        (pair.untestable, bool(pair.untestable)),
        ("same", is_same(pair, limits)),
        ("unconfirmed", is_unresolved(pair, limits) | (not pair.has_genes)),
        ("gap", has_gap(pair, limits)),
        ("touching", True),
    )


def decide_cluster(cluster: Cluster, limits: Thresholds) -> Array:
    at_gap, touches = (np.any([each == reason for each in cluster.neighbors], axis=0) for reason in ("gap", "touching"))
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
    """The halves don't part the two, and even with the labels' help their best genes don't separate them."""
    may_be_separable = is_separable(pair, limits, (limits.few_cells / pair.n_cells) ** 2)
    may_be = pair.may_merge and not (pair.untestable or may_be_separable or is_vetoed(pair, limits))
    return ~is_parted(pair.match, pair.n_cells, limits) & may_be


def is_vetoed(pair: Pair, limits: Thresholds) -> bool:
    """A gene is clearly on in one and off in the other. The double dip can fake that, but it only stops a merge."""
    return pair.on_off is not None and pair.on_off.pvalue <= limits.on_level


def is_held_back(pair: Pair, limits: Thresholds) -> bool:
    """Whether only such a gene keeps the two from being the same."""
    return is_vetoed(pair, limits) and bool(np.ravel(is_same(replace(pair, on_off=None), limits))[0])


def is_parted(match: Resampled, n_cells: Resampled, limits: Thresholds) -> Array:
    """Whether the halves tell two sets apart. The best of their many clusters matches a small set well by chance."""
    return np.greater_equal(
        match, np.minimum(limits.surely_parted, limits.parted + limits.by_chance / np.sqrt(n_cells))
    )


def is_separable(pair: Pair, limits: Thresholds, allowance: float = 0) -> bool:
    """Whether five genes tell two sets apart, or could not be tried."""
    return not pair.separability + allowance < limits.separable


def is_unresolved(pair: Pair, limits: Thresholds) -> Array:
    """Whether the two are one cluster to the halves, or are parted though no gene differs, as by depth alone."""
    is_close = not is_separable(pair, limits)
    one_cluster = np.less(pair.match, limits.unresolved) | (~is_parted(pair.match, pair.n_cells, limits) & is_close)
    return (one_cluster | (pair.both_found and not pair.has_genes and is_close)) & (not pair.untestable)


def is_barely_parted(pair: Pair, limits: Thresholds) -> bool:
    """For two states: neither the halves nor five genes tell them well apart, so more cells could matter."""
    is_clear = is_separable(pair, limits) or np.ravel(pair.match)[0] >= limits.clean
    return pair.may_merge and not (pair.untestable or is_clear)


def needs_full_look(matches: Array, n_cells: Array, limits: Thresholds) -> bool:
    """From the matches of a state's branches in one trial. Noise comes closer in more cells, so both bars apply."""
    return bool((is_found(matches, limits) & is_parted(matches, n_cells, limits)).any())


def has_gap(pair: Pair, limits: Thresholds) -> Array:
    # A dozen cells can't make even an empty valley significant.
    cleanly_parted = np.less_equal(pair.valley, limits.valley) & np.greater_equal(pair.match, limits.clean)
    return np.less_equal(pair.gap_pvalue, limits.gap_level) | (cleanly_parted & (pair.n_cells < limits.too_few))


def is_valley_settled(first: Gaps, limits: Thresholds) -> bool:
    """Whether the first few splits all put a valley's depth well to one side of the bar."""
    beyond = first.depths - limits.valley
    return bool((beyond > limits.margin).all() or (beyond < -limits.margin).all())


def is_gap_settled(first: Gaps, limits: Thresholds) -> bool:
    """As `is_valley_settled`. A deep valley must also be significant in each of them, at a tenth of the level."""
    is_sure = first.depths.min() > limits.valley or first.pvalues.max() <= limits.gap_level / 10
    return bool(is_sure) and is_valley_settled(first, limits)


def is_split(within: Gaps, limits: Thresholds) -> bool:
    """Whether the halves find a gap inside a label."""
    return bool(gap_pvalues(within.pvalues, within.depths.mean(), limits) <= limits.gap_level)


def gap_pvalues(pvalues: Array, valley: Resampled, limits: Thresholds) -> Array:
    """From resamples x splits, one for each resample. A shallow valley is no gap, however many cells show it."""
    return np.where(valley <= limits.valley, over_splits(pvalues), 1)


def _first_that_holds(*rules: tuple[str, Resampled]) -> Array:
    return np.select([np.asarray(holds, bool) for _, holds in rules], [reason for reason, _ in rules], "")
