"""Selects the genes at a level, and words the verdicts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._association import TESTS
from .._log import info, warn
from .._types import Array
from ..stats._select import Selection, selection
from .reading import Reading
from .record import Evidence, Outcome, Result, text_column

# Set on real cells in small groups. Very sparse genes miss such a group in both halves, and so agree on a tiny z;
# thousands of them can outvote the tail.
_LEAST_THRESHOLD = 2.0
# By judgement: a gene seen in this share of either side is expressed, and the guard assumes that most such are null.
_EXPRESSED, _MOST_GENES_DIFFER = 0.1, 0.5


def decide(evidence: Evidence, params: dict[str, Any], reading: Reading) -> Result:
    table = evidence.comparisons
    objections = [reading.objection(evidence, params, index) for index in range(len(table))]
    selections = [select(evidence.mirrors(index), params) for index in range(len(table))]
    selections = [
        replace(each, selected=np.zeros_like(each.selected), few_markers=False) if objection else each
        for each, objection in zip(selections, objections, strict=True)
    ]
    selected = np.array([each.selected for each in selections])
    notes = [
        " ".join(
            filter(None, [_note(evidence, params, index, each, objections[index]), str(table["remark"].iloc[index])])
        )
        for index, each in enumerate(selections)
    ]
    summary = pd.DataFrame(
        {
            "group": text_column(table["group"].tolist()),
            "reference": text_column(table["reference"].tolist()),
            "n_cells": table["n_cells"].to_numpy(),
            "n_selected": selected.sum(1),
            "agreement": table["agreement"].to_numpy(),
            "verdict": text_column(reading.verdicts(evidence, selected.any(1))),
            "verdict_pvalue": table["gap_pvalue"].to_numpy(),
            "note": text_column(notes),
        }
    )
    outcome = Outcome(
        summary=summary,
        selected_genes=evidence.genes[selected.any(0)],
        selected=selected,
        inclusion_rate=np.array([each.inclusion_rate for each in selections], np.float32),
        times_chosen=np.array([each.times_chosen for each in selections], np.min_scalar_type(evidence.usable.shape[1])),
        thresholds=np.array([each.thresholds for each in selections]),
    )
    return Result(params, evidence, outcome)


def select(mirrors: Array, params: dict[str, Any]) -> Selection:
    floor = _LEAST_THRESHOLD if params["rule"] == "stable" and params["test"] in TESTS else 0
    return selection(mirrors, params["fdr"], params["rule"], params["inclusion"], floor)


def _note(evidence: Evidence, params: dict[str, Any], index: int, chosen: Selection, objection: str) -> str:
    n_splits, least = len(chosen.thresholds), int(np.ceil(1 / params["fdr"] - 1e-9))
    if chosen.few_markers:
        return f"Few markers: fewer than {least} genes, chosen by a heuristic for which the level is not guaranteed."
    if chosen.selected.any():
        if params["values"] != "continuous" and _most_genes_differ(evidence, index, chosen.selected):
            anchor = "the typical gene" if params["size_factors"] == "robust" else "the size factors"
            return f"Most expressed genes differ, so signs are relative to {anchor}."
        return ""
    if 2 * evidence.usable[index].all(1).sum() <= n_splits:
        return ""  # the remark says why
    n_empty = int(np.isinf(chosen.thresholds).sum())
    if 2 * n_empty >= n_splits:
        return f"In {n_empty} of {n_splits} splits the halves agreed on no list of genes, which takes {least} or more."
    return objection or "The splits chose different genes, and none in more than half of them."


def _most_genes_differ(evidence: Evidence, index: int, selected: Array) -> bool:
    expressed = np.fmax(evidence.pct_group[index], evidence.pct_reference[index]) >= _EXPRESSED
    return bool((selected & expressed).sum() > _MOST_GENES_DIFFER * expressed.sum() > 0)


def announce(result: Result, reading: Reading) -> None:
    if warning := reading.warning(result):
        warn(warning)
    info(reading.sentence(result))
