"""The verdict on a path, and its words."""

from typing import Any

import numpy as np

from ..._base.types import Array
from ..keys import Keys
from ..record import CALLABLE, Evidence, Result
from .protocol import Side, by_gap

# Set on correlated noise, where unrelated axes can share one block of genes, and then agree on that block.
LEAST_AGREEMENT = 1 / 3
# Set on the same. Choosing among axes by the user's pseudotime lets noise reach 0.54, and a faint true path has 0.8.
LEAST_GUIDED_AGREEMENT = 0.65
NO_FOLD_CHANGE = "min_logfoldchange compares two groups, and a pseudotime has none. Leave it out, or use groupby."


class PathMode:
    name = "pseudotime"
    lists_higher_first = False
    no_fold_changes = NO_FOLD_CHANGE

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        # Agreement is measured in our PCs, where a callable's pseudotime need not show.
        applies = params["rule"] == "stable" and not (evidence.methods == CALLABLE).any()
        if applies and evidence.comparisons["agreement"].iloc[comparison] < LEAST_AGREEMENT:
            return "No genes: the pseudotimes of the two halves agree too little."
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        return by_gap(evidence, has_genes)

    def sentence(self, result: Result) -> str:
        row, level = result.outcome.summary.iloc[0], f"at FDR {result.params['fdr']:g}"
        return {
            "unsupported": f"The pseudotime is unsupported: no gene changes reproducibly along it {level}.",
            "gradient": f"The pseudotime is a reproducible gradient, "
            f"and {row['n_selected']} genes change along it {level}.",
            "distinct": f"{row['n_selected']} genes change along the pseudotime {level}. It has a gap, "
            "so the cells form distinct groups and not one continuous path.",
        }[row["verdict"]]

    def warning(self, result: Result) -> str:
        return ""

    def groups(self, result: Result) -> dict[str, Side]:
        return {group: Side(index) for index, group in enumerate(result.groups)}

    def marker_sides(self, result: Result) -> dict[str, Side]:
        return {"rising": Side(0), "falling": Side(0, -1)}

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        return "rising", "falling"

    def title(self, group: str, reference: str) -> str:
        return "Along the pseudotime"

    def label_column(self, result: Result, keys: Keys) -> str | None:
        return None


class GuidedMode(PathMode):
    name = "own pseudotime"

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        # Here the gate is what keeps the user's column from leaking, so it holds under either rule. A callable
        # never sees that column, unless lineages name its cells.
        applies = not (evidence.methods == CALLABLE).all() or params["lineages"] is not None
        if applies and evidence.comparisons["agreement"].iloc[comparison] < LEAST_GUIDED_AGREEMENT:
            return "No genes: the paths that the two halves found agree too little."
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        return np.where(evidence.comparisons["tested"], by_gap(evidence, has_genes), "undecided").tolist()

    def sentence(self, result: Result) -> str:
        counts = [
            f"{count} {f'between {group!r} and {reference!r}' if reference else f'along {group!r}'}"
            for group, reference, count in zip(
                result.groups, result.references, result.outcome.summary["n_selected"], strict=True
            )
        ]
        return f"Genes selected at FDR {result.params['fdr']:g}: {', '.join(counts)}."

    def marker_sides(self, result: Result) -> dict[str, Side]:
        if result.params["lineages"] is None:
            return super().marker_sides(result)
        sides = self.groups(result)
        for index, (group, reference) in enumerate(zip(result.groups, result.references, strict=True)):
            lower = (
                f"{group}, falling"
                if not reference
                else reference
                if len(sides) == 1
                else f"{reference}, against {group}"
            )
            sides.setdefault(lower, Side(index, -1))
        return sides

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        reference = result.references[comparison]
        return (result.groups[comparison], reference) if reference else super().side_names(result, comparison)

    def title(self, group: str, reference: str) -> str:
        if reference:
            return f"{group} vs {reference}, at equal times"
        return super().title(group, reference) if group == "pseudotime" else f"Along {group}"
