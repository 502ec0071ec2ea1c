"""Selects the genes at a level, and fills in the summary."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from .._association import TESTS
from .._base.mapping import Mapper, in_turn
from .._base.types import Array
from ..stats._directions import EITHER, HIGHER, LOWER, OFF_CENTRE, SYMMETRIC, Directed, GeneLists, directed
from ..stats._ladder import LEVELS, Pool, ladder
from ..stats._mirror import Tails
from .joined import type_names
from .modes import mode_of
from .modes.programs import ProgramsMode
from .notes import notes
from .record import Evidence, Outcome, Result, text_column
from .specific import select_specific

# Set on real cells in small groups. Very sparse genes miss such a group in both halves, and so agree on a tiny z;
# thousands of them can outvote the tail.
LEAST_THRESHOLD = 2.0
# With the cells' totals rising too, other genes seem to fall. So only a program's rising genes can be listed.
PROGRAM_WEIGHTS = {HIGHER: SYMMETRIC}
# So much of the mirror statistics is kept between two rounds. Those of further comparisons are worked out twice.
_KEPT_BYTES = 2**25
# What float32 keeps of a level.
_LEVEL_DIGITS = 7
# The columns of `comparisons` that the summary repeats, where a question has them.
_REPEATED = ("reason", "stability", "tested_as", "n_batches", "split", "median_counts", "pct_mito", "flag")
_OF_LEVELS = ("n_clusters", "n_states", "type")


def select_levels(
    evidence: Evidence, levels: Mapping[str, Evidence], params: dict[str, Any], each_of: Mapper = in_turn
) -> Result:
    """`select_genes` for a run's comparisons, and for each of its other levels by itself."""
    others = {name: select_genes(each, params | {"remarks": ""}, each_of) for name, each in levels.items()}
    return replace(select_genes(evidence, params, each_of), levels=others)


def select_genes(evidence: Evidence, params: dict[str, Any], each_of: Mapper = in_turn) -> Result:
    """All that follows from the evidence and the level: the genes, the verdicts and the notes."""
    mode, everything = mode_of(params), range(len(evidence.comparisons))
    objections = [mode.objection(evidence, params, index) for index in everything]
    found = _select_all(evidence, params, each_of)
    lists = [_emptied(own) if why else own for own, why in zip(found, objections, strict=True)]
    n_genes, n_splits = len(evidence.genes), evidence.usable.shape[1]

    def stacked(rows: list[Array], kind: DTypeLike, width: int = n_genes) -> Array:
        """There may be no comparison at all, as when no program is found."""
        return np.array(rows, kind).reshape(len(rows), width)

    selected = stacked([each.selected for each in lists], bool)
    specific = select_specific(evidence, params, selected, LEAST_THRESHOLD)
    verdicts = mode.verdicts(evidence, _differ(evidence, params, selected, objections))
    summary = _summary(evidence.comparisons, selected, verdicts, notes(evidence, params, lists, objections))
    if evidence.clusters is not None and "type" in evidence.clusters:
        summary["type"] = text_column(list(map(type_names(evidence.clusters).__getitem__, summary["group"])))
    if mode.name == ProgramsMode.name and not len(summary):
        summary["flag"] = text_column([])
    by_direction = EITHER not in _weights(evidence, params)
    outcome = Outcome(
        summary=summary if specific is None else summary.assign(n_specific=specific.sum(1)),
        selected_genes=evidence.genes[selected.any(0)],
        selected=selected,
        inclusion_rate=stacked([each.inclusion_rate for each in lists], np.float32),
        times_chosen=stacked([each.times_chosen for each in lists], np.min_scalar_type(n_splits)),
        thresholds=stacked([each.thresholds(HIGHER) for each in lists], float, n_splits),
        qvalue=stacked([each.qvalues for each in lists], np.float32),
        lower_thresholds=stacked([each.thresholds(LOWER) for each in lists], float, n_splits) if by_direction else None,
        specific=specific,
    )
    return Result(params, evidence, outcome)


def select_lists(
    comparison: Callable[[int], Directed],
    levels: Sequence[Array],
    pooled: Sequence[int],
    weights: dict[int, float],
    params: dict[str, Any],
    each_of: Mapper = in_turn,
) -> list[GeneLists]:
    """For each of several comparisons the lists in the directions of `weights`, and the q-values among its `levels`.

    Short lists may share a threshold, which is taken over the comparisons in `pooled`.
    """
    everything, rule = range(len(levels)), (params["fdr"], params["rule"], params["inclusion"])
    floor = LEAST_THRESHOLD if params["rule"] == "stable" and params["test"] in TESTS else 0
    nested = params["rule"] == "stable" and params.get("nested_levels", True)
    kept = dict[int, Directed]()

    def tails_of(index: int) -> dict[int, Tails]:
        own = comparison(index)
        if (index + 1) * own.mirrors.nbytes <= _KEPT_BYTES:
            kept[index] = own
        return _tails(own, weights, floor)

    tails = each_of(tails_of, everything)
    pools = {
        way: Pool.of([tails[index][way] for index in pooled], 1 if way == EITHER else SYMMETRIC / weights[way])
        if nested and len(pooled) > 1
        else None
        for way in weights
    }

    def lists(index: int) -> GeneLists:
        own = kept.pop(index, None) or comparison(index)
        found = {
            way: ladder(
                own.towards(way), tails[index][way], *rule, nested=nested, pool=pools[way], others=levels[index]
            )
            for way in weights
        }
        qvalues = np.min([qvalues for _, qvalues in found.values()], axis=0)
        return GeneLists({way: chosen for way, (chosen, _) in found.items()}, qvalues.astype(np.float32))

    return each_of(lists, everything)


