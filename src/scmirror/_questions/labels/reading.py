"""The verdicts on the user's labels, and their words."""

from typing import Any

import numpy as np

from ..._checks import listing
from ..._keys import Keys
from ..._result.reading import Side, by_gap
from ..._result.record import Evidence, Result
from ..._types import Array

_VERDICTS = ("distinct", "gradient", "unsupported", "undecided")
HOW_TO_MERGE = "scm.get.merged_labels(adata) does it"


class LabelsReading:
    mode = "groupby"
    lists_higher_first = True
    no_fold_changes = ""

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        table = evidence.comparisons
        if evidence.clusters is None:  # format 1
            return by_gap(evidence, has_genes)
        return np.where(has_genes, table["with_genes"], table["without_genes"]).tolist()

    def sentence(self, result: Result) -> str:
        verdicts, level = result.outcome.summary["verdict"], f"at FDR {result.params['fdr']:g}"
        counts = ", ".join(f"{count} {name}" for name in _VERDICTS if (count := (verdicts == name).sum()))
        counted = f"Of {len(verdicts)} comparisons: {counts}, with genes selected {level} within each."
        if (clusters := result.evidence.clusters) is None:
            return counted
        joined = [
            "+".join(parts)
            for _, parts in clusters["group"].astype(str).groupby(clusters["merged"], sort=False)
            if len(parts) > 1
        ]
        advice = f"Merge {listing(joined)}: {HOW_TO_MERGE}." if joined else "Nothing needs merging."
        return f"{counted} {advice}"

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
