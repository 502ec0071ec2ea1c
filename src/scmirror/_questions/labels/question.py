"""Each half clusters itself finely, and the user's labels name its clusters."""

import numpy as np
import pandas as pd

from ..._association.contrast import Sides
from ..._association.effects import Effects, effects
from ..._checks import StepError
from ..._data.cells import Cells
from ..._data.nuisance import sum_by
from ..._engine.splits import Half, draw_half, fitted_share
from ..._engine.study import Study
from ..._job import Inputs, Job
from ..._latent import cluster, naming
from ..._options import PSEUDOTIMES, Options
from ..._result.evidence import Answer, Finding, Gap
from ..._types import Array
from ...stats._separation import Direction, separation
from .. import axis, common
from ..axis import Axis, Embedded
from .labelling import REST, Comparison, Labelling, indicator
from .reading import LabelsReading

# Many labels need more axes to tell them apart, and a rare type needs a larger sample to show at all.
_N_PCS, _FIT_CELLS = 30, 6000
# Set on labels cut from correlated noise, which tilt two unrelated clusters the same way, slightly.
_LEAST_AUC = 0.75
# By judgement: a callable's clusters of fewer cells just copy the labels.
_MIN_MEAN_CLUSTER = 5
_NOT_A_PATH = (
    "groupby needs clusters, and latent gives a pseudotime. Use latent='leiden' with groupby, "
    "or drop groupby and choose one lineage with mask_obs."
)


