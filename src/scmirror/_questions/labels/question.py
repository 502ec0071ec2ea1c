"""The labels' question from start to end. docs/architecture.md walks through it."""

from functools import partial
from itertools import islice, pairwise

import numpy as np

from ..._association import InHalves
from ..._association.effects import Effects
from ..._association.label_sample import LabelSample
from ..._association.specific import GroupSums
from ..._base.log import warn
from ..._base.types import Array
from ..._engine.halves import Halves
from ..._input.annotation_warnings import check_genes_for_clusters
from ..._input.job import Inputs, Job
from ..._input.options import PSEUDOTIMES, Options
from ..._result.answer import Answer
from .. import common
from . import decide
from .asked import plan_comparisons
from .clustering import NOT_A_PATH, SUBCLUSTERING, HalfClusters, cluster_halves
from .describe import describe
from .effects import measure_effects
from .genes import test_genes
from .groups import Groups, group_cells
from .held_out import with_gaps
from .labelling import Labelling
from .levels import Level, plan_levels, sets_of
from .measure import find_in_halves, measure
from .neighbors import draw_map
from .places import find_places
from .results import Findings, Results
from .signs import measure_signs
from .specific import Contest, SumsInHalves, test_specific
from .states import find_states
from .within import look_within

LIMITS = decide.Thresholds()
# So many planted types of 100 cells are all found distinct.
_MOST_LABELS_TRIED = 300


def answer(job: Job) -> Answer:
    labelling = _labelling(job.inputs, job.rows)
    return judge(job, labelling, *cluster_halves(job, labelling, SUBCLUSTERING))


def judge(job: Job, labelling: Labelling, halves: Halves[HalfClusters], sample: LabelSample) -> Answer:
    """From the halves' own clusters to the flags, states, types and verdicts of the labels, and their genes."""
    measured = measure(job, labelling, halves, sample)
    logs, given = sample.all_logs, labelling.given_codes

    # Flag the artefacts. They merge with nothing, and neither do labels of two of the user's types.
    signs = measure_signs(job, measured, decide.rough_types(logs, measured.contacts, LIMITS))
    flags = [
        decide.flag(each, LIMITS) if large else "" for each, large in zip(signs, labelling.large_enough, strict=True)
    ]
    measured = measured.with_flags(flags, given)

    # Merge the labels into states, and join those into types.
    measured, pairs, merges = find_states(job, labelling, measured, LIMITS)
    tree, types = decide.type_tree(merges, logs, measured.contacts, measured.is_flagged, given, LIMITS)

    # Give each half's cells to the states: by its own clusters, and by where they lie.
    found = find_in_halves(measured, merges.tree, merges.clusters, LIMITS)
    groups = group_cells(measured.halves.all_fits, found, find_places(measured, merges.clusters))

    # Plan the comparisons, and make them all in the same passes.
    cluster_map = draw_map(measured, pairs, merges, found, tree, types, LIMITS)
    asked = plan_comparisons(labelling, measured, pairs, cluster_map, groups, LIMITS)
    levels = {"clusters": Level(list(asked), [sets_of(merges.clusters, labelling.order) & ~measured.is_flagged])}
    if labelling.asks_for_all:
        levels |= plan_levels(measured.design, cluster_map, groups, labelling.order)
    rows = [row for level in levels.values() for row in level.rows]
    links = [*cluster_map.neighbors, *(each.link for each in asked if each.link is not None)]
    links, within, (statistics, map_genes, sums), (effects, join_scores) = job.executor.sharing_passes(
        partial(with_gaps, job, measured, found, links, LIMITS),
        partial(look_within, job, measured.halves, len(labelling.names), LIMITS),
        partial(test_genes, job, measured.halves, groups, rows, cluster_map.joins, links),
        partial(measure_effects, job, labelling, logs, tree, rows),
    )
    cluster_map, own_links = cluster_map.with_evidence(links, map_genes.n_selected)

    # Decide the verdicts, look for each level's specific markers, and describe.
    verdicts = decide.verdicts(cluster_map, within, own_links, LIMITS)
    findings = _findings(job, groups, sums, logs, levels, statistics, effects)
    return describe(
        job, Results(labelling, measured, signs, cluster_map, asked, findings, map_genes, join_scores, verdicts, LIMITS)
    )


def _findings(
    job: Job,
    groups: Groups,
    sums: SumsInHalves,
    logs: GroupSums,
    levels: dict[str, Level],
    statistics: list[InHalves],
    effects: list[Effects],
) -> dict[str, Findings]:
    """`statistics` and `effects` have the rows of all levels, one level after the other."""
    ends = np.cumsum([len(level.rows) for level in levels.values()]).tolist()
    stretches = [slice(start, stop) for start, stop in pairwise([0, *ends])]
    contests = [
        Contest.of(rivals, level.rows, statistics[own])
        for level, own in zip(levels.values(), stretches, strict=True)
        for rivals in level.contests
    ]
    specific = iter(test_specific(job, groups, sums, logs, contests))
    return {
        name: Findings(level.rows, statistics[own], effects[own], list(islice(specific, len(level.contests))))
        for (name, level), own in zip(levels.items(), stretches, strict=True)
    }


def check_options(options: Options) -> None:
    if any(isinstance(latent, str) and latent in PSEUDOTIMES for latent in options.latents):
        raise ValueError(NOT_A_PATH)
    common.refuse_path_options(options)


def check_inputs(inputs: Inputs) -> None:
    """A misspelt label should not have to wait for the matrix."""
    n_labels = len(_labelling(inputs, np.arange(len(inputs.cell_names))).names)
    check_genes_for_clusters(len(inputs.gene_names))
    if n_labels > _MOST_LABELS_TRIED:
        warn(
            f"groupby={inputs.options.groupby!r} has {n_labels:,} labels, and the verdicts are tested up to "
            f"{_MOST_LABELS_TRIED}. Beyond that each label has few cells in a half's sample, so distinct types may be "
            "called gradient or undecided. Take one class of cells at a time with mask_obs."
        )


def _labelling(inputs: Inputs, rows: Array) -> Labelling:
    options = inputs.options
    assert inputs.labels is not None
    labelling = Labelling.of(inputs.labels, rows, options.groupby, options.groups, options.reference)
    return labelling if inputs.types is None else labelling.within(inputs.types, rows, options.types)
