"""Clusters from scratch: cut all cells into small pieces, and keep the finest sets of them that the halves find.

That is done for several cuts, and the clusters are their consensus. They have seen all cells, so from there on
they are treated as a user's labels are.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._association.label_sample import LabelSample
from .._base.checks import label_text, listing, unknown
from .._base.types import Array
from .._data.sampling import sample_by_group
from .._engine.halves import Halves
from .._input.annotation_warnings import check_genes_for_clusters
from .._input.job import Inputs, Job
from .._input.limits import check_found
from .._input.masks import MIN_CELLS, check_enough
from .._latent.consensus import consensus
from .._result.answer import Answer
from .labels import decide, question
from .labels.clustering import SUBCLUSTERING, HalfClusters, cluster_halves
from .labels.labelling import MIN_GROUP, Labelling
from .labels.measure import find_in_halves, join_labels, matches, measure
from .labels.question import LIMITS
from .pieces import PIECES, cut_into_pieces


def answer(job: Job) -> Answer:
    return _with_columns(_find(job)[1] if job.inputs.labels is None else _subcluster(job, job.inputs.labels))


def check_inputs(inputs: Inputs) -> None:
    check_genes_for_clusters(len(inputs.gene_names))
    if inputs.labels is None:
        return
    names, chosen = list(inputs.labels.remove_unused_categories().categories), _restricted(inputs)
    for label in chosen:
        if label not in names:
            raise unknown(
                "restrict_to", label, names, f"a label of {inputs.options.groupby!r} among the cells analysed"
            )
    if taken := [name for name in names if name.startswith(_prefix(chosen))]:
        raise ValueError(f"The subclusters would be named like the labels {listing(taken)}. Rename those first.")
    if (n_cells := int(np.isin(inputs.labels, chosen).sum())) < MIN_CELLS:
        raise ValueError(f"restrict_to leaves {n_cells} cells, and splitting needs {MIN_CELLS}. Name more labels.")


def _find(job: Job) -> tuple[Labelling, Answer]:
    """The clusters of the job's cells, from the largest, and the verdicts on them."""
    cuts = [_numbered(job, codes) for codes in cut_into_pieces(job)]
    halves, sample = cluster_halves(job, cuts[0], replace(SUBCLUSTERING, cells_per_label=PIECES.sampled_per_piece))
    clusterings = np.array([_finest_clusters(job, pieces, halves, sample) for pieces in cuts])
    in_consensus = sample_by_group(clusterings[0], PIECES.consensus_cells, MIN_GROUP, job.rng)
    clusters = _numbered(job, consensus(clusterings, in_consensus, PIECES.together, MIN_GROUP))
    check_found(job.options, len(clusters.names), job.data.n_genes)
    while True:
        sample = LabelSample.of(job.cells, clusters.codes[job.rows])
        judged = question.judge(job, clusters, _relabelled(halves, clusters), sample)
        coarser = decide.merge_unconfirmed(judged.tables["clusters"]["merged"].to_numpy(), *_joins(judged))
        if len(np.unique(coarser)) == len(clusters.names):
            return clusters, judged
        clusters = _numbered(job, coarser[clusters.codes[job.rows]])


def _joins(judged: Answer) -> tuple[Array, list[str]]:
    joins = judged.tables["joins"]
    return joins[["left", "right"]].to_numpy(int), joins["reason"].tolist()


