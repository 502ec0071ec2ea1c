"""The verdict on two groups, and its words."""

from typing import Any

from ..._base.types import Array
from ..keys import Keys
from ..record import Evidence, Result
from .protocol import Side, by_gap


class TwoGroupsMode:
    name = "two groups"
    lists_higher_first = False
    no_fold_changes = ""

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        return by_gap(evidence, has_genes)

    def sentence(self, result: Result) -> str:
        row, level = result.outcome.summary.iloc[0], f"at FDR {result.params['fdr']:g}"
        return {
            "unsupported": f"The two groups are unsupported: no gene differs reproducibly between them {level}.",
            "gradient": f"The two groups are a gradient: {row['n_selected']} genes differ {level}, but there is no "
            "gap between the groups. These genes are not evidence of two cell types.",
            "distinct": f"The two groups are distinct, and {row['n_selected']} genes differ between them {level}.",
        }[row["verdict"]]

    def warning(self, result: Result) -> str:
        return self.sentence(result) if result.outcome.summary["verdict"].iloc[0] == "gradient" else ""

    def groups(self, result: Result) -> dict[str, Side]:
        return {result.references[0]: Side(0, -1), result.groups[0]: Side(0)}

    marker_sides = groups

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        return result.groups[0], result.references[0]

    def title(self, group: str, reference: str) -> str:
        return f"Group {group} vs {reference}"

    def label_column(self, result: Result, keys: Keys) -> str | None:
        return keys.group
