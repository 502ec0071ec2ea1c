"""The verdicts on the user's labels, and their words."""

from typing import Any

from ..._checks import listing
from ..._keys import Keys
from ..._result.reading import Side, by_gap
from ..._result.record import Evidence, Result
from ..._types import Array


class LabelsReading:
    mode = "groupby"

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        return by_gap(evidence, has_genes)

    def sentence(self, result: Result) -> str:
        verdicts, level = result.outcome.summary["verdict"], f"at FDR {result.params['fdr']:g}"
        counts = ", ".join(f"{(verdicts == name).sum()} {name}" for name in ("distinct", "gradient", "unsupported"))
        return f"Of {len(verdicts)} comparisons: {counts}, with genes selected {level} within each."

    def warning(self, result: Result) -> str:
        summary = result.outcome.summary
        gradients = summary["group"][summary["verdict"] == "gradient"]
        if not len(gradients):
            return ""
        return (
            f"Verdict 'gradient' for {listing(gradients)}: genes differ, but no gap from the reference shows, "
            "so they are not evidence of a separate cell type."
        )

    def groups(self, result: Result) -> dict[str, Side]:
        return {group: Side(index) for index, group in enumerate(result.groups)}

    marker_sides = groups

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        return result.groups[comparison], result.references[comparison]

    def title(self, group: str, reference: str) -> str:
        return f"{group} vs {reference}"

    def label_column(self, result: Result, keys: Keys) -> str | None:
        return str(result.params["groupby"])