def _finest_clusters(job: Job, pieces: Labelling, halves: Halves[HalfClusters], sample: LabelSample) -> Array:
    """A code for each cell. The clusters are the sets of pieces that the halves find, and each half has a vote."""
    halves = _relabelled(halves, pieces)
    measured, sizes = measure(job, pieces, halves, sample), pieces.sizes
    tree = join_labels(measured)
    join_matches = matches(measured, np.array(tree.join_sides).reshape(-1, len(sizes)))[:, 0]
    found = find_in_halves(measured, tree, decide.merge_pieces(tree, join_matches, LIMITS), LIMITS)
    if len(sets := found.sets) < 2:
        return np.zeros(len(job.rows), int)
    # A piece that the halves don't find goes to the nearest set that they do.
    mean_distances = sets * sizes @ measured.distances / (sets @ sizes)[:, None]
    of_pieces = np.where(sets.any(0), sets.argmax(0), mean_distances.argmin(0))

    # The pieces come from one tree, whose borders are ragged. So it has only one vote, and that breaks a tie.
    votes = np.zeros((len(pieces.codes), len(sets) + 1), np.float32)
    votes[job.rows, of_pieces[pieces.codes[job.rows]]] = 3 / 2
    for half, fit in zip((half for split in halves.splits for half in split), halves.all_fits, strict=True):
        votes[half.rows, found.of_leaves[half.index][fit.leaves]] += 1
    return votes[job.rows, :-1].argmax(1)


def _subcluster(job: Job, labels: pd.Categorical) -> Answer:
    """Find clusters among the cells of `restrict_to`, and judge them together with the user's other labels."""
    chosen = _restricted(job.inputs)
    within = replace(job, rows=job.rows[np.isin(labels[job.rows], chosen)])
    check_enough(len(within.rows), job.data.n_genes, {})
    found = _find(within)[0]
    while True:
        new_names = [f"{_prefix(chosen)}{name}" for name in found.names]
        labelling = _written_back(job, labels, found, new_names)
        check_found(job.options, len(labelling.names), job.data.n_genes)
        judged = question.judge(job, labelling, *cluster_halves(job, labelling, SUBCLUSTERING))
        # Among all cells the halves may mix subclusters that they found apart, and those are not handed out.
        merged = judged.tables["clusters"].set_index("group")["merged"][new_names]
        if merged.is_unique:
            return judged
        found = _numbered(within, merged.to_numpy()[found.codes[within.rows]])


def _written_back(job: Job, labels: pd.Categorical, found: Labelling, new_names: list[str]) -> Labelling:
    """The user's labels, with those of `restrict_to` replaced by the clusters that were found among their cells."""
    chosen, rows = _restricted(job.inputs), np.flatnonzero(found.codes >= 0)
    names = np.array(labels, object)
    names[rows] = np.array(new_names, object)[found.codes[rows]]
    # The subclusters take the place of the first label that they replace.
    order = dict.fromkeys(new for name in labels.categories for new in (new_names if name in chosen else [name]))
    categories = pd.Index(list(order), dtype=object)
    subclustered = pd.Categorical.from_codes(categories.get_indexer(names), categories)
    if len(subclustered[job.rows].unique()) == 1:
        return replace(found, names=new_names)
    return Labelling.of(subclustered, job.rows, job.options.groupby, None, "rest")


def _restricted(inputs: Inputs) -> list[str]:
    return list(dict.fromkeys(label_text(each) for each in inputs.options.restrict_to[1:]))


def _prefix(chosen: list[str]) -> str:
    """As in scanpy."""
    return f"{'-'.join(chosen)},"


def _numbered(job: Job, codes: Array) -> Labelling:
    """From any codes for the job's cells, labels from 0 for the largest."""
    _, codes, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    ranks = np.argsort(np.argsort(-sizes, kind="stable"))
    return Labelling.numbered(ranks[codes], job.rows, len(job.data.totals))


def _relabelled(halves: Halves[HalfClusters], labelling: Labelling) -> Halves[HalfClusters]:
    n_labels = len(labelling.names)
    fits = [
        (
            first.relabelled(labelling.codes[one.rows], n_labels),
            second.relabelled(labelling.codes[other.rows], n_labels),
        )
        for (first, second), (one, other) in zip(halves.fits, halves.splits, strict=True)
    ]
    return replace(halves, fits=fits)


def _with_columns(judged: Answer) -> Answer:
    assert judged.labels is not None
    order = judged.tables["clusters"]["group"].tolist()
    clusters = judged.labels.reorder_categories(pd.Index(order, dtype=object))
    return replace(judged, consensus={"clusters": clusters, **judged.consensus})
