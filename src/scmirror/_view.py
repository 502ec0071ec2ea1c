"""A stored result, seen through the genes that the AnnData has now."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ._checks import label_text, listing, unknown
from ._keys import Keys
from ._questions import reading_of
from ._result import store
from ._result.outcome import qvalues_of
from ._result.reading import Side
from ._tables import as_labels, column, frame
from ._types import Array


class View:
    def __init__(self, adata: AnnData, key: str, gene_symbols: str | None = None) -> None:
        self.adata, self.keys, self.result = adata, Keys(key), store.read(adata, key)
        self.reading = reading_of(self.result)
        self.label_column = self.reading.label_column(self.result, self.keys)
        positions = store.gene_positions(adata, self.keys, self.result)
        self.columns = np.full(len(self.result.evidence.genes), -1)
        """For each stored gene its column in `adata`, or -1 if it has been removed."""
        self.columns[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
        current = np.array(adata.var_names.astype(str), dtype=object)
        if gene_symbols is not None:
            symbols = column(frame(adata, "var"), "gene_symbols", gene_symbols, "var").astype(object)
            current = np.where(symbols.isna(), current, np.array([str(symbol) for symbol in symbols], dtype=object))
        self.names: Array = np.where(
            self.columns >= 0, np.append(current, "")[self.columns], self.result.evidence.genes
        )

    def find(self, group: Any) -> Side:
        sides = self.reading.groups(self.result)
        if label_text(group) not in sides:
            raise unknown("group", label_text(group), sides, "a group of this result")
        return sides[label_text(group)]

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
        strength = self.specificity(comparison) * outcome.selected[comparison]
        if self.reading.lists_higher_first and not evidence.is_format_1:
            strength = np.where(table["scores"] > 0, strength + strength.max(initial=0), strength) * table["selected"]
        return table.iloc[np.lexsort([-table["mirror"], -table["inclusion_rate"], -strength, ~table["selected"]])]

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

    def labels(self) -> pd.Categorical:
        """The cells' groups now. The result knows groups by name, so it can follow a subset but no renaming."""
        labels = as_labels(column(frame(self.adata, "obs"), "groupby", self.label_column))
        compared = pd.Index([*self.result.groups, *self.result.references], dtype=object)
        gone = [group for group in self.result.groups if group not in labels.categories]
        if gone and not labels.categories.isin(compared).all():
            raise ValueError(
                f"{self.label_column!r} no longer has the labels {listing(gone)}. If you renamed them, run "
                "scm.tl.mds_de again: with the same rng it selects the same genes."
            )
        return labels


def plain(stored: pd.DataFrame) -> pd.DataFrame:
    """Built anew, so that it is the caller's own and has the same types however it was stored."""
    return pd.DataFrame({str(name): values.tolist() for name, values in stored.items()})
