"""Selects the genes at a level, and words the verdicts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._association import TESTS
from .._checks import listing
from .._log import info, warn
from .._types import Array
from ..stats._select import Selection, selection
from .record import Evidence, Outcome, Result, text_column

VERDICT_LEVEL = 0.01
# Very sparse genes miss a small group in both halves, and so agree on a tiny z. Thousands can outvote the tail.
_LEAST_THRESHOLD = 2.0
# Unrelated axes can share one block of correlated genes, and then agree on that block.
_LEAST_AGREEMENT = 1 / 3
_EXPRESSED = 0.1
_MOST_GENES_DIFFER = 0.5


def decide(evidence: Evidence, params: dict[str, Any]) -> Result:
    table = evidence.comparisons
    floor = _LEAST_THRESHOLD if params["rule"] == "stable" and params["test"] in TESTS else 0
    selections = [
        selection(evidence.mirrors(index), params["fdr"], params["rule"], params["inclusion"], floor)
        for index in range(len(table))
    ]
    if _axes_differ(evidence, params):
        selections = [replace(each, selected=np.zeros_like(each.selected), few_markers=False) for each in selections]
    selected = np.array([each.selected for each in selections])
    verdicts = np.where(table["gap_pvalue"] <= VERDICT_LEVEL, "distinct", "gradient")
    notes = [
        " ".join(filter(None, [_note(evidence, params, index, each), str(table["remark"].iloc[index])]))
        for index, each in enumerate(selections)
    ]
    summary = pd.DataFrame(
        {
            "group": text_column(table["group"].tolist()),
            "reference": text_column(table["reference"].tolist()),
            "n_cells": table["n_cells"].to_numpy(),
            "n_selected": selected.sum(1),
            "agreement": table["agreement"].to_numpy(),
            "verdict": text_column(np.where(selected.any(1), verdicts, "unsupported").tolist()),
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


def _axes_differ(evidence: Evidence, params: dict[str, Any]) -> bool:
    # Agreement is measured in our PCs, where a user's own pseudotime need not show.
    built_in = params["mode"] == "pseudotime" and not (evidence.methods == "callable").any()
    return built_in and params["rule"] == "stable" and evidence.comparisons["agreement"].iloc[0] < _LEAST_AGREEMENT


def _note(evidence: Evidence, params: dict[str, Any], index: int, chosen: Selection) -> str:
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
    if _axes_differ(evidence, params):
        return "The halves share some genes, but too little of an axis to select them."
    return "The splits chose different genes, and none in more than half of them."


def _most_genes_differ(evidence: Evidence, index: int, selected: Array) -> bool:
    expressed = np.fmax(evidence.pct_group[index], evidence.pct_reference[index]) >= _EXPRESSED
    return bool((selected & expressed).sum() > _MOST_GENES_DIFFER * expressed.sum() > 0)


def sentence(result: Result) -> str:
    """The verdict in plain words."""
    summary, level = result.outcome.summary, f"at FDR {result.params['fdr']:g}"
    if result.mode == "groupby":
        counts = ", ".join(
            f"{(summary['verdict'] == name).sum()} {name}" for name in ("distinct", "gradient", "unsupported")
        )
        return f"Of {len(summary)} comparisons: {counts}, with genes selected {level} within each."
    verdict, n_genes = summary["verdict"].iloc[0], summary["n_selected"].iloc[0]
    if result.mode == "pseudotime":
        return {
            "unsupported": f"The pseudotime is unsupported: the halves agree on no gene along it {level}.",
            "gradient": f"The pseudotime is a gradient that both halves find, "
            f"and {n_genes} genes change along it {level}.",
            "distinct": f"{n_genes} genes change along the pseudotime {level}, but it has a gap: "
            "the cells form distinct groups.",
        }[verdict]
    return {
        "unsupported": f"The two groups are unsupported: the halves agree on no gene {level}.",
        "gradient": f"The two groups are a gradient: {n_genes} genes differ {level}, but no gap shows between the "
        "groups, so the genes are not evidence of two cell types.",
        "distinct": f"The two groups are distinct, and {n_genes} genes differ between them {level}.",
    }[verdict]


def announce(result: Result) -> None:
    summary = result.outcome.summary
    gradients = summary["group"][summary["verdict"] == "gradient"]
    if result.mode == "two groups" and len(gradients):
        warn(sentence(result))
    elif result.mode == "groupby" and len(gradients):
        warn(
            f"Verdict 'gradient' for {listing(gradients)}: genes differ, but no gap from the reference shows, "
            "so they are not evidence of a separate cell type."
        )
    info(sentence(result))
