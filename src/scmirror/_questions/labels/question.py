"""The labels' question from start to end. docs/architecture.md walks through it."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._association.label_sample import LabelSample
from ..._base.log import warn
from ..._base.types import Array
from ..._engine.halves import Halves
from ..._input.annotation_warnings import check_genes_for_clusters
from ..._input.job import Inputs, Job
from ..._input.options import PSEUDOTIMES, Options
from ..._result.answer import Answer
from .. import common
from . import decide
from .asked import Asked, plan_comparisons
from .clustering import NOT_A_PATH, SUBCLUSTERING, HalfClusters, cluster_halves
from .describe import Results, describe
from .effects import measure_effects
from .evidence import ClusterMap
from .genes import test_genes
from .held_out import with_gaps
from .labelling import Labelling
from .measure import Measured, find_in_halves, join_labels, measure, measure_for_merge
from .neighbors import draw_map
from .specific import measure_sets, test_specific
from .within import look_within

LIMITS = decide.Thresholds()
# So many planted types of 100 cells are all found distinct.
_MOST_LABELS_TRIED = 300


def answer(job: Job) -> Answer:
    labelling = _labelling(job.inputs, job.rows)
    return judge(job, labelling, *cluster_halves(job, labelling, SUBCLUSTERING))


def judge(job: Job, labelling: Labelling, halves: Halves[HalfClusters], sample: LabelSample) -> Answer:
    """From the halves' own clusters to the verdicts on the labels, and their genes."""
    # Measure, and join the labels into one tree.
    measured = measure(job, labelling, halves, sample)
    tree = join_labels(measured, LIMITS)

    # Decide which labels are one cluster, and see which clusters the halves find.
    tree, pairs = measure_for_merge(measured, tree, LIMITS)
    merges = decide.merge(tree, pairs, LIMITS)
    found = find_in_halves(measured, tree, merges.clusters, LIMITS)

    # Compare the clusters: look for gaps between and within them, test the genes, and measure their levels.
    cluster_map = draw_map(measured, pairs, merges, found, LIMITS)
    asked = plan_comparisons(labelling, measured, pairs, cluster_map, LIMITS)
    (cluster_map, asked), within, genes, moments, effects = job.executor.sharing_passes(
        partial(_with_gaps, job, measured, cluster_map, asked),
        partial(look_within, job, halves, len(labelling.names)),
        partial(test_genes, job, halves, cluster_map, asked),
        partial(measure_sets, job, halves, found),
        partial(measure_effects, job, labelling, sample, tree, asked),
    )
    cluster_map = cluster_map.with_genes(genes.n_selected)

    # Decide the verdicts, hold the confirmed clusters against each other, and describe.
    verdicts = decide.verdicts(cluster_map, within, [each.link for each in asked if each.link is not None], LIMITS)
    specific = test_specific(measured, cluster_map, moments, asked, genes, verdicts)
    return describe(job, Results(labelling, measured, cluster_map, asked, genes, specific, effects, verdicts, LIMITS))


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
    return Labelling.of(inputs.labels, rows, options.groupby, options.groups, options.reference)


def _with_gaps(
    job: Job, measured: Measured, cluster_map: ClusterMap, asked: list[Asked]
) -> tuple[ClusterMap, list[Asked]]:
    """Between the neighbours, and between the user's own pairs."""
    n_neighbors, own_links = len(cluster_map.neighbors), [each.link for each in asked if each.link is not None]
    links = with_gaps(job, measured, cluster_map.found, [*cluster_map.neighbors, *own_links], LIMITS)
    if own_links:
        asked = [replace(each, link=link) for each, link in zip(asked, links[n_neighbors:], strict=True)]
    return replace(cluster_map, neighbors=links[:n_neighbors]), asked
