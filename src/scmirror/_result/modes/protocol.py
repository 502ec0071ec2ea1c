"""What every mode offers, so that no table or plot has to ask which question ran."""

from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from ..._base.checks import listing
from ..._base.types import Array
from ..keys import Keys
from ..record import Evidence, Result

# Strict, as the gap's p-value is calibrated by measurement and not by proof.
VERDICT_LEVEL = 0.01


@dataclass(frozen=True)
class Side:
    """A comparison, seen from its group (sign 1) or from its reference (sign -1)."""

    comparison: int
    sign: int = 1


class Mode(Protocol):
    name: str
    """As in `params["mode"]`."""
    lists_higher_first: bool
    """Whether a comparison is about its group alone, so that genes that are lower there come last."""
    no_fold_changes: str
    """Why `min_logfoldchange` has no meaning here; mostly empty."""

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        """Why no gene may be selected, whatever the statistics say; mostly empty."""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]: ...

    def sentence(self, result: Result) -> str:
        """The verdict in plain words."""

    def warning(self, result: Result) -> str:
        """What the user must be told; mostly empty."""

    def groups(self, result: Result) -> dict[str, Side]:
        """What `group=` may name."""

    def marker_sides(self, result: Result) -> dict[str, Side]:
        """The keys of a marker list."""

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        """What to call genes with a positive and with a negative statistic."""

    def title(self, group: str, reference: str) -> str: ...

    def label_column(self, result: Result, keys: Keys) -> str | None:
        """The column of `obs` that holds the groups; None if the cells are ordered, not grouped."""


def by_gap(evidence: Evidence, has_genes: Array) -> list[str]:
    """The verdicts of comparisons that stand by themselves."""
    gaps = evidence.comparisons["gap_pvalue"].to_numpy() <= VERDICT_LEVEL
    return [
        ("distinct" if gap else "gradient") if genes else "unsupported"
        for gap, genes in zip(gaps, has_genes, strict=True)
    ]


def on_flags(table: pd.DataFrame) -> str:
    """A sentence for each flag in a table of groups, with a space before it."""
    flags = table["flag"].astype(str) if "flag" in table else pd.Series([], dtype=str)
    names = {flag: table["group"][flags == flag].astype(str).tolist() for flag in sorted(set(flags) - {""})}
    return "".join(f" Flagged as {flag}: {listing(own)}." for flag, own in names.items())
