"""What every test starts from: the cells, the terms to test, and size factors that suit them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._data.cells import Cells
from .._data.moments import Moments, moments
from .._data.nuisance import Nuisance
from .._types import Array
from .size_factors import robust_size_factors


@dataclass(frozen=True)
class Contrast:
    cells: Cells
    terms: Array
    """Cells x terms: 1 for the group and 0 for the reference, a pseudotime, or its polynomials."""
    size_factors: Array
    moments: Moments
    """Of the untransformed values. The variance is taken about the uncorrected size factors."""


def contrasts(cells: Cells, all_terms: list[Array], size_factors: str) -> Iterator[Contrast | None]:
    """One contrast per entry of `all_terms`, or None where the nuisance accounts for the terms."""
    depth = 1 / cells.data.unit[cells.rows] if size_factors == "none" else cells.totals
    shared, stop = moments(cells, np.hstack(all_terms), depth), 0
    for terms in all_terms:
        start, stop = stop, stop + terms.shape[1]
        if shared.degrees_of_freedom <= terms.shape[1] or free_share(cells.nuisance, terms) < 1e-6:
            yield None
            continue
        own = replace(shared, by_term=shared.by_term[start:stop])
        corrected = robust_size_factors(cells, terms, depth, own) if size_factors == "robust" else depth
        yield Contrast(cells, terms, corrected, own)


def free_share(nuisance: Nuisance, terms: Array) -> float:
    """The share of the terms' variance that the nuisance leaves, in the worst direction."""
    total, residual = terms.var(0).max() * len(terms), nuisance.remove(terms)
    return float(np.linalg.eigvalsh(residual.T @ residual)[0] / total) if total > 0 else 0.0
