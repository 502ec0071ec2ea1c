"""The labels' question from start to end. docs/architecture.md walks through it."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._association.label_sample import LabelSample
from ..._base.log import warn
from ..._base.types import Array, Mask
from ..._data.nuisance import dense_codes
from ..._engine.halves import Halves
from ..._input.annotation_warnings import check_genes_for_clusters
from ..._input.job import Inputs, Job
from ..._input.options import PSEUDOTIMES, Options
from ..._result.answer import Answer
from .. import common
from . import decide
from .asked import plan_comparisons
from .clustering import NOT_A_PATH, SUBCLUSTERING, HalfClusters, cluster_halves
from .describe import Results, describe
from .effects import measure_effects
from .evidence import Merges
from .full_look import trial_matches, undersampled, with_full_looks
from .genes import test_genes
from .groups import group_cells
from .held_out import with_gaps
from .labelling import Labelling
from .measure import find_in_halves, join_labels, measure, measure_for_merge
from .neighbors import draw_map
from .places import find_places
from .specific import Contest, sum_groups, test_specific
from .tree import sides_of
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
    if len(in_doubt := _in_doubt(job, labelling, halves, merges)):
        halves = with_full_looks(job, labelling, halves, in_doubt)
        measured = replace(measured, halves=halves)
        tree, pairs = measure_for_merge(measured, tree, LIMITS)
        merges = decide.merge(tree, pairs, LIMITS)
    found = find_in_halves(measured, tree, merges.clusters, LIMITS)

    # Give each half's cells to the states, by its own clusters and by where they lie.
    groups = group_cells(halves.all_fits, found, find_places(measured, merges.clusters))

    # Compare the clusters: look for gaps between and within them, test the genes, and measure their levels.
    cluster_map = draw_map(measured, pairs, merges, found, LIMITS)
    asked = plan_comparisons(labelling, measured, pairs, cluster_map, groups, LIMITS)
    n_neighbors, links = len(cluster_map.neighbors), [*cluster_map.neighbors, *(a.link for a in asked if a.link)]
    links, within, genes, sums, effects = job.executor.sharing_passes(
        partial(with_gaps, job, measured, found, links, LIMITS),
        partial(look_within, job, halves, len(labelling.names)),
        partial(test_genes, job, halves, groups, asked, cluster_map.joins, links),
        partial(sum_groups, job, halves, groups),
        partial(measure_effects, job, labelling, sample, tree, asked),
    )
    n_map = len(cluster_map.joins) + n_neighbors
    cluster_map = replace(cluster_map, neighbors=links[:n_neighbors]).with_genes(genes.n_selected[:n_map])
    own_links = [link.with_genes(n) for link, n in zip(links[n_neighbors:], genes.n_selected[n_map:], strict=True)]

    # Decide the verdicts, hold the states against each other, and describe.
    verdicts = decide.verdicts(cluster_map, within, own_links, LIMITS)
    states = dense_codes(merges.clusters)
    ordinary = {states[a.label]: own for a, own in zip(asked, genes.asked, strict=True) if own}
    contest = Contest(np.unique(states)[:, None] == states, ordinary)
    specific = test_specific(job, groups, sums, effects.logs, [contest])[0]
    return describe(job, Results(labelling, measured, cluster_map, asked, genes, specific, effects, verdicts, LIMITS))


def _in_doubt(job: Job, labelling: Labelling, halves: Halves[HalfClusters], merges: Merges) -> Mask:
    """States x labels: the merged ones that a full look at their cells parts, in the first split."""
    tree = merges.tree
    nodes = np.unique(merges.clusters[merges.clusters >= tree.n_labels])
    states = undersampled(job, halves, tree.members[nodes])
    all_sides = [np.array([sides_of(tree.members[each], own) for each in tree.within(own)]) for own in states]
    matches = trial_matches(job, labelling, halves, states, all_sides)
    n_cells = [np.minimum((sides == 0) @ tree.sizes, (sides == 1) @ tree.sizes) for sides in all_sides]
    return states[[decide.is_parted(*each, LIMITS).any() for each in zip(matches, n_cells, strict=True)]]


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
