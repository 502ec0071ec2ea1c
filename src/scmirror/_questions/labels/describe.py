"""Lays out the answer: a row for each comparison, with its verdict and its remarks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.types import Array
from ..._input.job import Job
from ..._result.answer import Answer, Comparison, Gap
from ..._result.joined import joined_labels
from ..._result.modes.labels import LabelsMode
from ..._result.record import CALLABLE
from .. import axis, common, quality
from . import wording
from .asked import Asked
from .decide import Verdict
from .describe_levels import describe_level
from .design import fair_numbers
from .evidence import Link
from .labelling import MIN_GROUP, NOBODY, REST, Labelling
from .levels import sets_of
from .neighbors import closest as closest_label
from .results import Results
from .stored_tables import stored_tables

_METHOD = "ward"


def describe(job: Job, results: Results) -> Answer:
    labelling, n_splits = results.labelling, len(results.measured.halves.splits)
    labels, batches = labelling.codes[job.rows], job.inputs.batches
    in_batches = fair_numbers(labels, np.zeros_like(labels) if batches is None else batches.codes[job.rows])
    comparisons, quality_warnings = [], []
    for index, (asked, pool) in enumerate(zip(results.asked, _pools(labelling, results.asked), strict=True)):
        closest = _closest(results, asked.label)
        on_quality = _on_quality(job, results, asked.label, closest)
        name, other = labelling.names[asked.label], labelling.name(closest)
        quality_warnings += [f"Cluster {name!r}, compared with {other!r}: {each}" for each in on_quality]
        comparisons.append(_comparison(job, results, index, closest, on_quality, in_batches, pool))

    methods = np.array([[CALLABLE if callable(each) else _METHOD for each in job.inputs.latents]] * n_splits, object)
    cells = pd.Categorical.from_codes(labelling.codes, pd.Index(labelling.names, dtype=object))
    in_order = cells.reorder_categories(pd.Index([labelling.names[each] for each in labelling.order], dtype=object))
    answer = Answer(
        mode=LabelsMode(),
        comparisons=comparisons,
        methods=methods,
        remarks=common.remarks_on_run(job, methods),
        params=_params(job, results),
        consensus={"types": joined_labels(in_order, dict(zip(labelling.names, results.type_names, strict=True)))},
        labels=cells,
        quality_warnings=quality_warnings,
        tables=stored_tables(results) | results.levels["clusters"].tables(job.data.n_genes),
    )
    others = [level for level in results.levels if level != "clusters"]
    return replace(answer, levels={level: describe_level(job, results, level, answer) for level in others})


def _params(job: Job, results: Results) -> dict[str, Any]:
    """What really ran, where that is not what the options say."""
    fits = results.measured.halves.all_fits
    params = {
        "n_pcs": max(fit.embeddings[0].plain.shape[1] for fit in fits),
        "n_splits": len(results.measured.halves.splits),
        "max_fit_cells": max(len(fit.sample) for fit in fits),
        "n_neighbors": None,
    }
    return params if any(map(callable, job.inputs.latents)) else params | {"latent": _METHOD}


def _comparison(
    job: Job, results: Results, index: int, closest: int, on_quality: list[str], in_batches: Array, pool: str
) -> Comparison:
    labelling, asked, cluster_map = results.labelling, results.asked[index], results.cluster_map
    label, statistics = asked.label, results.levels["clusters"].statistics[index]
    if asked.link is None:
        verdict = results.verdicts.clusters[label]
        remarks = _on_cluster(job, results, label, closest, in_batches)
    else:
        verdict = results.verdicts.asked[index]
        remarks = _on_pair(job, results, label, asked.link, verdict)
    remarks = [
        wording.on_stability(verdict, results.limits),
        *(remarks + on_quality if verdict.veto else on_quality + remarks),
    ]
    if flag := cluster_map.flags[label]:
        signs = results.signs[label]
        remarks = [wording.on_flag(flag, signs, [labelling.names[each] for each in signs.parents]), remarks[0]]
    is_open = verdict.word == "undecided" and verdict.stability >= results.limits.stable
    return Comparison(
        group=labelling.name(label),
        reference=labelling.name(asked.reference),
        n_cells=labelling.sizes[label],
        tested=verdict.word != "undecided",
        remarks=remarks,
        statistics=statistics,
        usable=axis.usable(statistics or [(None, None)] * len(results.measured.halves.splits)),
        gap=replace(_gap_seen_from(label, verdict.link), agreement=float(cluster_map.found.matches[label, 0])),
        effects=results.levels["clusters"].effects[index],
        columns={
            "closest": labelling.name(closest),
            "flag": flag,
            "verdict": verdict.word,
            "reason": verdict.reason,
            # That an open question stays open says nothing for the cluster.
            "stability": np.nan if is_open else verdict.stability,
            "runner_up": verdict.runner_up,
            "tested_as": _tested_as(results, asked),
            "n_batches": max(1, int((in_batches[label] > 0).sum())),
            "split": results.verdicts.split[label],
            **quality.of_cells(job, np.flatnonzero(labelling.codes == label)),
            "pool": pool,
            "specific_cluster": int(sets_of(cluster_map.merges.clusters, labelling.order)[:, label].argmax()),
        },
    )


def _pools(labelling: Labelling, all_asked: list[Asked]) -> list[str]:
    """Names for the comparisons that may share a threshold. The pieces of a merged cluster get one name."""
    if labelling.reference not in (None, REST):
        # With one reference for all, its noise would repeat in each.
        return [""] * len(all_asked)
    all_sides = [each.tested_sides for each in all_asked]
    keys = [b"" if sides is None else sides.tobytes() for sides in all_sides]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return [str(numbers[key]) for key in keys]


def _tested_as(results: Results, asked: Asked) -> str:
    own = asked.merged_sides == 1
    is_state = np.array_equal(own, results.cluster_map.merges.members(asked.label))
    return results.state_names[asked.label] if is_state else results.labelling.joined(own)


def _closest(results: Results, label: int) -> int:
    """Its closest relative in the tree. Within its type, the neighbour that its verdict turns on goes first."""
    cluster_map, link = results.cluster_map, results.verdicts.clusters[label].link
    other = label if link is None else link.other_end(label)
    if other != label and cluster_map.types[other] == cluster_map.types[label] and not cluster_map.flags[other]:
        return other
    found = closest_label(results.measured, cluster_map, np.arange(len(cluster_map.sizes)) == label)
    return NOBODY if found is None else found


def _on_cluster(job: Job, results: Results, label: int, closest: int, in_batches: Array) -> list[str]:
    labelling, verdict, batches = results.labelling, results.verdicts.clusters[label], job.inputs.batches
    members = results.cluster_map.merges.members(label)
    mates = [labelling.names[each] for each in labelling.order if members[each] and each != label]
    other = closest if verdict.link is None else verdict.link.other_end(label)
    remark = results.measured.design.against_rest[label].remark
    remark = remark or _on_veto(job, labelling, label, verdict)
    remark = remark or wording.on_cluster(verdict, labelling.name(other), mates, results.limits)

    counts = in_batches[label]
    is_local = len(counts) > 1 and (counts > 0).sum() == 1 and 2 * counts.max() > labelling.sizes[label]
    is_news = verdict.reason == "confounded" or (in_batches.sum(0) >= MIN_GROUP).sum() > 1
    if batches is None or not (is_local and is_news) or verdict.reason == "small":
        return [remark]
    on_batch = wording.on_batch(str(batches.categories[counts.argmax()]), verdict.reason)
    return [on_batch] if verdict.reason == "confounded" else [remark, on_batch]


def _on_veto(job: Job, labelling: Labelling, label: int, verdict: Verdict) -> str:
    if verdict.reason != "unconfirmed" or (link := verdict.veto) is None or (found := link.pair.on_off) is None:
        return ""
    return wording.on_veto(str(job.inputs.gene_names[found.gene]), found, labelling.names[link.other_end(label)])


def _on_pair(job: Job, results: Results, label: int, link: Link, verdict: Verdict) -> list[str]:
    sides = link.sides == 1, link.sides == 0
    remark = results.measured.design.between(*sides).remark or _on_veto(job, results.labelling, label, verdict)
    remarks = [remark or wording.on_pair(verdict)]
    if (link.sides >= 0).sum() > 2:
        group, reference = (results.labelling.joined(each) for each in sides)
        remarks.append(f"Tested as {group} against {reference}, since reclustering mixes the clusters on a side.")
    return remarks


def _on_quality(job: Job, results: Results, label: int, closest: int) -> list[str]:
    codes, sizes = results.labelling.codes, results.labelling.sizes
    if closest == NOBODY:
        return []
    may_differ = results.verdicts.clusters[label].word == "distinct" or sizes[label] > sizes[closest]
    rows = np.flatnonzero(codes == label), np.flatnonzero(codes == closest)
    return quality.remarks(job, *rows, may_differ_in_depth=may_differ)


def _gap_seen_from(label: int, link: Link | None) -> Gap:
    if link is None or link.gaps is None or (line := link.gaps.typical) is None:
        return Gap()
    if link.sides[label] == 1:
        return Gap(link.gap_pvalue, np.nan, line.position, line.side)
    return Gap(link.gap_pvalue, np.nan, 1 - line.position[::-1], 1 - line.side[::-1])