class Labels:
    takes_root = False
    looking = axis.LOOKING

    def __init__(self, job: Job) -> None:
        options = job.options
        self.job, self.n_pcs = job, int(options.n_pcs or _N_PCS)
        self.fit_cells = int(options.max_fit_cells or _FIT_CELLS)
        self.splits = common.split(job, job.rows, self.fit_cells)
        assert job.inputs.labels is not None
        self.labelling = Labelling.of(job.inputs.labels, job.rows, options.groupby, options.groups, options.reference)
        nearest = self._nearest() if self.labelling.reference is None else None
        self.comparisons = self.labelling.comparisons(job.cells, self.splits, nearest)

    @staticmethod
    def check_options(options: Options) -> None:
        if any(isinstance(latent, str) and latent in PSEUDOTIMES for latent in options.latents):
            raise ValueError(_NOT_A_PATH)
        common.refuse_path_options(options)

    @staticmethod
    def check_inputs(inputs: Inputs) -> None:
        """A misspelt label should not have to wait for the matrix."""
        labels, options = inputs.labels, inputs.options
        assert labels is not None
        Labelling.of(labels, np.arange(len(labels)), options.groupby, options.groups, options.reference)

    def look(self, half: Half) -> Axis:
        own, method = Embedded(self.job, half, self.n_pcs), self.job.inputs.latents[half.side]
        wanted = naming.n_clusters(int(self.labelling.testable.sum()), len(own.sample))
        if callable(method):
            labels, method = _checked(method(own.cells, own.rng, {"n_clusters": wanted})), common.CALLABLE
        else:
            scores = own.scores[own.fitted]
            found = (
                cluster.leiden(scores, wanted, self.job.options.n_neighbors, own.rng) if method == "leiden" else None
            )
            if found is None:
                found, method = (
                    cluster.kmeans(scores, wanted, own.rng),
                    common.FALLBACK if method == "leiden" else method,
                )
            labels = found if own.sample is own.cells else cluster.assign(scores, found, own.scores)
            labels[own.fitted] = found
        return Axis(naming.name_clusters(labels, self.labelling.codes[half.rows]), method, own.embedding)

    def compare(self, half: Half, found: Axis, wanted: list[Sides]) -> list[Array | None]:
        names = np.where(found.values < 0, len(self.labelling.names), found.values)
        return self.job.tester.between(Cells(self.job.data, half.rows), names, wanted)

    def join(self, study: Study[Axis]) -> Answer:
        job, labelling = self.job, self.labelling
        methods = np.array([[found.method for found in pair] for pair in study.found], dtype=object)
        everyone = range(len(labelling.names) + 1)
        sides: list[Sides] = [
            ([each.group], [c for c in everyone if c != each.group] if each.reference == REST else [each.reference])
            for each in self.comparisons
        ]
        tested, held_out = study.compare(sides, axis.COMPARING), axis.held_out_scores(job, study)
        described = effects(job.cells, labelling.codes[job.rows], sides, job.tester.size_factors)
        named = np.zeros((len(labelling.names),) * 2, int)
        for split, pair in zip(self.splits, study.found, strict=True):
            for half, found in zip(split, pair, strict=True):
                np.add.at(named, (labelling.codes[half.rows][found.values >= 0], found.values[found.values >= 0]), 1)

        findings = []
        for index, each in enumerate(self.comparisons):
            statistics = [(None, None) if each.obstacle else (a[index], b[index]) for a, b in tested]
            usable = axis.usable(statistics)
            directions = [
                self._directions(each, number, study.found[number], held_out[number]) if usable[number].all() else None
                for number in range(len(self.splits))
            ]
            seen = [None if pair is None else separation(pair, groups=True) for pair in directions]
            usable &= np.array([[one is not None and one.auc >= _LEAST_AUC] for one in seen])
            counts, remarks = self._remarks(named, each, int((~usable.all(1)).sum()))
            findings.append(
                Finding(
                    group=labelling.name(each.group),
                    reference=labelling.name(each.reference),
                    n_cells=labelling.sizes[each.group],
                    tested=counts,
                    remarks=remarks,
                    statistics=statistics,
                    usable=usable,
                    gap=Gap() if each.obstacle else axis.gap(directions, groups=True),
                    effects=Effects.unknown(job.data.n_genes) if each.obstacle else described[index],
                )
            )
        params = {"n_pcs": self.n_pcs, "max_fit_cells": self.fit_cells, "n_splits": len(self.splits)}
        return Answer(LabelsReading(), findings, methods, common.remarks_on_run(job, methods), params)

    def _directions(
        self, each: Comparison, number: int, pair: tuple[Axis, Axis], held_out: tuple[Array, Array]
    ) -> list[Direction]:
        sides = [
            indicator(found.values, (each.group, each.reference))[half.sample]
            for found, half in zip(pair, self.splits[number], strict=True)
        ]
        return [
            Direction(
                found.embedding.scores[~np.isnan(own)],
                own[~np.isnan(own)],
                scores[~np.isnan(other)],
                other[~np.isnan(other)],
            )
            for found, scores, own, other in zip(pair, held_out, sides, sides[::-1], strict=True)
        ]

    def _nearest(self) -> Array:
        """Each label's nearest other label. This sees all cells, but only picks which comparisons to run."""
        job, labelling = self.job, self.labelling
        scores = Embedded(job, draw_half(job.rows, 0, self.fit_cells, job.rng), self.n_pcs).scores
        # A reference that the halves can't be expected to find would make every comparison with it moot.
        eligible = labelling.testable & (
            labelling.sizes * fitted_share(self.splits, job.rows) >= job.options.n_neighbors
        )
        eligible = eligible if eligible.sum() > 1 else labelling.testable
        centroids = sum_by(labelling.codes[job.rows], scores, len(eligible)) / labelling.sizes[:, None]
        distances = np.linalg.norm(centroids[:, None] - centroids, axis=2)
        distances[:, ~eligible] = np.inf
        np.fill_diagonal(distances, np.inf)
        return distances.argmin(1)

    def _remarks(self, naming: Array, each: Comparison, n_empty: int) -> tuple[bool, list[str]]:
        """Whether an empty list would count against the group, and why the halves had nothing to test."""
        job, labelling = self.job, self.labelling
        if each.obstacle:
            return False, [each.obstacle]
        sides = [each.group] if each.reference == REST else [each.group, each.reference]
        what = "the group" if each.reference == REST else "the group and its reference"
        remarks = [f"In {n_empty} of {len(self.splits)} splits the halves did not both recover {what}."] * bool(n_empty)
        smallest = min(sides, key=lambda side: labelling.sizes[side])
        fitted = labelling.sizes[smallest] * fitted_share(self.splits, job.rows)
        if fitted < job.options.n_neighbors:
            name = labelling.name(smallest)
            return False, [
                *remarks,
                f"{name!r} is too small to test reliably: a half clusters about {fitted:.0f} of its cells.",
            ]
        if 2 * n_empty < len(self.splits):
            return True, remarks

        # The side whose cells least often carried their own name is the one that the halves lost.
        lost = min(sides, key=lambda side: naming[side, side] / labelling.sizes[side])
        elsewhere = np.where(np.arange(len(naming)) == lost, 0, naming[lost])
        host = int(elsewhere.argmax())
        if elsewhere[host] > naming[lost, lost]:
            remarks.append(f"Cells of {labelling.name(lost)!r} went mostly to {labelling.name(host)!r}.")
        # A reference that dissolved into a third cluster says nothing about this group. Nor may it be merged both here
        # and with its own nearest: a label of mixed cells would then join two types.
        tied_elsewhere = any(other.group == lost and other.reference != each.group for other in self.comparisons)
        return lost == each.group or (host == each.group and not tied_elsewhere), remarks


def _checked(values: Array) -> Array:
    if values.dtype.kind == "f" and not common.is_whole(values):
        raise StepError(_NOT_A_PATH)
    codes, found = pd.factorize(values)
    if len(found) > len(values) / _MIN_MEAN_CLUSTER:
        raise StepError(
            f"the latent callable returned {len(found)} clusters of {len(values)} cells. Clusters that small "
            f"just copy the labels of groupby, which is the double dip. "
            f"Return at most {len(values) // _MIN_MEAN_CLUSTER}."
        )
    return codes
