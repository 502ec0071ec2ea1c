"""Fold changes, detection rates, and how specific a gene is. They play no part in the selection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._data.cells import Cells
from .._data.moments import divide
from .contrast import Contrast, Sides, contrasts_among, contrasts_between
from .marking import Replicates, conflicts
from .score import score_test
from .score_kernel import score_counts
from .stratified import StratifiedCounts, can_tabulate

# By judgement: a gene seen in this share of both sides has the counts to show how batches differ.
_COMMON = 0.3
# Set on simulated donors: those that change all types alike stay near chance. The second number is by judgement.
_TIMES_CHANCE, _FEWEST_CONFLICTS = 3, 20
# By judgement: among many batches one opposes by chance, so they must be this share of those that agree.
_OPPOSING_SHARE = 1 / 3


@dataclass(frozen=True)
class Effects:
    logfoldchanges: Array
    pct_group: Array
    pct_reference: Array
    specificity: Array
    marker_scores: Array | None = None
    """How well each gene picks the group out, with the sign of its change."""
    batches_tested: int | None = None
    batches_agree: Array | None = None
    disputed: Array | None = None
    """Whether some batches clearly show the opposite change, where they conflict more often than by chance."""
    label_directions: Array | None = None
    """1 or -1 where the user's own labels or pseudotime show a gene higher or lower; 0 if it may be in no list."""

    @classmethod
    def unknown(cls, n_genes: int) -> "Effects":
        return cls(*np.full((4, n_genes), np.nan))

    def with_directions(self) -> "Effects":
        """Each gene may be listed only in the direction of its fold change."""
        by_logs = np.zeros_like(self.logfoldchanges) if self.marker_scores is None else self.marker_scores
        changes = np.where(np.isnan(self.logfoldchanges), by_logs, self.logfoldchanges)
        return replace(self, label_directions=np.sign(changes).astype(np.int8))

    def ranked(self, marker_scores: Array) -> "Effects":
        return replace(self, specificity=np.abs(marker_scores), marker_scores=marker_scores)


def effects(cells: Cells, groups: Array, comparisons: Sequence[Sides], size_factors: str) -> list[Effects]:
    """Describe each comparison between sets of `groups`."""
    found = contrasts_between(cells, groups, comparisons, size_factors)
    return [Effects.unknown(cells.n_genes) if contrast is None else _describe(contrast) for contrast in found]


def effects_of_labels(cells: Cells, labels: Array, sides: Array, size_factors: str) -> tuple[list[Effects], Array]:
    """Each comparison's effects, and the score test's z, comparisons x genes. `sides` is comparisons x labels."""
    if can_tabulate(cells):
        counts = StratifiedCounts.of(cells, labels, sides, size_factors)
        z, changes, shares = score_counts(counts, len(sides))
        changes[shares == 0] = np.nan
        seen = divide(
            counts.members.astype(float) @ np.ascontiguousarray(counts.tally[..., 1]), counts.n_cells[..., None]
        ).astype(np.float32)
        return [Effects(change, own[1], own[0], np.abs(change)) for change, own in zip(changes, seen, strict=True)], z
    described, z = [], np.zeros((len(sides), cells.n_genes), np.float32)
    for contrast, own in zip(contrasts_among(cells, labels, sides, size_factors), z, strict=True):
        described.append(Effects.unknown(cells.n_genes) if contrast is None else _describe(contrast))
        own[:] = 0 if contrast is None else score_test(contrast)[:, 0]
    return described, z


def with_replicates(described: list[Effects], found: Replicates | None) -> list[Effects]:
    """Add in how many batches each gene changes clearly, and the same way as in all cells."""
    if found is None:
        return described
    added = []
    for each, n_tested, (lower, higher) in zip(described, found.n_tested, found.n_changed, strict=True):
        direction = np.where(np.isnan(each.logfoldchanges), 1.0 * higher - lower, each.logfoldchanges)
        common = np.fmin(each.pct_group, each.pct_reference) >= _COMMON
        observed, by_chance = conflicts(lower[common], higher[common], int(n_tested))
        disagree = observed >= max(_FEWEST_CONFLICTS, _TIMES_CHANCE * by_chance)
        agree, oppose = np.where(direction > 0, [higher, lower], [lower, higher])
        added.append(
            replace(
                each,
                batches_tested=int(n_tested),
                batches_agree=agree,
                disputed=disagree & (oppose >= np.maximum(1, _OPPOSING_SHARE * agree)),
            )
        )
    return added


def _describe(contrast: Contrast) -> Effects:
    sides = contrast.sides
    assert sides is not None
    in_reference, in_group = (contrast.widened(share) for share in sides.seen.sum(1) / sides.n_cells.sum(1)[:, None])
    if contrast.cells.data.kind == "continuous":
        unknown = np.full(len(in_group), np.nan)
        return Effects(unknown, in_group, in_reference, unknown)
    change = contrast.log2_fold_change()
    return Effects(contrast.widened(change), in_group, in_reference, contrast.widened(np.abs(change)))
