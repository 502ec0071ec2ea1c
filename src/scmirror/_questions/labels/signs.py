"""Measures the signs of an artefact in each label: of doublets, of damage, and of cells that belong elsewhere."""

import numpy as np

from ..._association.best_effects import Profiles, best_effects
from ..._base.types import Codes, Values
from ..._data.nuisance import sum_by
from ..._data.sampling import sample_by_group
from ..._input.job import Job
from ..._latent.doublets import doublet_likeness
from .evidence import Signs
from .measure import Measured

# By judgement: a label's median settles with so many cells, which are set among about so many of all labels.
_ASKED_PER_LABEL, _N_REAL = 40, 2000


def measure_signs(job: Job, measured: Measured, types: Codes) -> list[Signs]:
    """`types` has a code for each label."""
    labels, n_labels = measured.design.labels, len(types)
    totals = job.data.totals[job.rows]
    mitochondrial = job.mitochondrial_counts[job.rows] / totals * (job.data.kind != "continuous")
    doublets, strays = _doublets(job, measured, types), _strays(measured, types)
    logs, hosts = measured.sample.all_logs, measured.contacts * ~np.eye(n_labels, dtype=bool)
    own, around = Profiles.of(logs, np.diag(logs.n_cells)), Profiles.of(logs, hosts)
    own_genes = best_effects(own, around)
    # Each label is held against a sample of the other cells.
    stride = slice(None, None, 1 + len(labels) // (10 * _N_REAL))

    def signs(label: int) -> Signs:
        own, others = labels == label, labels[stride] != label
        if not others.any():
            return Signs()
        return Signs(
            *doublets[label],
            depth=float(np.median(totals[own]) / np.median(totals[stride][others])),
            mitochondrial=float(np.median(mitochondrial[own])),
            usual_mitochondrial=float(np.median(mitochondrial[stride][others])),
            strays=strays[label],
            own_genes=float(own_genes[label]),
        )

    return [signs(label) for label in range(n_labels)]


def _doublets(job: Job, measured: Measured, types: Codes) -> list[tuple[float, float, tuple[int, int]]]:
    """For each label: its cells' median share of simulated doublets, their depth beside those, and their parents."""
    # Scaled values can't be added up.
    if len(np.unique(types)) < 2 or len(types) < 3 or job.data.kind == "continuous":
        return [(0, 0, (-1, -1))] * len(types)
    sample, rng = measured.sample, np.random.default_rng(0)
    real = sample_by_group(sample.labels, _N_REAL, _ASKED_PER_LABEL, rng)
    labels = sample.labels[real]
    weights = (measured.design.sizes / np.maximum(1, np.bincount(labels, minlength=len(types))))[labels]
    asked = sample_by_group(labels, 0, _ASKED_PER_LABEL, rng)
    embedding = measured.halves.fits[0][0].embeddings[0].embedding
    found = doublet_likeness(sample.cells.subset(real), weights, embedding, asked, job.executor.map)

    def of_label(label: int) -> tuple[float, float, tuple[int, int]]:
        own = labels[asked] == label
        pairs = found.parents[own].reshape(-1, 2)
        pairs = labels[pairs[pairs[:, 0] >= 0]]
        of_two_others = (pairs != label).all(1) & (types[pairs[:, 0]] != types[pairs[:, 1]])
        # Large cells of one type look like its own doublets.
        if 2 * (types[pairs[:, 0]] != types[pairs[:, 1]]).sum() <= len(pairs) or not len(pairs := pairs[of_two_others]):
            return 0, 0, (-1, -1)
        first = np.bincount(pairs.ravel()).argmax()
        second = np.bincount(pairs[pairs[:, ::-1] == first]).argmax()
        return float(np.median(found.shares[own])), float(np.median(found.depths[own])), (int(first), int(second))

    return [of_label(label) for label in range(len(types))]


def _strays(measured: Measured, types: Codes) -> Values:
    """Labels x types: the share of each label's cells most of whose neighbours have other labels of one type."""
    n_labels, n_types = len(types), int(types.max()) + 1
    counts, n_cells = np.zeros((n_labels, n_types)), np.zeros(n_labels)
    for fit in (each for each in measured.halves.all_fits if each.neighbors.size):
        around = fit.labels[fit.neighbors]
        slots = np.arange(len(around))[:, None] * n_types + types[around]
        by_type = np.bincount(slots[around != fit.labels[:, None]], minlength=len(around) * n_types)
        is_surrounded = 2 * by_type.reshape(-1, n_types) > around.shape[1]
        counts += sum_by(fit.labels, is_surrounded, n_labels)
        n_cells += np.bincount(fit.labels, minlength=n_labels)
    return counts / np.maximum(1, n_cells)[:, None]
