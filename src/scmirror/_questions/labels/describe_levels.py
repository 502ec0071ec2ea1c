"""Lays out the answer for the types, and for the states within them."""

from dataclasses import replace

import numpy as np

from ..._base.types import Mask
from ..._input.job import Job
from ..._result.answer import Answer, Comparison, Gap
from .. import axis, quality
from . import decide, wording
from .neighbors import closest
from .results import Findings, Results


def describe_level(job: Job, results: Results, level: str, clusters: Answer) -> Answer:
    """`clusters` is the answer for the clusters, with which this one shares the run."""
    findings = results.levels[level]
    comparisons = [_comparison(job, results, level, findings, index) for index in range(len(findings.rows))]
    return replace(clusters, comparisons=comparisons, tables=findings.tables(job.data.n_genes))


def _comparison(job: Job, results: Results, level: str, findings: Findings, index: int) -> Comparison:
    labelling, cluster_map, row = results.labelling, results.cluster_map, findings.rows[index]
    members: Mask = row.label_sides == 1
    largest, n_splits = int((members * labelling.sizes).argmax()), len(results.measured.halves.splits)
    names = results.type_names if level == "types" else results.state_names
    reason = decide.on_set(cluster_map, results.verdicts, members, results.limits)
    nearest, statistics = closest(results.measured, cluster_map, members), findings.statistics[index]
    flags = {cluster_map.flags[label] for label in np.flatnonzero(members)}
    if level == "types":
        place = {"n_states": len(np.unique(cluster_map.merges.clusters[members]))}
    else:
        place = {"type": results.type_names[largest]}  # type: ignore[dict-item]
    return Comparison(
        group=names[largest],
        reference="rest" if level == "types" else results.type_names[largest],
        n_cells=int(labelling.sizes @ members),
        tested=bool(statistics),
        remarks=[] if statistics else [wording.on_untested(level, reason)],
        statistics=statistics,
        usable=axis.usable(statistics or [(None, None)] * n_splits),
        gap=Gap(),
        effects=findings.effects[index],
        columns={
            "closest": "" if nearest is None else names[nearest],
            "verdict": decide.VERDICTS[reason],
            "reason": reason,
            "flag": flags.pop() if len(flags) == 1 else "",
            "n_clusters": int(members.sum()),
            **place,
            **quality.of_cells(job, job.rows[members[labelling.codes[job.rows]]]),
            "pool": "" if row.tested_sides is None else row.tested_sides.tobytes().hex(),
            "specific_cluster": index,
        },
    )