def qvalues_of(result: Result, comparison: int) -> Array:
    """They are stored in single precision. The levels have few digits, so rounding gives them back exactly."""
    stored, fdr = result.outcome.qvalue[comparison], result.params["fdr"]
    return np.where(stored == np.float32(fdr), fdr, np.round(stored.astype(np.float64), _LEVEL_DIGITS))


def directed_mirrors(evidence: Evidence, params: dict[str, Any], comparison: int) -> Directed:
    least, both = params["min_logfoldchange"], evidence.usable[comparison].all(1)
    statistics = evidence.statistics[comparison, ..., 0].astype(np.float32) * both[:, None, None]
    if evidence.label_directions is not None and evidence.statistics.shape[-1] == 1:
        found = directed(evidence.mirrors(comparison, least), statistics, has_sided_tails=least > 0)
        return found.only(evidence.label_directions[comparison])
    barred = _against_the_labels(evidence, comparison) if params["groupby"] is not None else None
    return directed(evidence.mirrors(comparison, least), statistics, barred, has_sided_tails=least > 0)


def _select_all(evidence: Evidence, params: dict[str, Any], each_of: Mapper = in_turn) -> list[GeneLists]:
    table = evidence.comparisons
    # A question names the comparisons that may share a threshold, and gives those that repeat each other one name.
    names, by_size = list(table.get("pool", [""] * len(table))), np.argsort(table["n_cells"].to_numpy(), kind="stable")
    pooled = {names[index]: index for index in by_size.tolist() if names[index] and evidence.usable[index].all(1).any()}
    weights = _weights(evidence, params)
    return select_lists(
        partial(directed_mirrors, evidence, params),
        [LEVELS] * len(table),
        list(pooled.values()),
        weights,
        params,
        each_of,
    )


def _tails(comparison: Directed, weights: dict[int, float], floor: float) -> dict[int, Tails]:
    """For each direction. A block of correlated null genes falls on one side, and would pass more easily
    under a lighter weight. So then the list of all genes must hold the level too."""
    is_lighter = min(weights.values()) < 1
    of_all = Tails.of(comparison.mirrors, floor, in_gaps=True) if is_lighter else None
    return {
        way: Tails.of(comparison.towards(way), floor, weight, of_all, in_gaps=way != EITHER)
        for way, weight in weights.items()
    }


def _weights(evidence: Evidence, params: dict[str, Any]) -> dict[int, float]:
    """The directions that get a list, each with the weight of its negative tail."""
    if params["mode"] == ProgramsMode.name:
        return PROGRAM_WEIGHTS
    has_direction = evidence.statistics.shape[-1] == 1
    if params["rule"] == "original" or not has_direction or not params.get("by_direction", True):
        return {EITHER: 1}
    groups = evidence.comparisons if "n_clusters" in evidence.comparisons else evidence.clusters
    against_many = params["reference"] == "rest" and groups is not None and len(groups) > 2
    weight = 1 if params["min_logfoldchange"] else OFF_CENTRE if against_many else SYMMETRIC
    return {HIGHER: weight, LOWER: weight}


def _against_the_labels(evidence: Evidence, comparison: int) -> Array | None:
    """For each gene, the direction opposite to what the user's labels show by both measures; or 0.

    A half tests its own cluster, which can be a part of the user's, or more than it.
    """
    if evidence.marker_scores is None:
        return None
    by_logs, by_counts = np.sign(evidence.marker_scores[comparison]), np.sign(evidence.logfoldchanges[comparison])
    return np.where(by_counts == -by_logs, 0, -by_logs)


def _emptied(lists: GeneLists) -> GeneLists:
    nothing = np.zeros(len(lists.qvalues), bool)
    emptied = {way: replace(each, selected=nothing, few_markers=False) for way, each in lists.by_direction.items()}
    return GeneLists(emptied, np.ones_like(lists.qvalues))


def _differ(evidence: Evidence, params: dict[str, Any], selected: Array, objections: list[str]) -> Array:
    """Whether any genes differ. The verdict is about the groups, so the size of the changes plays no part."""
    differ = np.asarray(selected.any(1))
    if not params["min_logfoldchange"] or differ.all() or "verdict" in evidence.comparisons:
        return differ
    of_any_size = _select_all(evidence, params | {"min_logfoldchange": 0.0})
    return differ | [each.selected.any() and not why for each, why in zip(of_any_size, objections, strict=True)]


def _summary(table: pd.DataFrame, selected: Array, verdicts: list[str], sentences: list[str]) -> pd.DataFrame:
    summary = pd.DataFrame(
        {
            "group": text_column(table["group"].tolist()),
            "reference": text_column(table["reference"].tolist()),
            "n_cells": table["n_cells"].to_numpy(),
            "n_selected": selected.sum(1),
            "agreement": table["agreement"].to_numpy(),
            "verdict": text_column(verdicts),
            "verdict_pvalue": table["gap_pvalue"].to_numpy(),
            "note": text_column(sentences),
            "closest": text_column(list(table.get("closest", [""] * len(table)))),
        }
    )
    if "reason_without_genes" in table:
        reasons = np.where(table["with_genes"].astype(str) == verdicts, table["reason"], table["reason_without_genes"])
        summary["reason"] = text_column(reasons.tolist())
    return summary.assign(
        **{name: table[name].array for name in (*_REPEATED, *_OF_LEVELS) if name in table and name not in summary}
    )
