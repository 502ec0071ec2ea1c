"""A stored result, seen through the genes that the AnnData has now."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import label_text, unknown
from .._base.log import warn
from .._base.types import Array
from .._questions import reading_of
from .._request.tables import as_labels, column, frame
from .._result import store
from .._result.keys import Keys
from .._result.outcome import qvalues_of
from .._result.reading import Side
from .._result.renaming import RECLUSTERED, new_names, renamed
from .._result.tree import Tree
from ..cautions import ChangedLabelsWarning


class View:
    def __init__(self, adata: AnnData, key: str, gene_symbols: str | None = None, *, needs_cells: bool = False) -> None:
        """With `needs_cells`, clusters that are gone give an error in `labels`, and no warning before it."""
        self.adata, self.keys, self.result = adata, Keys(key), store.read(adata, key)
        self.reading = reading_of(self.result)
        self.label_column = self.reading.label_column(self.result, self.keys)
        self._new_names: dict[str, str] = {}
        self._complaint = ""
        self._follow_labels()
        if not needs_cells:
            self._warn_if_changed()

        self.uses_raw = bool(self.result.params.get("use_raw")) and adata.raw is not None
        var = frame(adata.raw if self.uses_raw else adata, "var")
        if self.uses_raw:
            positions = store.match(pd.Index(self.result.evidence.genes), var.index)
        else:
            positions = store.gene_positions(adata, self.keys, self.result)
        self.columns = np.full(len(self.result.evidence.genes), -1)
        """For each stored gene its column in `adata`, or in `.raw` if that was tested; -1 if it has been removed."""
        self.columns[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
        current = np.array(var.index.astype(str), dtype=object)
        if gene_symbols is not None:
            own = frame(adata, "var")
            if gene_symbols in var or not self.uses_raw:
                symbols = column(var, "gene_symbols", gene_symbols, "var").to_numpy(object)
            else:
                symbols = column(own, "gene_symbols", gene_symbols, "var").to_numpy(object)
                symbols = np.append(symbols, np.nan)[store.match(own.index, var.index)]
            current = np.where(pd.isna(symbols), current, np.array([str(symbol) for symbol in symbols], dtype=object))
        self.names: Array = np.where(
            self.columns >= 0, np.append(current, "")[self.columns], self.result.evidence.genes
        )

    def find(self, group: Any) -> Side:
        sides = self.reading.groups(self.result)
        name = label_text(group) if label_text(group) in sides else self._new_names.get(label_text(group))
        if name not in sides:
            raise unknown("group", label_text(group), sides, "a group of this result")
        return sides[name]

    def table(self, side: Side) -> pd.DataFrame:
        """One comparison's genes, best first, indexed by their place in the result."""
        comparison, sign = side.comparison, side.sign
        evidence, outcome = self.result.evidence, self.result.outcome
        group, reference = (self.result.groups[comparison], self.result.references[comparison])[::sign]
        pct_group, pct_reference = (evidence.pct_group[comparison], evidence.pct_reference[comparison])[::sign]
        table = pd.DataFrame(
            {
                "group": group,
                "reference": reference,
                "names": self.names,
                "selected": outcome.selected[comparison],
                "inclusion_rate": outcome.inclusion_rate[comparison],
                "selection_frequency": outcome.times_chosen[comparison] / evidence.usable.shape[1],
                "mirror": self.result.mirrors(comparison).mean(0),
                "scores": sign * evidence.half_means(comparison).mean(0),
                "logfoldchanges": sign * evidence.logfoldchanges[comparison],
                "pct_group": pct_group,
                "pct_reference": pct_reference,
                "qvalue": qvalues_of(self.result, comparison, self.reading),
            }
        )
        if evidence.batches_tested is not None and evidence.batches_agree is not None:
            table["batches_tested"] = int(evidence.batches_tested[comparison])
            table["batches_agree"] = evidence.batches_agree[comparison].astype(np.int64)
        if evidence.marker_scores is not None:
            return table.iloc[_as_markers(table, evidence.marker_scores[comparison])]
        strength = self.specificity(comparison) * outcome.selected[comparison]
        if self.reading.lists_higher_first and not evidence.is_format_1:
            strength = np.where(table["scores"] > 0, strength + strength.max(initial=0), strength) * table["selected"]
        doubtful = table["selected"] & ~_replicates(table)
        return table.iloc[
            np.lexsort([-table["mirror"], -table["inclusion_rate"], -strength, doubtful, ~table["selected"]])
        ]

    def specificity(self, comparison: int) -> Array:
        """How well each gene marks its side. Without fold changes it is the statistic's size, and 0 in format 1."""
        evidence = self.result.evidence
        if evidence.specificity is None:
            return np.zeros(len(evidence.genes))
        stored = evidence.specificity[comparison].astype(np.float64)
        return np.abs(self.result.mirrors(comparison).mean(0)) / 2 if np.isnan(stored).all() else stored

    def selected(self, side: Side) -> pd.DataFrame:
        """The selected genes that `adata` still has."""
        table = self.table(side)
        return table[table["selected"].to_numpy() & (self.columns[table.index] >= 0)]

    def sides(self) -> dict[str, Side]:
        """Each side that can have markers."""
        return self.reading.marker_sides(self.result)

    def cluster_map(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The clusters and their pairs."""
        clusters, pairs = self.result.evidence.clusters, self.result.evidence.pairs
        if clusters is None or pairs is None:
            cause = "was not run with groupby" if self.result.params["groupby"] is None else "is from scmirror 0.1"
            raise ValueError(f"This result {cause}, so it has no cluster map. Run scm.tl.mds_de(adata, groupby) first.")
        return plain(clusters), plain(pairs)

    def tree(self) -> Tree:
        evidence = self.result.evidence
        if evidence.joins is None:
            cause = (
                "was not run with groupby" if self.result.params["groupby"] is None else "is from before scmirror 0.3"
            )
            raise ValueError(f"This result {cause}, so it has no tree. Run scm.tl.mds_de(adata, groupby) first.")
        return Tree.of(evidence)

    def labels(self) -> pd.Categorical:
        """The cells' groups now, which the result's names follow."""
        labels = as_labels(column(frame(self.adata, "obs"), "groupby", self.label_column))
        all_there = pd.Index(self.result.groups).isin(labels.remove_unused_categories().categories).all()
        if RECLUSTERED in self._complaint or (self._complaint and not all_there):
            raise ValueError(self._complaint)
        self._warn_if_changed()
        return labels

    def _warn_if_changed(self) -> None:
        if self._complaint:
            warn(self._complaint, ChangedLabelsWarning)
            self._complaint = ""

    def _follow_labels(self) -> None:
        obs = frame(self.adata, "obs")
        if self.label_column is None or self.label_column not in obs:
            return
        self._new_names, change = new_names(self.result, as_labels(obs[self.label_column]), obs.index)
        self.result = renamed(self.result, self._new_names)
        if change:
            self._complaint = (
                f"adata.obs[{self.label_column!r}] has changed since the run: {change}. The result describes the "
                "clusters as they were. Run scm.tl.mds_de again on the new labels."
            )


def _replicates(table: pd.DataFrame) -> Array:
    """Whether each gene changes clearly in at least half of the batches that could show it, and in two if two could."""
    if "batches_agree" not in table:
        return np.ones(len(table), bool)
    tested, agree = table["batches_tested"].to_numpy(), table["batches_agree"].to_numpy()
    return (tested < 2) | (agree >= np.maximum(2, tested / 2))


def _as_markers(table: pd.DataFrame, scores: Array) -> Array:
    """The selected genes that are higher, then those that are lower, then all others; in each the best first."""
    selected = table["selected"].to_numpy()
    lower = selected & (table["scores"].to_numpy() <= 0)
    merit = np.where(lower, -scores, scores)
    return np.lexsort([-table["mirror"], -merit, ~(_replicates(table) & (merit > 0)), lower, ~selected])


def plain(stored: pd.DataFrame) -> pd.DataFrame:
    """Built anew, so that it is the caller's own and has the same types however it was stored."""
    return pd.DataFrame({str(name): values.tolist() for name, values in stored.items()})
