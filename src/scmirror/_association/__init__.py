"""One half's cells and latent values in, a signed statistic per gene out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, zip_longest
from typing import TypeAlias

import numpy as np

from .._base.types import Array
from .._data.cells import Cells
from .._data.nuisance import Nuisance, curve
from .contrast import Contrast, Sides, contrast_along, contrasts_among, contrasts_between
from .glm import wald_test
from .linear import t_test
from .rank import rank_test
from .score import SPLINE_DEGREE, limit_sparse_genes, score_test, spline_terms
from .score_kernel import score_counts
from .stratified import StratifiedCounts, can_tabulate
from .welch import welch_test

Test = Callable[[Contrast], Array]
"""Maps a contrast to genes x terms."""

TESTS: dict[str, Test] = {
    "score": score_test,
    "t-test": t_test,
    "welch": welch_test,
    "wilcoxon": rank_test,
    "poisson": partial(wald_test, overdispersed=False),
    "negbinom": partial(wald_test, overdispersed=True),
    "spline": score_test,
}
COUNT_TESTS = ("score", "poisson", "negbinom")
STRATA_ONLY_TESTS = ("wilcoxon", "welch")
"""These adjust for categories, but not for a number such as a covariate or time."""
MIN_SIDE = 3
"""The cells that each side of a comparison needs in a half: the fewest whose spread says anything."""
# Set on simulated branches of 30,000 cells with noisy or staged times: the share by which adjusting for time is off.
_ERROR_OF_ADJUSTING = 0.25


@dataclass(frozen=True)
class Statistic:
    """What one half says of one comparison."""

    values: Array
    """Genes x terms."""
    change: Array | None = None
    """With a test of counts between groups: each gene's log2 fold change, and the group's part of the exposure."""
    share: float = 1 / 2

    def reversed(self) -> "Statistic":
        """With the sides swapped. Reversing a pseudotime flips only the odd polynomials."""
        values = self.values * np.resize(np.array([-1, 1], np.float32), self.values.shape[1])
        return Statistic(values, None if self.change is None else -self.change, 1 - self.share)


InHalves: TypeAlias = list[tuple[Statistic | None, Statistic | None]]
"""A pair per split; None where a half had nothing to test."""


@dataclass(frozen=True)
class Tester:
    """The test that the user chose. Each method gives None where there is nothing to test."""

    test: str | Test
    size_factors: str

    @property
    def n_terms(self) -> int:
        return SPLINE_DEGREE if self.test == "spline" else 1

    def along(self, cells: Cells, time: Array) -> Statistic | None:
        """Test against a pseudotime, in the cells where it is finite."""
        reached = np.isfinite(time)
        time = time[reached]
        if not len(time) or min((time > time.min()).sum(), (time < time.max()).sum()) < MIN_SIDE:
            return None
        terms = spline_terms(time) if self.test == "spline" else time[:, None]
        return self._run(contrast_along(cells.subset(reached), terms, self.size_factors))

    def at_equal_times(self, cells: Cells, sides: Array, time: Array, corrected: Array) -> Statistic | None:
        """Test side 1 against side 0, adjusted for a curve in `time` whose slope follows `corrected`."""
        if min((sides == 0).sum(), (sides == 1).sum()) < MIN_SIDE:
            return None
        data, rows = cells.data, cells.rows
        timed = Cells(data, rows, Nuisance.of(data.strata[rows], data.covariates[rows], curve(time, corrected)))
        found, plain = (self.between(each, sides.astype(int), [([1], [0])])[0] for each in (timed, cells))
        if found is None or plain is None:
            return None
        # The adjustment's own error doesn't shrink with more cells, so it is added to the sampling error.
        values = found.values / np.hypot(1, _ERROR_OF_ADJUSTING * (plain.values - found.values))
        # A spline's further terms stay 0: the sides' times agree too loosely to compare the shapes of two curves.
        return replace(found, values=np.pad(values, ((0, 0), (0, self.n_terms - 1))))

    def between(self, cells: Cells, groups: Array, comparisons: Sequence[Sides]) -> list[Statistic | None]:
        """Test sets of `groups`, which holds a code from 0 for each cell, against each other."""
        sizes = dict(enumerate(np.bincount(groups)))
        large = [min(sum(sizes.get(code, 0) for code in side) for side in sides) >= MIN_SIDE for sides in comparisons]
        found = contrasts_between(cells, groups, list(compress(comparisons, large)), self.size_factors)
        return [self._run(next(found)) if enough else None for enough in large]

    def among(self, cells: Cells, groups: Array, sides: Array, n_changes: int) -> list[Statistic | None]:
        """As `between`, for many groups and batches. `sides` is comparisons x groups: 1, 0, or -1 for neither.

        Only the first `n_changes` comparisons need fold changes.
        """
        if not len(sides):
            return []
        if self.test != "score" or not can_tabulate(cells):
            return [self._run(each) for each in contrasts_among(cells, groups, sides, self.size_factors, MIN_SIDE)]
        return scores_of(StratifiedCounts.of(cells, groups, sides, self.size_factors), n_changes)

    def _run(self, contrast: Contrast | None) -> Statistic | None:
        if contrast is None:
            return None
        run = TESTS[self.test] if isinstance(self.test, str) else self.test
        statistic = run(contrast).astype(np.float32)
        if isinstance(self.test, str) and run is not score_test:
            limit_sparse_genes(statistic, contrast)
        statistic[contrast.constant] = 0
        if contrast.sides is None or self.test not in COUNT_TESTS:
            return Statistic(statistic)
        return Statistic(statistic, contrast.widened(contrast.log2_fold_change().astype(np.float16)), contrast.share)


def scores_of(counts: StratifiedCounts, n_changes: int) -> list[Statistic | None]:
    """The score test of each comparison, with fold changes for the first `n_changes`."""
    values, changes, shares = score_counts(counts, n_changes)
    tested = (counts.n_cells.min(1) >= MIN_SIDE) & (shares > 0)
    found = zip_longest(values, changes.astype(np.float16), shares, tested)
    return [Statistic(z[:, None], change, share) if is_tested else None for z, change, share, is_tested in found]
