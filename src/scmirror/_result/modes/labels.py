"""The verdicts on the user's labels, and their words."""

from typing import Any

import numpy as np

from ..._base.checks import listing
from ..._base.types import Array
from ..keys import Keys
from ..record import Evidence, Result
from .protocol import Side, on_flags

_VERDICTS = ("distinct", "gradient", "unsupported", "undecided")
# Keeps the closing message to a few lines.
_MOST_NAMED = 10
FEWEST_CELLS = 10
"""A run tests no smaller group."""
HOW_TO_MERGE = "scm.get.merged_labels(adata)"
HOW_TO_GET_TYPES = 'scm.get.merged_labels(adata, level="types")'


class LabelsMode:
    name = "groupby"
    lists_higher_first = True
    no_fold_changes = ""

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        table = evidence.comparisons
        if "with_genes" not in table:
            return list(table.get("verdict", []))
        # Up to version 0.4, a cluster was confirmed only if it had genes.
        return np.where(has_genes, table["with_genes"], table["without_genes"]).tolist()

    def sentence(self, result: Result) -> str:
        summary, clusters, level = result.outcome.summary, result.evidence.clusters, f"at FDR {result.params['fdr']:g}"
        verdicts = summary["verdict"]
        if result.evidence.pairs is not None and result.params["reference"] == "rest":
            n_confirmed, doubtful = verdicts.isin(_VERDICTS[:2]).sum(), summary["n_selected"] == 0
            said = f"{n_confirmed} of {len(verdicts)} clusters {'is' if n_confirmed == 1 else 'are'} confirmed"
            said += "."
            for verdict in _VERDICTS[2:]:
                if count := (verdicts == verdict).sum():
                    said += f" {count} {'is' if count == 1 else 'are'} {verdict}."
            if n_with_genes := int((~doubtful).sum()):
                said += f" {n_with_genes} {'has' if n_with_genes == 1 else 'have'} markers {level}."
            if doubtful.any():
                names = summary["group"][doubtful].astype(str).tolist()
                said += f" Any genes ranked for {listing(names, _MOST_NAMED)} are only candidates, as none is selected."
        else:
            counts = ", ".join(f"{count} {name}" for name in _VERDICTS if (count := (verdicts == name).sum()))
            said = f"Of {len(verdicts)} comparisons: {counts}. Genes are selected {level} within each comparison."
        if clusters is None or result.evidence.pairs is None:
            return said
        if "type" in clusters:
            # As in the report, flagged clusters and scraps count as no types.
            is_flagged = clusters["flag"] != "" if "flag" in clusters else np.zeros(len(clusters), bool)
            is_scrap = (clusters.groupby("type")["n_cells"].transform("sum") < FEWEST_CELLS) & ~is_flagged
            n_types, n_states = clusters.loc[~is_flagged & ~is_scrap, ["type", "merged"]].nunique()
            column = result.params["types_column"]
            said += (
                f" The clusters form {n_types} type{'s' * (n_types != 1)} and {n_states} state{'s' * (n_states != 1)}."
                f" The types are in {f'obs[{column!r}]' if column else HOW_TO_GET_TYPES}."
            )
            if scraps := clusters["group"][is_scrap].astype(str).tolist():
                said += f" Too small to count as types, though listed there: {listing(scraps, _MOST_NAMED)}."
        said += on_flags(clusters)
        merged = [
            parts
            for _, parts in clusters["group"].astype(str).groupby(clusters["merged"], sort=False)
            if len(parts) > 1
        ]
        if not merged:
            return f"{said} No clusters need merging."
        names = listing(["+".join(each) for each in merged], _MOST_NAMED)
        return f"{said} The RNA does not separate {names}: the merged labels, or states, are in {HOW_TO_MERGE}."

    def warning(self, result: Result) -> str:
        return ""

    def groups(self, result: Result) -> dict[str, Side]:
        return {group: Side(index) for index, group in enumerate(result.groups)}

    marker_sides = groups

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        return result.groups[comparison], result.references[comparison]

    def title(self, group: str, reference: str) -> str:
        return f"{group} vs {reference}"

    def label_column(self, result: Result, keys: Keys) -> str | None:
        return str(result.params["groupby"])
