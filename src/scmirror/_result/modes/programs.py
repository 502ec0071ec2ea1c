"""Gene programs, and their words."""

from typing import Any

import numpy as np

from ..._base.checks import listing
from ..._base.types import Array
from ..keys import Keys
from ..record import Evidence, Result
from .protocol import Side, on_flags

# Keeps the closing message to a few lines.
_MOST_NAMED = 6


class ProgramsMode:
    name = "programs"
    lists_higher_first = True
    no_fold_changes = "min_logfoldchange compares two groups, and a program has none. Leave it out."

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        return np.where(has_genes, "confirmed", "unsupported").tolist()

    def sentence(self, result: Result) -> str:
        if not (names := result.groups):
            return "Found no gene program."
        count, level = f"{len(names)} gene program{'s' * (len(names) > 1)}", f"at FDR {result.params['fdr']:g}"
        found = f"Found {count}, with genes selected {level}: {listing(names, _MOST_NAMED)}."
        return found + on_flags(result.outcome.summary)

    def warning(self, result: Result) -> str:
        return ""

    def groups(self, result: Result) -> dict[str, Side]:
        return {group: Side(index) for index, group in enumerate(result.groups)}

    marker_sides = groups

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        return "rising", "falling"

    def title(self, group: str, reference: str) -> str:
        return f"Program {group}"

    def label_column(self, result: Result, keys: Keys) -> str | None:
        return None
