"""The result. `Evidence` is fixed by a run; `Outcome` follows from it and the level."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..stats._mirror import aligned_mirror


@dataclass(frozen=True)
class Evidence:
    """The first axis of each array is the comparison, unless said otherwise. docs/format.md lists the fields."""

    genes: Array
    comparisons: pd.DataFrame
    statistics: Array
    usable: Array
    methods: Array
    """Splits x 2."""
    logfoldchanges: Array
    pct_group: Array
    pct_reference: Array
    separation: pd.DataFrame
    """The held-out cells of each comparison's typical split."""

    def mirrors(self, comparison: int) -> Array:
        """Splits x genes; all 0 for a split in which a half had nothing to test."""
        return aligned_mirror(self.statistics[comparison]) * self.usable[comparison].all(1)[:, None]

    def half_means(self, comparison: int) -> Array:
        """2 x genes: the first term's mean over the splits in which both halves had something to test."""
        both = self.usable[comparison].all(1)
        return self.statistics[comparison, both, :, :, 0].sum(0, dtype=np.float64) / max(1, both.sum())


@dataclass(frozen=True)
class Outcome:
    summary: pd.DataFrame
    selected_genes: Array
    selected: Array
    inclusion_rate: Array
    times_chosen: Array
    thresholds: Array


@dataclass(frozen=True)
class Result:
    params: dict[str, Any]
    evidence: Evidence
    outcome: Outcome

    @property
    def mode(self) -> str:
        return str(self.params["mode"])

    @property
    def groups(self) -> list[str]:
        return [str(group) for group in self.outcome.summary["group"]]

    @property
    def references(self) -> list[str]:
        return [str(reference) for reference in self.outcome.summary["reference"]]


def text_column(values: list[str]) -> pd.Categorical:
    """Text in a form that every supported anndata writes, and every other reads."""
    return pd.Categorical(values, categories=pd.Index(list(dict.fromkeys(values)), dtype=object))
