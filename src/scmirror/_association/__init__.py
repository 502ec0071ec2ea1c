"""One half's cells and latent values in, a signed statistic per gene out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from .._data.cells import Cells
from .._types import Array
from .contrast import Contrast, Sides, contrast_along, contrasts_between
from .glm import wald_test
from .linear import t_test
from .rank import rank_test
from .score import SPLINE_DEGREE, limit_sparse_genes, score_test, spline_terms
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
MIN_SIDE = 3
"""The cells that each side of a comparison needs in a half: the fewest whose spread says anything."""


@dataclass(frozen=True)
class Tester:
    """The test that the user chose. Each method gives genes x terms, or None where there is nothing to test."""

    test: str | Test
    size_factors: str

    @property
    def n_terms(self) -> int:
        return SPLINE_DEGREE if self.test == "spline" else 1

    def along(self, cells: Cells, time: Array) -> Array | None:
        """Test against a pseudotime, in the cells where it is finite."""
        reached = np.isfinite(time)
        time = time[reached]
        if not len(time) or min((time > time.min()).sum(), (time < time.max()).sum()) < MIN_SIDE:
            return None
        terms = spline_terms(time) if self.test == "spline" else time[:, None]
        return self._run(contrast_along(cells.subset(reached), terms, self.size_factors))

    def between(self, cells: Cells, groups: Array, comparisons: Sequence[Sides]) -> list[Array | None]:
        """Test sets of `groups`, which holds a code from 0 for each cell, against each other."""
        sizes = dict(enumerate(np.bincount(groups)))
        large = [min(sum(sizes.get(code, 0) for code in side) for side in sides) >= MIN_SIDE for sides in comparisons]
        found = contrasts_between(cells, groups, list(compress(comparisons, large)), self.size_factors)
        return [self._run(next(found)) if enough else None for enough in large]

    def _run(self, contrast: Contrast | None) -> Array | None:
        if contrast is None:
            return None
        run = TESTS[self.test] if isinstance(self.test, str) else self.test
        statistic = run(contrast).astype(np.float32)
        if isinstance(self.test, str) and run is not score_test:
            limit_sparse_genes(statistic, contrast)
        statistic[contrast.constant] = 0
        return statistic
