"""Turns the halves' clusters into evidence on sets of labels."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist, squareform

from ..._association.label_sample import LabelSample
from ..._association.on_off import on_off_gene
from ..._association.separability import separability
from ..._base.types import Array
from ..._engine.halves import Halves
from ..._input.job import Job
from ..._latent.hierarchy import directions
from . import decide
from .clustering import HalfClusters
from .design import Design
from .evidence import Found, Pair, Pairs
from .labelling import MIN_GROUP, Labelling
from .tree import LabelTree, join


@dataclass(frozen=True)
class Measuring:
    n_resamples: int = 200
    """The share of resamples is then right to a few hundredths."""
    n_neighbors: int = 3
    """By judgement: how many of its nearest a cluster is held against."""


MEASURING = Measuring()


@dataclass(frozen=True)
class Measured:
    """What is known of the labels before any two are compared."""

    halves: Halves[HalfClusters]
    design: Design
    sample: LabelSample
    """From all cells."""
    distances: Array
    contacts: Array
    """Labels x labels, like `distances`."""
    resamples: Array
    """Resamples x splits: the splits as they are, and then each bootstrap sample of them."""
    flags: list[str]
    kin: Array
    """For each label, like `flags`. Only labels with the same code may merge."""

    @property
    def is_flagged(self) -> Array:
        return np.array([bool(each) for each in self.flags])

    def with_flags(self, flags: list[str], given_types: Array | None) -> "Measured":
        flagged = replace(self, flags=flags)
        kin = self.kin if given_types is None else given_types
        return replace(flagged, kin=np.where(flagged.is_flagged, -1 - np.arange(len(kin)), kin))

    def resampled(self, in_halves: Array) -> Array:
        """From a figure for each half, its mean in each resample. Further axes stay."""
        by_split = in_halves.reshape(len(self.halves.splits), 2, *in_halves.shape[1:]).mean(1)
        return by_split[self.resamples].mean(1)


def measure(job: Job, labelling: Labelling, halves: Halves[HalfClusters], sample: LabelSample) -> Measured:
    n_splits = len(halves.splits)
    bootstrap = job.rng.integers(n_splits, size=(MEASURING.n_resamples, n_splits))
    return Measured(
        halves=halves,
        design=Design.of(labelling, job.cells, halves.splits),
        sample=sample,
        distances=_distances(halves.all_fits),
        contacts=np.sum([fit.contacts() for fit in halves.all_fits], axis=0),
        resamples=np.vstack([np.arange(n_splits), bootstrap]),
        flags=[""] * len(labelling.names),
        kin=np.zeros(len(labelling.names), int),
    )


def join_labels(measured: Measured) -> LabelTree:
    return join(measured.distances, measured.design.sizes, measured.kin)


def matches(measured: Measured, all_sides: Array) -> Array:
    """Pairs x resamples: how well a half's best cluster holds one side and not the other, on average."""
    halves = measured.halves
    return measured.resampled(np.array(halves.executor.map(lambda fit: fit.counts.match(all_sides), halves.all_fits))).T


def measure_pairs(measured: Measured, known: Pairs, wanted: Iterable[Array], limits: decide.Thresholds) -> Pairs:
    """`known`, and the `wanted` pairs: how well the halves, and a few genes, tell their sides apart."""
    if not (new := known.missing(wanted)):
        return known
    design, all_matches = measured.design, matches(measured, np.array(new))

    def measure_pair(index: int) -> Pair:
        sides = new[index]
        group, reference = sides == 1, sides == 0
        return Pair(
            untestable=design.between(group, reference).reason,
            match=all_matches[index],
            separability=separability(measured.sample, sides),
            n_cells=int(min(design.sizes @ group, design.sizes @ reference)),
            may_merge=len(np.unique(measured.kin[sides >= 0])) == 1,
            on_off=on_off_gene(measured.sample, sides, limits.on_share, limits.on_fold),
        )

    return known.including(zip(new, measured.halves.executor.map(measure_pair, range(len(new))), strict=True))


def find_in_halves(measured: Measured, tree: LabelTree, codes: Array, limits: decide.Thresholds) -> Found:
    """Each merged cluster in turn claims its best node in every half, and keeps it if the halves find it.

    Then what is left of each subtree tries as a whole. `codes` has each label's merged cluster.
    """
    fits, clusters = measured.halves.all_fits, np.unique(codes)[:, None] == codes
    clusters = clusters[clusters @ tree.sizes >= MIN_GROUP]
    # The small go first, as a large cluster's best node often holds a small relative too.
    clusters = clusters[np.argsort(clusters @ tree.sizes, kind="stable")]

    of_leaves = [np.full(len(fit.counts.leaf_sizes), -1, np.int32) for fit in fits]
    sets, cluster_matches = list[Array](), np.zeros((tree.n_labels, len(measured.resamples)))
    left, tried = clusters.any(0), set[bytes]()
    for turn, candidate in enumerate([*clusters, *tree.members[tree.n_labels :] & ~measured.is_flagged]):
        members = candidate & left
        cuts_a_cluster = (clusters[clusters @ members] & ~members).any()
        if cuts_a_cluster or not members.any() or members.tobytes() in tried:
            continue
        tried.add(members.tobytes())
        claims = [fit.counts.claim(members, own < 0) for fit, own in zip(fits, of_leaves, strict=True)]
        match = measured.resampled(np.array([match for match, _ in claims]))
        if turn < len(clusters):
            cluster_matches[members] = match
        if decide.is_found(match[0], limits):
            for own, (_, leaves) in zip(of_leaves, claims, strict=True):
                own[leaves] = len(sets)
            sets.append(members)
            left = left & ~members
    return Found(np.array(sets, bool).reshape(-1, tree.n_labels), of_leaves, cluster_matches)


def _distances(fits: list[HalfClusters]) -> Array:
    """Between the directions of the labels' centroids. Two that no half has together are as far apart as any."""
    n_labels = fits[0].n_labels
    total, n_known = np.zeros((2, n_labels, n_labels))
    for fit in fits:
        centres = fit.centres()
        present = np.asarray(centres.any(1))
        both = np.outer(present, present)
        total += both * squareform(pdist(directions(centres)))
        n_known += both
    mean = total / np.maximum(1, n_known)
    return np.where(n_known, mean, mean.max()) * ~np.eye(n_labels, dtype=bool)
