"""One half's cells and latent values in, a signed statistic per gene out."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._data.cells import Cells
from .._types import Array
from .contrast import Contrast, contrasts
from .glm import wald_test
from .linear import t_test
from .rank import rank_test
from .score import limit_sparse_genes, score_test, spline_terms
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


def associate(cells: Cells, latents: list[Array], test: str | Test, size_factors: str) -> list[Array | None]:
    """Test every gene against each latent variable; None where the nuisance leaves nothing of one."""
    terms = [spline_terms(latent) if test == "spline" else latent[:, None] for latent in latents]
    run = TESTS[test] if isinstance(test, str) else test
    constant = cells.constant_genes()
    statistics: list[Array | None] = []
    for contrast in contrasts(cells, terms, size_factors):
        if contrast is None:
            statistics.append(None)
            continue
        statistic = run(contrast).astype(np.float32)
        if isinstance(test, str) and run is not score_test:
            limit_sparse_genes(statistic, contrast)
        statistic[constant] = 0
        statistics.append(statistic)
    return statistics
