"""The result. `Evidence` is fixed by a run; `Outcome` follows from it and the level."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._base.types import Array
from ..stats._mirror import aligned_mirror, beyond_mirror

CALLABLE = "callable"
"""Stands for a user's own step in `Evidence.methods`."""
_GENE_AXES: dict[str, int | None] = {
    "statistics": 3,
    "half_changes": 3,
    "logfoldchanges": 1,
    "label_directions": 1,
    "batches_agree": 1,
}
_GENE_AXES |= dict.fromkeys(("usable", "half_shares", "batches_tested"))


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
    specificity: Array
    separation: pd.DataFrame
    """The held-out cells of each comparison's typical split."""
    clusters: pd.DataFrame | None = None
    pairs: pd.DataFrame | None = None
    """The cluster map, with `clusters`."""
    half_changes: Array | None = None
    half_shares: Array | None = None
    cell_ids: Array | None = None
    cell_labels: Array | None = None
    label_names: Array | None = None
    """Which cells were in which group, so that the result can follow a renaming."""
    marker_scores: Array | None = None
    batches_tested: Array | None = None
    batches_agree: Array | None = None
    disputed: Array | None = None
    label_directions: Array | None = None
    """1 or -1 where the user's own labels or pseudotime show a gene higher or lower; 0 if it may be in no list."""
    distances: Array | None = None
    """Clusters x clusters, in the order of `clusters`."""
    joins: pd.DataFrame | None = None
    """The tree. Its nodes are the rows of `clusters`, and then its own."""
    join_qvalues: Array | None = None
    join_scores: Array | None = None
    """Joins x genes, like `join_qvalues`. Positive is higher on the left."""
    lead_owners: Array | None = None
    lead_mirrors: Array | None = None
    """For specific markers, contests x genes and splits x contests x genes: the rival that is highest under the user's
    labels, and the mirror statistic of its lead."""
    specific_clusters: Array | None = None
    specific_mirrors: Array | None = None
    """What version 0.4 has in their place. Splits x 2 x genes, like `specific_clusters`: the cluster in which each
    half finds a gene highest, and its mirror statistic there. If the halves name the same cluster, the second is 0."""

    def mirrors(self, comparison: int, min_logfoldchange: float) -> Array:
        """Splits x genes; all 0 for a split in which a half had nothing to test."""
        both, statistics = self.usable[comparison].all(1), self.statistics[comparison].astype(np.float32, copy=False)
        if min_logfoldchange and self.half_changes is not None and self.half_shares is not None:
            # Many genes of a whole genome have no counts at all.
            genes, mirrors = np.flatnonzero(statistics.any((0, 1, 3))), np.zeros((len(both), statistics.shape[2]))
            changes, shares = self.half_changes[comparison].take(genes, 2), self.half_shares[comparison]
            mirrors[:, genes] = beyond_mirror(statistics[..., 0].take(genes, 2), changes, shares, min_logfoldchange)
        else:
            mirrors = aligned_mirror(statistics)
        mirrors[~both] = 0
        return mirrors

    def narrowed_to(self, comparison: int, genes: Array) -> "Evidence":
        """For the mirrors, the scores and the batches: one comparison, as number 0, and some of its genes."""
        changed = {}
        for name, axis in _GENE_AXES.items():
            if (values := getattr(self, name)) is not None:
                own = values[comparison : comparison + 1]
                changed[name] = own if axis is None else own.take(genes, axis)
        return replace(self, **changed)

    def scores(self, comparison: int) -> Array:
        """Each gene's mean statistic, which never has the opposite sign to its fold change."""
        means = self.half_means(comparison).mean(0)
        if self.label_directions is None:
            return means
        if self.statistics.shape[-1] > 1:  # a curve has no direction of its own
            return np.abs(means) * self.label_directions[comparison]
        return np.where(means * self.logfoldchanges[comparison] < 0, 0, means)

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
    qvalue: Array
    lower_thresholds: Array | None = None
    """If the lower genes have thresholds of their own. Then `thresholds` are those of the higher."""
    specific: Array | None = None


@dataclass(frozen=True)
class Result:
    params: dict[str, Any]
    evidence: Evidence
    outcome: Outcome
    levels: Mapping[str, "Result"] = field(default_factory=dict)
    """Of the types and the states, where the run has them. They share `params`, the genes and the methods."""

    def mirrors(self, comparison: int) -> Array:
        return self.evidence.mirrors(comparison, self.params["min_logfoldchange"])

    @property
    def groups(self) -> list[str]:
        return [str(group) for group in self.outcome.summary["group"]]

    @property
    def references(self) -> list[str]:
        return [str(reference) for reference in self.outcome.summary["reference"]]


_Part = TypeVar("_Part", Evidence, Outcome)


def text_column(values: list[str]) -> pd.Categorical:
    """Text in a form that every supported anndata writes, and every other reads."""
    return pd.Categorical(values, categories=pd.Index(list(dict.fromkeys(values)), dtype=object))


def from_record(part: type[_Part], record: Mapping[str, Any]) -> _Part:
    """`Evidence` or `Outcome` from the stored dictionary. A field that defaults to None may be missing."""
    return part(
        **{each.name: record[each.name] for each in fields(part) if each.default is not None or each.name in record}
    )
