"""Selects the genes at a level, and fills in the summary."""

from collections.abc import Callable
from dataclasses import replace
from hashlib import sha1
from typing import Any

import numpy as np
import pandas as pd

from .._association import TESTS
from .._base.types import Array
from ..stats._ladder import Pool, ladder
from ..stats._mirror import Tails
from ..stats._select import Selection, selection
from .modes import mode_of
from .record import Evidence, Outcome, Result, text_column

# Set on real cells in small groups. Very sparse genes miss such a group in both halves, and so agree on a tiny z;
# thousands of them can outvote the tail.
_LEAST_THRESHOLD = 2.0
# By judgement: a gene seen in this share of either side is expressed, and the guard assumes that most such are null.
_EXPRESSED, _MOST_GENES_DIFFER = 0.1, 0.5
# What float32 keeps of a level.
_LEVEL_DIGITS = 7
# A longer note goes unread.
_MOST_SENTENCES = 2
_FEW_MARKERS, _SHORT_LIST = "Few markers", "A short list"


def select_genes(evidence: Evidence, params: dict[str, Any]) -> Result:
    """All that follows from the evidence and the level: the genes, the verdicts and the notes."""
    table, mode = evidence.comparisons, mode_of(params)
    objections = [mode.objection(evidence, params, index) for index in range(len(table))]
    selections, qvalues = _select_all(evidence, params)
    for index in np.flatnonzero([bool(each) for each in objections]):
        nothing = np.zeros_like(selections[index].selected)
        selections[index], qvalues[index] = replace(selections[index], selected=nothing, few_markers=False), 1
    selected = np.array([each.selected for each in selections])
    on_selection = [_note(evidence, params, index, each, objections[index]) for index, each in enumerate(selections)]
    notes = _notes(on_selection, [str(each).split("\n") for each in table["remark"]], params["remarks"].splitlines())
    verdicts = mode.verdicts(evidence, _differ(evidence, params, selected, objections))
    summary = pd.DataFrame(
        {
            "group": text_column(table["group"].tolist()),
            "reference": text_column(table["reference"].tolist()),
            "n_cells": table["n_cells"].to_numpy(),
            "n_selected": selected.sum(1),
            "agreement": table["agreement"].to_numpy(),
            "verdict": text_column(verdicts),
            "verdict_pvalue": table["gap_pvalue"].to_numpy(),
            "note": text_column(notes),
            "closest": text_column(list(table.get("closest", [""] * len(table)))),
        }
    )
    if "reason" in table:
        reasons = np.where(table["with_genes"].astype(str) == verdicts, table["reason"], table["reason_without_genes"])
        summary["reason"] = text_column(reasons.tolist())
        summary = summary.assign(**{name: table[name].array for name in ("stability", "tested_as", "n_batches")})
    outcome = Outcome(
        summary=summary,
        selected_genes=evidence.genes[selected.any(0)],
        selected=selected,
        inclusion_rate=np.array([each.inclusion_rate for each in selections], np.float32),
        times_chosen=np.array([each.times_chosen for each in selections], np.min_scalar_type(evidence.usable.shape[1])),
        thresholds=np.array([each.thresholds for each in selections]),
        qvalue=qvalues,
    )
    return Result(params, evidence, outcome)


def select(mirrors: Array, params: dict[str, Any]) -> Selection:
    """One comparison by itself, at one level."""
    return selection(mirrors, params["fdr"], params["rule"], params["inclusion"], _floor(params))


def select_together(
    all_mirrors: Callable[[int], Array], levels: list[Array], params: dict[str, Any]
) -> list[tuple[Array, Array]]:
    """For each of several comparisons the selection, short lists included, and the q-values among its `levels`."""
    tails = [[Tails.of(each, _floor(params)) for each in all_mirrors(index)] for index in range(len(levels))]
    pool, rule = Pool.of(tails) if len(tails) > 1 else None, (params["fdr"], params["rule"], params["inclusion"])
    found = (
        ladder(all_mirrors(index), own, *rule, nested=True, pool=pool, others=levels[index])
        for index, own in enumerate(tails)
    )
    return [(chosen.selected, qvalues.astype(np.float32)) for chosen, qvalues in found]


def qvalues_of(result: Result, comparison: int) -> Array:
    """They are stored in single precision. The levels have few digits, so rounding gives them back exactly."""
    stored, fdr = result.outcome.qvalue[comparison], result.params["fdr"]
    return np.where(stored == np.float32(fdr), fdr, np.round(stored.astype(np.float64), _LEVEL_DIGITS))


