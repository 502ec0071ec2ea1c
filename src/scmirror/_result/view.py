"""A stored result, seen through the genes that the AnnData has now."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias, get_args

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import check_choice, label_text, unknown
from .._base.frames import as_labels, column, frame
from .._base.log import warn
from .._base.types import Array, TableLevel
from ..cautions import ChangedLabelsWarning
from . import store
from .keys import Keys
from .levels import check_has_level, follow_types
from .modes import mode_of
from .modes.protocol import Mode, Side
from .record import Evidence, Result
from .renaming import RECLUSTERED, new_names, renamed
from .selection import qvalues_of
from .tree import StoredTree

_Columns: TypeAlias = pd.DataFrame | dict[str, Array]


@dataclass(frozen=True)
class View:
    adata: AnnData
    keys: Keys
    result: Result
    """With the clusters under their present names."""
    mode: Mode
    label_column: str | None
    uses_raw: bool
    columns: Array
    """For each stored gene its column in `adata`, or in `.raw` if that was tested; -1 if it has been removed."""
    names: Array
    """For each stored gene its present name."""
    new_names: dict[str, str]
    complaint: str
    """How the labels have changed since the run, if the user has not been told yet."""
    given_labels: pd.Categorical | None = None
    """The cells' groups, if `adata` has no column for them yet."""

    @classmethod
    def of(
        cls,
        adata: AnnData,
        key: str,
        gene_symbols: str | None = None,
        *,
        needs_cells: bool = False,
        level: TableLevel = "clusters",
    ) -> "View":
        """With `needs_cells`, clusters that are gone give an error in `labels`, and no warning before it."""
        check_choice("level", level, get_args(TableLevel))
        keys, result = Keys(key), store.read(adata, key)
        check_has_level(result, level)
        mode = mode_of(result.params)
        label_column = mode.label_column(result, keys)
        new_names, complaint = _follow_labels(adata, result, label_column)
        result, new_types, on_types = follow_types(adata, result, renamed(result, new_names))
        if level == "types":
            label_column, new_names, complaint = result.params["types_column"], new_types, on_types
        if complaint and not needs_cells:
            warn(complaint, ChangedLabelsWarning)
            complaint = ""
        uses_raw = bool(result.params["use_raw"]) and adata.raw is not None
        columns = _gene_columns(adata, keys, result, uses_raw=uses_raw)
        present = _gene_names(adata, gene_symbols, uses_raw=uses_raw)
        names = np.where(columns >= 0, np.append(present, "")[columns], result.evidence.genes)
        result = result.levels.get(level, result)
        return cls(adata, keys, result, mode, label_column, uses_raw, columns, names, new_names, complaint)

    def find(self, group: Any) -> Side:
        sides = self.mode.groups(self.result)
        name = label_text(group) if label_text(group) in sides else self.new_names.get(label_text(group))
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
                "scores": sign * evidence.scores(comparison),
                "logfoldchanges": sign * evidence.logfoldchanges[comparison].astype(np.float32),
                "pct_group": pct_group.astype(np.float32),
                "pct_reference": pct_reference.astype(np.float32),
                "qvalue": qvalues_of(self.result, comparison),
            }
        )
        table = table.assign(**_on_batches(evidence, comparison))
        if outcome.specific is not None:
            table["specific"] = outcome.specific[comparison]
        if evidence.marker_scores is not None:
            return table.iloc[_as_markers(table, sign * evidence.marker_scores[comparison].astype(np.float32))]
        strength = self.specificity(comparison) * outcome.selected[comparison]
        if self.mode.lists_higher_first:
            strength = np.where(table["scores"] > 0, strength + strength.max(initial=0), strength) * table["selected"]
        doubtful = table["selected"] & ~_replicates(table)
        return table.iloc[
            np.lexsort([-table["mirror"], -table["inclusion_rate"], -strength, doubtful, ~table["selected"]])
        ]

    def specificity(self, comparison: int) -> Array:
        """How well each gene marks its side. Without fold changes it is the statistic's size."""
        evidence = self.result.evidence
        stored = evidence.specificity[comparison].astype(np.float64)
        return np.abs(self.result.mirrors(comparison).mean(0)) / 2 if np.isnan(stored).all() else stored

    def selected(self, side: Side) -> pd.DataFrame:
        """The selected genes that `adata` still has."""
        table = self.table(side)
        return table[table["selected"].to_numpy() & (self.columns[table.index] >= 0)]

    def higher(self, side: Side) -> list[str]:
        """The names of the selected genes that are higher on this side, best first. It spares the whole table."""
        evidence, comparison = self.result.evidence, side.comparison
        if evidence.marker_scores is None:
            table = self.selected(side)
            return table["names"][table["scores"] > 0].tolist()
        genes = np.flatnonzero(self.result.outcome.selected[comparison] & (self.columns >= 0))
        own = evidence.narrowed_to(comparison, genes)
        columns = {
            "selected": np.ones(len(genes), bool),
            "scores": side.sign * own.scores(0),
            "mirror": own.mirrors(0, self.result.params["min_logfoldchange"]).mean(0),
        } | _on_batches(own, 0)
        order = _as_markers(columns, side.sign * evidence.marker_scores[comparison, genes].astype(np.float32))
        return self.names[genes[order[columns["scores"][order] > 0]]].tolist()

    def only_specific(self) -> "View":
        """The same result, with only the specific markers selected."""
        outcome = self.result.outcome
        if outcome.specific is None:
            cause = self._why_lacking("is from before scmirror 0.4")
            raise ValueError(
                f"This result {cause}, so it has no specific markers. Run scm.tl.mds_de(adata, groupby) first."
            )
        outcome = replace(outcome, selected=outcome.specific, qvalue=np.where(outcome.specific, outcome.qvalue, 1))
        return replace(self, result=replace(self.result, outcome=outcome))

    def sides(self) -> dict[str, Side]:
        """Each side that can have markers."""
        return self.mode.marker_sides(self.result)

    def cluster_map(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The clusters and their pairs."""
        clusters, pairs = self.result.evidence.clusters, self.result.evidence.pairs
        if clusters is None or pairs is None:
            cause = self._why_lacking("is from scmirror 0.1")
            raise ValueError(f"This result {cause}, so it has no cluster map. Run scm.tl.mds_de(adata, groupby) first.")
        clusters, summary = plain(clusters), plain(self.result.outcome.summary)
        if self.result.params["reference"] == "rest":
            # Up to version 0.4, a verdict depended on whether the cluster has genes at the user's FDR.
            at_level = clusters["group"].map(summary.set_index("group")["verdict"])
            clusters["verdict"] = at_level.fillna(clusters["verdict"])
        return clusters, plain(pairs)

    def tree(self) -> StoredTree:
        evidence = self.result.evidence
        if evidence.joins is None:
            cause = self._why_lacking("is from before scmirror 0.3")
            raise ValueError(f"This result {cause}, so it has no tree. Run scm.tl.mds_de(adata, groupby) first.")
        return StoredTree.of(evidence)

    def _why_lacking(self, too_old: str) -> str:
        return {"groupby": too_old, "programs": "holds gene programs"}.get(self.mode.name, "was not run with groupby")

    def labels(self) -> pd.Categorical:
        """The cells' groups now, which the result's names follow."""
        if self.given_labels is not None:
            return self.given_labels
        labels = as_labels(column(frame(self.adata, "obs"), "groupby", self.label_column))
        all_there = pd.Index(self.result.groups).isin(labels.remove_unused_categories().categories).all()
        if RECLUSTERED in self.complaint or (self.complaint and not all_there):
            raise ValueError(self.complaint)
        if self.complaint:
            warn(self.complaint, ChangedLabelsWarning)
        return labels


def _follow_labels(adata: AnnData, result: Result, label_column: str | None) -> tuple[dict[str, str], str]:
    """Each cluster's present name, and a complaint if the labels have changed in more than their names."""
    obs = frame(adata, "obs")
    if label_column is None or label_column not in obs:
        return {}, ""
    names, change = new_names(result, as_labels(obs[label_column]), obs.index)
    if not change:
        return names, ""
    return names, (
        f"adata.obs[{label_column!r}] has changed since the run: {change}. The result describes the "
        "clusters as they were. Run scm.tl.mds_de again on the new labels."
    )


def _gene_columns(adata: AnnData, keys: Keys, result: Result, *, uses_raw: bool) -> Array:
    if uses_raw:
        positions = store.match(pd.Index(result.evidence.genes), frame(adata.raw, "var").index)
    else:
        positions = store.gene_positions(adata, keys, result)
    columns = np.full(len(result.evidence.genes), -1)
    columns[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
    return columns


def _gene_names(adata: AnnData, gene_symbols: str | None, *, uses_raw: bool) -> Array:
    """Of the genes that `adata` has now. A gene with no symbol keeps its name."""
    var = frame(adata.raw if uses_raw else adata, "var")
    names = np.array(var.index.astype(str), dtype=object)
    if gene_symbols is None:
        return names
    if gene_symbols in var or not uses_raw:
        symbols = column(var, "gene_symbols", gene_symbols, "var").to_numpy(object)
    else:
        own = frame(adata, "var")
        symbols = column(own, "gene_symbols", gene_symbols, "var").to_numpy(object)
        symbols = np.append(symbols, np.nan)[store.match(own.index, var.index)]
    return np.where(pd.isna(symbols), names, np.array([str(symbol) for symbol in symbols], dtype=object))


def _on_batches(evidence: Evidence, comparison: int) -> dict[str, Array]:
    if evidence.batches_tested is None or evidence.batches_agree is None:
        return {}
    agree = evidence.batches_agree[comparison].astype(np.int64)
    return {"batches_tested": np.full_like(agree, evidence.batches_tested[comparison]), "batches_agree": agree}


def _replicates(table: _Columns) -> Array:
    """Whether each gene changes clearly in at least half of the batches that could show it, and in two if two could."""
    if "batches_agree" not in table:
        return np.ones(len(table["selected"]), bool)
    tested, agree = np.asarray(table["batches_tested"]), np.asarray(table["batches_agree"])
    return (tested < 2) | (agree >= np.maximum(2, tested / 2))


def _as_markers(table: _Columns, scores: Array) -> Array:
    """The selected genes that are higher, then those that are lower, then all others; in each the best first."""
    selected = np.asarray(table["selected"])
    lower = selected & (np.asarray(table["scores"]) <= 0)
    merit = np.where(lower, -scores, scores)
    return np.lexsort([-table["mirror"], -merit, ~(_replicates(table) & (merit > 0)), lower, ~selected])


def plain(stored: pd.DataFrame) -> pd.DataFrame:
    """Built anew, so that it is the caller's own and has the same types however it was stored."""
    return pd.DataFrame({str(name): values.tolist() for name, values in stored.items()})
