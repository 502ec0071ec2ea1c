"""Finds the states: measures what `decide` asks for, and looks again where the halves had too few cells."""

from dataclasses import replace

import numpy as np

from ..._base.types import Mask
from ..._input.job import Job
from . import decide
from .clustering import SUBCLUSTERING
from .evidence import Merges, Pairs
from .full_look import trial_matches, undersampled, with_full_looks
from .labelling import Labelling
from .measure import Measured, join_labels, measure_pairs
from .tree import LabelTree, sides_of


def find_states(
    job: Job, labelling: Labelling, measured: Measured, limits: decide.Thresholds
) -> tuple[Measured, Pairs, Merges]:
    """The measurements come back too, with any full looks in them."""
    pairs, merges = _merge(measured, join_labels(measured), limits)
    merged = _merged_in_doubt(job, labelling, measured, merges, limits)
    if not len(in_doubt := np.vstack([merged, _siblings_in_doubt(job, labelling, measured, pairs, merges, limits)])):
        return measured, pairs, merges
    measured = replace(measured, halves=with_full_looks(job, labelling, measured.halves, in_doubt))
    return measured, *_merge(measured, merges.tree, limits)


def _merge(measured: Measured, tree: LabelTree, limits: decide.Thresholds) -> tuple[Pairs, Merges]:
    """Measure pairs until the merge has all that it asks for. A branch that stands in its way moves up in the tree."""
    pairs = Pairs()
    while True:
        while wanted := decide.wanted_for_merge(tree, pairs, limits):
            pairs = measure_pairs(measured, pairs, wanted, limits)
        if (changed := decide.set_aside(tree, pairs, limits)) is None:
            return pairs, decide.merge(tree, pairs, limits)
        tree = changed


def _merged_in_doubt(
    job: Job, labelling: Labelling, measured: Measured, merges: Merges, limits: decide.Thresholds
) -> Mask:
    """States x labels: the merged ones that a full look at their cells parts, in the first split."""
    tree = merges.tree
    nodes = np.unique(merges.clusters[merges.clusters >= tree.n_labels])
    states = undersampled(job, measured.halves, tree.members[nodes])
    all_sides = [np.array([sides_of(tree.members[each], own) for each in tree.within(own)]) for own in states]
    matches = trial_matches(job, labelling, measured.halves, states, all_sides)
    n_cells = [np.minimum((sides == 0) @ tree.sizes, (sides == 1) @ tree.sizes) for sides in all_sides]
    return states[[decide.needs_full_look(*each, limits) for each in zip(matches, n_cells, strict=True)]]


def _siblings_in_doubt(
    job: Job, labelling: Labelling, measured: Measured, pairs: Pairs, merges: Merges, limits: decide.Thresholds
) -> Mask:
    """Sets x labels: two states that are barely parted, and that a full look parts far better in the first split."""
    tree = merges.tree
    joins = [
        sides
        for sides, children in zip(tree.join_sides, tree.children, strict=True)
        if np.isin(children, merges.clusters).all()
        and decide.is_barely_parted(pairs[sides], limits)
        and len(undersampled(job, measured.halves, sides[None] >= 0))
    ]
    both = np.array(joins).reshape(-1, tree.n_labels) >= 0
    matches = trial_matches(job, labelling, measured.halves, both, [sides[None] for sides in joins])
    gains = [new[0] - np.ravel(pairs[sides].match)[0] for sides, new in zip(joins, matches, strict=True)]
    return both[np.array(gains) >= SUBCLUSTERING.least_gain]