def _select_all(evidence: Evidence, params: dict[str, Any]) -> tuple[list[Selection], Array]:
    least, stable = params["min_logfoldchange"], params["rule"] == "stable" and params.get("nested_levels", True)
    # The pieces of one type share a comparison, which counts once.
    first: dict[bytes, int] = {}
    originals = [
        first.setdefault(sha1(np.ascontiguousarray(values).data).digest() + usable.tobytes(), index)
        for index, (values, usable) in enumerate(zip(evidence.statistics, evidence.usable, strict=True))
    ]
    tails = {
        index: [Tails.of(each, _floor(params)) for each in evidence.mirrors(index, least)] for index in first.values()
    }
    # A question names the comparisons that may share a threshold, and gives those that repeat each other one name.
    names = evidence.comparisons.get("pool", [""] * len(originals))
    counted = list(
        {name: tails[originals[i]] for i, name in enumerate(names) if name and evidence.usable[i].all(1).any()}.values()
    )
    pool = Pool.of(counted) if stable and len(counted) > 1 else None
    levels = params["fdr"], params["rule"], params["inclusion"]
    found = {
        index: ladder(evidence.mirrors(index, least), own, *levels, nested=stable, pool=pool)
        for index, own in tails.items()
    }
    return [found[index][0] for index in originals], np.array([found[index][1] for index in originals], np.float32)


def _differ(evidence: Evidence, params: dict[str, Any], selected: Array, objections: list[str]) -> Array:
    """Whether any genes differ. The verdict is about the groups, so the size of the changes plays no part."""
    differ = np.asarray(selected.any(1))
    for index in np.flatnonzero(~differ).tolist() if params["min_logfoldchange"] else ():
        differ[index] = not objections[index] and select(evidence.mirrors(index, 0), params).selected.any()
    return differ


def _floor(params: dict[str, Any]) -> float:
    return _LEAST_THRESHOLD if params["rule"] == "stable" and params["test"] in TESTS else 0


def _note(evidence: Evidence, params: dict[str, Any], index: int, chosen: Selection, objection: str) -> str:
    n_splits, least = len(chosen.thresholds), int(np.ceil(1 / params["fdr"] - 1e-9))
    if chosen.few_markers:
        return f"{_FEW_MARKERS}: fewer than {least} genes, chosen by a heuristic for which the FDR is not guaranteed."
    if chosen.shared and chosen.selected.any():
        return f"{_SHORT_LIST}: the FDR is controlled across all clusters, not for this cluster alone."
    if chosen.selected.any():
        # Against all other cells that holds for most clusters of any tissue, so there the manual says it.
        if (
            len(evidence.comparisons) == 1
            and params["values"] != "continuous"
            and _most_genes_differ(evidence, index, chosen.selected)
        ):
            anchor = "the typical gene" if params["size_factors"] == "robust" else "the size factors"
            return f"Most expressed genes differ, so signs are relative to {anchor}."
        return ""
    if 2 * evidence.usable[index].all(1).sum() <= n_splits:
        return ""  # the remark says why
    n_empty = int(np.isinf(chosen.thresholds).sum())
    if 2 * n_empty >= n_splits and (change := params["min_logfoldchange"]):
        return f"In {n_empty} of {n_splits} splits the halves agreed on no genes with a log2 change over {change:g}."
    if 2 * n_empty >= n_splits:
        return f"In {n_empty} of {n_splits} splits the halves agreed on no list of genes, which takes {least} or more."
    return objection or "The splits chose different genes, and none in more than half of them."


def _notes(on_selection: list[str], remarks: list[list[str]], on_run: list[str]) -> list[str]:
    """A row's most important sentences come first. A remark on the whole run stands in one row."""
    rows = [
        sorted(filter(None, (own, *others)), key=_urgency) for own, others in zip(on_selection, remarks, strict=True)
    ]
    for remark in on_run:
        row = next((row for row in rows if len(row) < _MOST_SENTENCES), rows[0])
        row.insert(min(len(row), _MOST_SENTENCES - 1), remark)
    return [" ".join(row[:_MOST_SENTENCES]) for row in rows]


def _urgency(sentence: str) -> int:
    """A caveat on the FDR is the first sentence, which nothing displaces."""
    return 0 if sentence.startswith((_FEW_MARKERS, _SHORT_LIST)) else 1 if sentence.startswith("Borderline") else 2


def _most_genes_differ(evidence: Evidence, index: int, selected: Array) -> bool:
    expressed = np.fmax(evidence.pct_group[index], evidence.pct_reference[index]) >= _EXPRESSED
    return bool((selected & expressed).sum() > _MOST_GENES_DIFFER * expressed.sum() > 0)
