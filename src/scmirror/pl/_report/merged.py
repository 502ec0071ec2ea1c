"""The genes of clusters that were tested as one.

Each part stores the statistics of the whole, but its own fold changes and shares of cells. A row must not mix the
two, so the figures of the whole are worked out here from what is stored.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..._result.modes.protocol import Side
from ..._result.view import View
from .._kind import is_against_rest
from .._types import genes_of_state, in_blocks
from .verdicts import Row

_OF_ONE_PART = ["batches_tested", "batches_agree"]


@dataclass(frozen=True)
class Tested:
    """The clusters on each side of a test."""

    group: tuple[str, ...]
    reference: tuple[str, ...]
    """Empty for all other cells."""
    may_reach_further: bool = False
    """The reference is an unconfirmed neighbour, which the halves may have found only together with others."""

    @property
    def is_as_labelled(self) -> bool:
        return len(self.group) == 1 and len(self.reference) <= 1 and not self.may_reach_further


def sides_tested(view: View, rows: list[Row]) -> list[Tested]:
    clusters, is_noted = view.result.evidence.clusters, "tested_as" in view.result.outcome.summary
    # Before it was noted, clusters with a map were tested as one against the rest, if there was a rest.
    if clusters is None or not (is_noted or (is_against_rest(view) and clusters["merged"].nunique() > 1)):
        return [Tested((row.group,), () if is_against_rest(view) else (row.reference,)) for row in rows]
    states = [tuple(parts) for _, parts in clusters.groupby("merged")["group"]]
    state_of = {name: state for state in states for name in state}
    undecided = set(clusters["group"][clusters["verdict"] == "undecided"])
    to_nearest = view.result.params["reference"] == "nearest"

    def tested(row: Row) -> Tested:
        own = (row.group,) if row.stored.get("tested_as") == row.group else state_of[row.group]
        if is_against_rest(view):
            return Tested(own, ())
        theirs = (row.reference,) if row.reference in state_of[row.group] else state_of[row.reference]
        return Tested(own, theirs, to_nearest and row.reference in undecided and row.stored["n_selected"] > 0)

    return [tested(row) for row in rows]


def merged_genes(view: View, tested: Tested, parts: list[Row]) -> pd.DataFrame:
    """The table of the whole, in the same order as in the tree. The largest of the `parts` is first."""
    comparison = parts[0].index
    of_parts = [view.table(Side(row.index)).sort_index() for row in parts]
    genes = of_parts[0].drop(columns=_OF_ONE_PART, errors="ignore")
    # Each part's list is that of the whole, less any genes that go the other way in that part alone.
    for flag in {"selected", "specific"} & set(genes):
        genes[flag] = np.any([each[flag] for each in of_parts], axis=0)
    genes["qvalue"] = np.min([each["qvalue"] for each in of_parts], axis=0)
    genes["logfoldchanges"] = _change_in_halves(view, comparison)
    genes["pct_group"], genes["pct_reference"] = _shares(view, tested, parts[0])
    return in_blocks(genes.loc[genes_of_state(view, Side(comparison)).index])


def _change_in_halves(view: View, comparison: int) -> Array | float:
    """The mean log2 fold change between the halves' own clusters. Only tests of counts store it."""
    evidence = view.result.evidence
    usable = evidence.usable[comparison].all(1)
    if evidence.half_changes is None or not usable.any():
        return np.nan
    return evidence.half_changes[comparison, usable].mean((0, 1), dtype=np.float64)


def _shares(view: View, tested: Tested, part: Row) -> tuple[Array | float, Array | float]:
    """Of the cells on each side that have the gene. A side's are NaN if a cluster of it was left out of `groups`."""
    result, evidence = view.result, view.result.evidence
    sizes = view.cluster_map()[0].set_index("group")["n_cells"]
    stored = {} if is_against_rest(view) else dict(zip(result.references, evidence.pct_reference, strict=True))
    stored |= dict(zip(result.groups, evidence.pct_group, strict=True))

    def n_seen(names: tuple[str, ...]) -> Array | float:
        return sum(sizes[name] * np.asarray(stored.get(name, np.nan), np.float64) for name in names)

    n_group = sizes[list(tested.group)].sum()
    in_group = n_seen(tested.group) / n_group
    if tested.reference:
        in_reference = n_seen(tested.reference) / sizes[list(tested.reference)].sum()
        return in_group, np.nan if tested.may_reach_further else in_reference
    in_all_cells = n_seen((part.group,)) + (sizes.sum() - part.n_cells) * evidence.pct_reference[part.index]
    return in_group, np.clip((in_all_cells - n_seen(tested.group)) / (sizes.sum() - n_group), 0, 1)
