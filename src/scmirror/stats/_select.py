"""From the mirror statistics of many splits to one list of genes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import check_choice, check_level
from .._base.compiled import compiled
from .._base.types import Array, Inclusion, Rule
from ._mirror import Tails, as_finite

# Set on correlated null genes, which pass together in a split or two.
STABLE_SHARE = 0.3
# Splits that found nothing set no standard. The level is fixed, so that a stricter `fdr` lowers no threshold.
_AGREEING_LEVEL = 0.1
# Set on simulations: it leaves alone the ordinary scatter of independent genes.
_SLACK = 1.25
# By judgement: all splits but one in ten.
FEW_MARKERS_SHARE = 0.9
# Without the offset a null split selects its top gene half the time: only repetition makes that safe.
FEW_MARKERS_MIN_SPLITS = 5
# One or two very variable genes can make the clusters by themselves, in both halves, and then differ between them.
FEW_MARKERS_MIN_GENES = 3
# Or every long list would pass as "few" at a strict enough level.
FEW_MARKERS_MAX_GENES = 100

Thresholds = Callable[[Array], Array]
"""From levels to each one's thresholds, levels x splits."""


@dataclass(frozen=True)
class Selection:
    selected: Array
    inclusion_rate: Array
    times_chosen: Array
    thresholds: Array
    few_markers: bool = False
    shared: bool = False
    """The list is short, and the level holds over all comparisons together."""

    @classmethod
    def of(cls, mirrors: Array, selected: Array, thresholds: Array, inclusion: Inclusion) -> "Selection":
        chosen = mirrors >= thresholds[:, None]
        times = chosen.sum(0, dtype=np.min_scalar_type(len(mirrors)))
        return cls(selected, _rates(chosen, times, inclusion), times, thresholds)

    def widened(self, genes: Array, n_genes: int) -> "Selection":
        """From a selection among `genes`, one among all."""
        wide = {}
        for name in ("selected", "inclusion_rate", "times_chosen"):
            wide[name] = np.zeros(n_genes, getattr(self, name).dtype)
            wide[name][genes] = getattr(self, name)
        return replace(self, **wide)  # type: ignore[arg-type]


def check_selection(fdr: float, rule: str, inclusion: str) -> None:
    check_level("fdr", fdr)
    check_choice("rule", rule, get_args(Rule))
    check_choice("inclusion", inclusion, get_args(Inclusion))


def inclusion_rate(chosen: ArrayLike, *, inclusion: Inclusion = "weighted") -> Array:
    r"""Give each gene its share of all that the splits chose.

    With :math:`S_k` the genes of split :math:`k` out of :math:`m`, ``"weighted"`` is
    :math:`\sum_k 1(j \in S_k) / \sum_k |S_k|` and ``"mean"`` is
    :math:`\frac1m \sum_k 1(j \in S_k) / \max(1, |S_k|)`.

    Parameters
    ----------
    chosen
        Booleans, splits x genes.
    inclusion
        Which of the two rates.

    Returns
    -------
    A rate per gene. It is no p-value.

    Examples
    --------
    >>> scm.stats.inclusion_rate([[True, True, True], [True, False, False]]).tolist()
    [0.5, 0.25, 0.25]
    """
    check_choice("inclusion", inclusion, get_args(Inclusion))
    table = np.asarray(chosen)
    if table.ndim != 2 or not len(table) or not np.isin(table, (0, 1)).all():
        raise ValueError("chosen must be booleans, splits x genes, such as `mirrors >= thresholds[:, None]`.")
    return _rates(table, table.sum(0), inclusion)


def select(mirrors: ArrayLike, fdr: float = 0.05, *, rule: Rule = "stable", inclusion: Inclusion = "weighted") -> Array:
    """Select genes from the mirror statistics of one or more splits.

    Parameters
    ----------
    mirrors
        Splits x genes, or one split's genes.
    fdr
        The false discovery rate to hold.
    rule
        ``"original"`` selects as the authors' R package does. ``"stable"`` also asks that a gene be
        chosen in 30% of the splits, checks each split's threshold against the others, and can return a list
        shorter than ``1 / fdr``: see :doc:`/method`.
    inclusion
        See :func:`inclusion_rate`.

    Returns
    -------
    A boolean per gene.

    Examples
    --------
    >>> d1, d2 = np.random.default_rng(0).normal(size=(2, 10, 500)) + 6 * (np.arange(500) < 50)
    >>> selected = scm.stats.select(scm.stats.mirror_statistic(d1, d2), fdr=0.05)
    >>> int(selected[:50].sum()), int(selected[50:].sum())
    (50, 0)
    """
    check_selection(fdr, rule, inclusion)
    table = np.atleast_2d(as_finite("mirrors", mirrors, (1, 2)))
    if not table.size:
        raise ValueError(f"mirrors needs at least one split and one gene; got shape {table.shape}.")
    return selection(table, fdr, rule, inclusion).selected


