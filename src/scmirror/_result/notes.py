"""The summary's `note`: what the selection has to say of each comparison, and the question's own remarks."""

import json
from functools import partial
from typing import Any

import numpy as np

from .._base.types import Array
from ..stats._directions import EITHER, HIGHER, LOWER, GeneLists
from .record import Evidence

# By judgement: a gene seen in this share of either side is expressed, and the guard assumes that most such are null.
_EXPRESSED, _MOST_GENES_DIFFER = 0.1, 0.5
# A longer note goes unread.
_MOST_SENTENCES = 2
# The options without which the call that splits a cluster would see other data.
_KEPT = ("batch_key", "covariates", "split_by", "layer")
_GENES = {HIGHER: "higher genes", LOWER: "lower genes", EITHER: "genes"}


def notes(evidence: Evidence, params: dict[str, Any], lists: list[GeneLists], objections: list[str]) -> list[str]:
    """A caveat on the FDR is a row's first sentence, which nothing displaces. A remark on the run stands in one row."""
    rows = []
    for index, (own, remarks) in enumerate(zip(lists, evidence.comparisons["remark"], strict=True)):
        others = [_on_selection(evidence, params, index, own, objections[index]), *str(remarks).split("\n")]
        if evidence.comparisons.iloc[index].get("flag"):  # its remark comes first, and says more than all else
            others = others[1:]
        else:
            others.sort(key=lambda each: not each.startswith("Borderline"))
            others.insert(0, _on_split(evidence, params, index))
        rows.append([each for each in (_caveat(own), *others) if each])
    for remark in params["remarks"].splitlines() if rows else ():
        row = next((row for row in rows if len(row) < _MOST_SENTENCES), rows[0])
        row.insert(min(len(row), _MOST_SENTENCES - 1), remark)
    return [" ".join(row[:_MOST_SENTENCES]) for row in rows]


def _caveat(lists: GeneLists) -> str:
    def named(directions: list[int]) -> str:
        return _GENES[directions[0] if len(directions) == 1 else EITHER]

    few = [way for way, each in lists.by_direction.items() if each.few_markers]
    short = [way for way, each in lists.by_direction.items() if each.shared and each.selected.any()]
    if few and short:
        return (
            f"Few markers: the FDR is not guaranteed for the {named(few)}, "
            "and for the others it is controlled only across all clusters."
        )
    if few:
        return f"Few markers: the list of {named(few)} is so short that its FDR is not guaranteed."
    if short:
        return f"A short list: the FDR of the {named(short)} is controlled across all clusters, not for this one alone."
    return ""


def _on_split(evidence: Evidence, params: dict[str, Any], index: int) -> str:
    """Only the cluster's name has the quotes that follow a renaming."""
    row = evidence.comparisons.iloc[index]
    if not row.get("split", False):
        return ""
    as_text = partial(json.dumps, ensure_ascii=False)
    kept = "".join(f", {name}={as_text(np.asarray(params[name]).tolist())}" for name in _KEPT if _is_set(params, name))
    call = f"scm.tl.find_clusters(adata, restrict_to=({as_text(params['groupby'])}, [{row['group']!r}]){kept})"
    return f"It contains more than one type, so subcluster it with {call}."


def _is_set(params: dict[str, Any], name: str) -> bool:
    return params.get(name) is not None and np.size(params[name]) > 0


def _on_selection(evidence: Evidence, params: dict[str, Any], index: int, lists: GeneLists, objection: str) -> str:
    if (selected := lists.selected).any():
        # Against all other cells that holds for most clusters of any tissue, so there the manual says it.
        applies = len(evidence.comparisons) == 1 and params["mode"] != "programs" and params["values"] != "continuous"
        if applies and _most_genes_differ(evidence, index, selected):
            anchor = "the typical gene" if params["size_factors"] == "robust" else "the size factors"
            return f"Most expressed genes differ, so higher and lower are relative to {anchor}."
        return ""
    n_splits = evidence.usable.shape[1]
    if 2 * evidence.usable[index].all(1).sum() <= n_splits:
        return ""  # the remark says why
    n_empty = int((np.isinf(lists.thresholds(HIGHER)) & np.isinf(lists.thresholds(LOWER))).sum())
    if 2 * n_empty >= n_splits and (change := params["min_logfoldchange"]):
        return f"No genes: {n_empty} of {n_splits} splits selected none with a log2 fold change over {change:g}."
    if 2 * n_empty >= n_splits:
        return f"No genes: in {n_empty} of {n_splits} splits, too few genes agreed between the two halves."
    return objection or "No genes: none was selected in more than half of the splits."


def _most_genes_differ(evidence: Evidence, index: int, selected: Array) -> bool:
    expressed = np.fmax(evidence.pct_group[index], evidence.pct_reference[index]) >= _EXPRESSED
    return bool((selected & expressed).sum() > _MOST_GENES_DIFFER * expressed.sum() > 0)
