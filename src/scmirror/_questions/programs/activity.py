"""Where each program is active, and whether the cells that have most of it are artefacts."""

import numpy as np

from ..._association.marking import log_sums
from ..._base.types import Codes, Values
from ..._data.blocks import Block
from ..._data.nuisance import dense_codes, means_by
from ..._input.job import Job
from ..labels.decide import DOUBLETS, Thresholds, flag
from ..labels.evidence import Signs
from .tuning import TUNING


def activities(job: Job, top_genes: list[Codes]) -> Values:
    """Analysed cells x programs: the mean log value of each one's genes. Labels and batches stay in it."""
    cells, weights = job.cells, np.zeros((job.data.n_genes, len(top_genes)), np.float32)
    for column, genes in zip(weights.T, top_genes, strict=True):
        column[genes] = 1 / len(genes)

    def in_block(block: Block) -> Values:
        return block.copy() @ weights

    scale = np.median(cells.totals) / job.data.per_molecule
    return np.vstack(cells.parts(in_block, cells.logged(cells.totals, scale)))


def label_activities(job: Job, top_genes: list[Codes]) -> list[Values]:
    """For each program, labels x its genes: the mean log values."""
    logs = log_sums(job.cells, _labels(job))
    return [logs.sums[:, genes] / logs.n_cells[:, None] for genes in top_genes]


def program_flag(job: Job, scores: Values, activity: Values, in_labels: Values) -> str:
    """By the cells with the highest `scores`. Arrays cover the analysed cells, and `in_labels` is labels x genes."""
    if job.data.kind == "continuous":
        return ""
    labels, totals = _labels(job), job.data.totals[job.rows]
    top = scores >= np.nanquantile(scores, 1 - TUNING.top_share)
    depths, mitochondrial = np.log(totals), job.mitochondrial_counts[job.rows] / totals
    strata = dense_codes(labels * job.cells.nuisance.n_strata + job.cells.nuisance.strata)
    depth = float(np.exp(np.median((depths - means_by(strata, depths[:, None])[strata, 0])[top])))
    # A doublet has its second cell's markers, but less of them than that cell alone has.
    if depth >= TUNING.doublet_depth and np.median(activity[top]) < in_labels.max(0).mean():
        return DOUBLETS
    shares = float(np.median(mitochondrial[top])), float(np.median(mitochondrial))
    return flag(Signs(depth=depth, mitochondrial=shares[0], usual_mitochondrial=shares[1]), Thresholds())


def _labels(job: Job) -> Codes:
    labels = job.inputs.labels
    return np.zeros(len(job.rows), int) if labels is None else dense_codes(labels.codes[job.rows])