def selection(mirrors: Array, fdr: float, rule: Rule, inclusion: Inclusion, floor: float = 0) -> Selection:
    """What :func:`select` returns, with the steps that led there. Thresholds stay above `floor`."""
    tails, genes = Tails.of(mirrors, floor), np.flatnonzero((mirrors > floor).any(0))
    selected, thresholds = selections(mirrors[:, genes], thresholds_of(tails, 1), np.array([fdr]), rule, inclusion)
    chosen = Selection.of(mirrors[:, genes], selected[0], thresholds[0], inclusion)
    if rule == "stable" and not chosen.selected.any():
        chosen = few_markers(mirrors[:, genes], tails, fdr, inclusion) or chosen
    return chosen.widened(genes, mirrors.shape[1])


def thresholds_of(tails: Tails, offset: float) -> Thresholds:
    return lambda levels: tails.thresholds(levels, offset)


def selections(
    mirrors: Array, thresholds: Thresholds, levels: Array, rule: Rule, inclusion: Inclusion
) -> tuple[Array, Array]:
    """For each level the genes that are selected, and the splits' thresholds."""
    n_levels, n_splits = len(levels), len(mirrors)
    found = thresholds(np.concatenate([levels, _SLACK * levels, [_AGREEING_LEVEL]]))
    table, with_slack, agreeing = found[:n_levels], found[n_levels:-1], np.isfinite(found[-1])
    # Correlated null genes fall on one side as a block, so one split's negative tail can be far too thin. So no
    # split may go below the typical threshold.
    if rule == "stable" and agreeing.any():
        table = np.maximum(table, np.median(with_slack[:, agreeing], axis=1, keepdims=True))
    times, n_genes = np.zeros((n_levels, mirrors.shape[1]), np.int32), np.zeros((n_levels, n_splits + 1), np.int64)
    _count_choices(np.ascontiguousarray(mirrors), table, times, n_genes)
    if inclusion == "weighted":
        selected = times >= _fewest_times(n_genes, levels)[:, None]
    else:
        rates = (_rates(mirrors >= own[:, None], counts, inclusion) for own, counts in zip(table, times, strict=True))
        selected = np.array([_above_cutoff(rate, level) for rate, level in zip(rates, levels, strict=True)])
    if rule == "stable":
        selected &= times >= np.searchsorted(np.arange(n_splits + 1) / n_splits, STABLE_SHARE).astype(np.int32)
    selected[~n_genes[:, n_splits // 2 + 1 :].any(1)] = False  # no gene has a majority of the splits
    return selected, table


@compiled
def _count_choices(mirrors: Array, thresholds: Array, times: Array, n_genes: Array) -> None:
    """At each level: the `times` that each gene is chosen, and the `n_genes` that are chosen once, twice and so on."""
    for level in range(len(thresholds)):
        own = times[level]
        for split in range(len(mirrors)):
            threshold = thresholds[level, split]
            for gene in range(len(own) if threshold < np.inf else 0):
                own[gene] += mirrors[split, gene] >= threshold
        for gene in range(len(own)):
            if own[gene]:
                n_genes[level, own[gene]] += 1


def _fewest_times(n_genes: Array, levels: Array) -> Array:
    """`_above_cutoff` for rates that are proportional to the times chosen, which needs no sort."""
    rows, choices = np.arange(len(levels)), n_genes * np.arange(n_genes.shape[1])
    up_to = choices.cumsum(1)
    to_drop = levels * up_to[:, -1] * (1 + 1e-12)
    # The genes that were chosen so many times are the tied block at the cutoff.
    tied = np.maximum(1, (up_to > to_drop[:, None]).argmax(1))
    n_dropped = (to_drop - up_to[rows, tied - 1]) // tied + 1
    return (tied + (n_genes[rows, tied] < 2 * n_dropped)).astype(np.int32)


def few_markers(mirrors: Array, tails: Tails, fdr: float, inclusion: Inclusion) -> Selection | None:
    """The heuristic for a list that is too short for the threshold's offset."""
    loose = tails.thresholds(np.array([fdr]), 0)[0]
    chosen = mirrors >= loose[:, None]
    few, times = chosen.mean(0) >= FEW_MARKERS_SHARE, chosen.sum(0)
    too_many = min(1 / fdr, FEW_MARKERS_MAX_GENES)
    if len(mirrors) >= FEW_MARKERS_MIN_SPLITS and FEW_MARKERS_MIN_GENES <= few.sum() < too_many:
        return Selection(few, _rates(chosen, times, inclusion), times, loose, few_markers=True)
    return None


def _rates(chosen: Array, times: Array, inclusion: Inclusion) -> Array:
    if inclusion == "weighted":
        return times / max(1, int(times.sum()))
    return (chosen / np.maximum(1, chosen.sum(1, keepdims=True))).mean(0)


def _above_cutoff(rate: Array, fdr: float) -> Array:
    """Drop the lowest rates that sum to `fdr`; a tied block goes whole to the side that holds most of it."""
    ordered = np.sort(rate)
    crossing = int(np.searchsorted(np.cumsum(ordered), fdr, side="right"))
    if crossing == len(rate):
        return rate > 0
    cutoff, tolerance = ordered[crossing], 1e-10
    tied = np.abs(ordered - cutoff) < tolerance
    keep_block = tied[crossing + 1 :].sum() >= tied[: crossing + 1].sum()
    return rate > cutoff + (-tolerance if keep_block else tolerance)
