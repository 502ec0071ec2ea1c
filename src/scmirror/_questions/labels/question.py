"""Each half builds its own hierarchy, the user's labels choose clusters from it, and those are compared."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._association import Statistic, Tester
from ..._association.doublets import likely_parents
from ..._association.effects import effects_of_labels, with_replicates
from ..._association.marking import marker_scores
from ..._base.checks import StepError
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.splits import Half, Split
from ..._engine.store import Stage
from ..._engine.study import Study
from ..._latent.hierarchy import N_PCS, Settings
from ..._latent.scaled import SCALED_LOG
from ..._request.job import Inputs, Job
from ..._request.options import PSEUDOTIMES, Options
from ..._result.evidence import Answer
from .. import axis, common
from . import halves
from .atlas import Atlas
from .decide import Thresholds
from .findings import Findings
from .genes import MapGenes, distinct
from .halves import Found
from .labelling import Labelling
from .measure import Measurer, Naming
from .obstacles import Obstacles
from .reading import LabelsReading
from .tables import tables

# By judgement: a callable's clusters of fewer cells just copy the labels.
_MIN_MEAN_CLUSTER = 5
# Shares of the time, from a profile.
_COMPARING, _DESCRIBING = Stage(0.2), Stage(0.1)
_METHOD = "ward"
_NOT_A_PATH = (
    "groupby needs clusters, and latent gives a pseudotime. Use latent='leiden' with groupby, "
    "or drop groupby and choose one lineage with mask_obs."
)


@dataclass(frozen=True)
class Wanted:
    """Comparisons x names, and a last column for the cells that have no name."""

    naming: Naming
    asked: Array
    """The user's comparisons."""
    on_map: Array


def settings_of(job: Job) -> Settings:
    options, covariance = job.options, job.inputs.covariance
    as_users_do = options.normalize == "auto" and job.data.kind != "continuous" and covariance is None
    return Settings(SCALED_LOG if as_users_do else job.normalize, options.n_pcs or N_PCS, job.whitens_pcs, covariance)


class Labels:
    takes_root = False
    looking = Stage(0.55, 3)
    limits = Thresholds()

    def __init__(self, job: Job, labelling: Labelling | None = None, splits: list[Split] | None = None) -> None:
        options, labels = job.options, job.inputs.labels
        if labelling is None:
            assert labels is not None
            labelling = Labelling.of(labels, job.rows, options.groupby, options.groups, options.reference)
        self.job, self.labelling = job, labelling
        self.splits = splits or common.split(job, job.rows, 0, labelling.codes[job.rows])
        self.settings = settings_of(job)
        self.map_tester = Tester("t-test" if job.data.kind == "continuous" else "score", job.tester.size_factors)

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

    def look(self, half: Half) -> Found:
        cells, rng = Cells(self.job.data, half.rows), np.random.default_rng(half.seed)
        method, n_labels, own = self.job.inputs.latents[half.side], len(self.labelling.names), None
        if callable(method):
            own = _checked(method(cells, rng.spawn(1)[0], {"n_clusters": _n_clusters(n_labels, len(cells))}))
        labels, most = self.labelling.codes[half.rows], self.job.options.max_fit_cells
        return halves.look(cells, labels, n_labels, own, self.settings, self.limits, most, rng)

    def compare(self, half: Half, found: Found, wanted: Wanted) -> tuple[list[Statistic | None], list[Array | None]]:
        """Of the map's comparisons only the statistic is kept, in half precision."""
        cells, n_asked = Cells(self.job.data, half.rows), len(wanted.asked)
        names = wanted.naming.of_leaves[half.seed][found.leaves] % wanted.asked.shape[1]
        if self.job.tester == self.map_tester:
            found_all = self.map_tester.among(cells, names, np.vstack([wanted.asked, wanted.on_map]), n_asked)
            asked, on_map = found_all[:n_asked], found_all[n_asked:]
        else:
            asked = self.job.tester.among(cells, names, wanted.asked, n_asked)
            on_map = self.map_tester.among(cells, names, wanted.on_map, 0)
        # A copy, or each would keep all the others in memory.
        asked = [each and replace(each, values=each.values.copy()) for each in asked]
        return asked, [None if each is None else each.values.astype(np.float16) for each in on_map]

    def join(self, study: Study[Found]) -> Answer:
        job, labelling, labels = self.job, self.labelling, self.labelling.codes[self.job.rows]
        is_users = [callable(each) for each in job.inputs.latents]
        methods = np.array([[common.CALLABLE if each else _METHOD for each in is_users]] * len(self.splits), object)
        common.refuse_if_all_constant(
            [own and not found.leaves.any() for pair in study.found for own, found in zip(is_users, pair, strict=True)]
        )
        obstacles = Obstacles(labelling, job.cells, self.splits)
        measurer = Measurer(job, study, labels, obstacles, self.limits)
        atlas = Atlas(measurer, labelling.sizes, obstacles, self.limits)
        findings = Findings(job, labelling, atlas, obstacles, self.limits)

        sides, places = distinct(findings.sides, len(atlas.naming.sets) + 1)
        on_map = MapGenes(atlas)
        results = study.compare(Wanted(atlas.naming, sides, on_map.sides), _COMPARING)
        statistics = [[] if at < 0 else [(a[at], b[at]) for (a, _), (b, _) in results] for at in places]
        own_sides, join_sides = findings.own_sides, [each.sides for each in atlas.join_links]
        params = job.params | {"test": self.map_tester.test}
        (qvalues, signs), replicated, scores, effects, parents = study.together(
            _DESCRIBING,
            lambda: on_map.select([(a, b) for (_, a), (_, b) in results], job.data.n_genes, params),
            lambda: axis.replicates_of(job, job.rows, labels, own_sides),
            lambda: marker_scores(job.cells, labels, np.vstack([own_sides, *join_sides])),
            lambda: effects_of_labels(job.cells, labels, own_sides, job.tester.size_factors),
            lambda: likely_parents(measurer.specimens, labelling.sizes),
        )
        effects = [each.ranked(own) for each, own in zip(with_replicates(effects, replicated), scores, strict=False)]
        # The halves say on which side a gene is higher.
        join_scores = signs * np.abs(np.maximum(0, signs * scores[len(own_sides) :]))
        found, reasons, cautions = findings.conclude(statistics, effects, parents)
        params = {
            "n_pcs": self.settings.n_pcs,
            "n_splits": len(self.splits),
            "normalize": self.settings.normalize,
            "max_fit_cells": job.options.max_fit_cells or halves.MOST_SAMPLED,
        }
        return Answer(
            LabelsReading(),
            found,
            methods,
            common.remarks_on_run(job, methods),
            params,
            labels=pd.Categorical.from_codes(labelling.codes, pd.Index(labelling.names, dtype=object)),
            cautions=cautions,
            tables=tables(atlas, labelling, reasons, qvalues, join_scores),
        )


def _n_clusters(n_labels: int, n_cells: int) -> int:
    """The hint for a callable: three for each label and twenty for few, of ten cells or more on average."""
    return max(2, min(max(3 * n_labels, min(20, n_cells // 30)), n_cells // 10))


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
