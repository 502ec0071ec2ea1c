"""Each half clusters itself finely, the user's labels name its clusters, and the named clusters are compared."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..._association import COUNT_TESTS, InHalves, Statistic
from ..._association.contrast import Sides
from ..._association.effects import Effects, effects
from ..._checks import StepError
from ..._data.cells import Cells
from ..._engine.splits import Half
from ..._engine.store import Stage
from ..._engine.study import Study
from ..._job import Inputs, Job
from ..._latent.scaled import SCALED_LOG
from ..._options import PSEUDOTIMES, Options
from ..._result.evidence import Answer, Finding, Gap
from ..._result.outcome import count_together, select
from ..._result.record import text_column
from ..._types import Array
from ...stats._mirror import aligned_mirror, beyond_mirror
from ...stats._valley import DEEP
from .. import axis, common, quality
from . import leaves, sketch, tree
from .advice import Advice, Adviser
from .atlas import Atlas, Link, Mapper, judge
from .halves import Found, Halves
from .labelling import REST, Labelling
from .reading import LabelsReading

# By judgement: a callable's clusters of fewer cells just copy the labels.
_MIN_MEAN_CLUSTER = 5
# The map is drawn with the default selection, so that it stays as it is when the user selects again.
_MAP_SELECTION = {"fdr": 0.05, "rule": "stable", "inclusion": "weighted"}
# Shares of the time, from a profile.
_HOLDING_OUT, _MAPPING, _COMPARING = Stage(0.1), Stage(0.1), Stage(0.1)
_NOT_A_PATH = (
    "groupby needs clusters, and latent gives a pseudotime. Use latent='leiden' with groupby, "
    "or drop groupby and choose one lineage with mask_obs."
)

Pair = tuple[Array, Array]
"""Two masks over the labels: the group and its reference."""


@dataclass(frozen=True)
class Wanted:
    units: Array
    pairs: list[Pair]
    mixed: Array
    """A code shared by the labels that the halves mix, whether or not they are merged."""


@dataclass(frozen=True)
class _Tested:
    statistics: InHalves
    usable: Array
    agreement: float


class Labels:
    takes_root = False
    looking = Stage(0.7, 4)

    def __init__(self, job: Job) -> None:
        options = job.options
        assert job.inputs.labels is not None
        self.labelling = Labelling.of(job.inputs.labels, job.rows, options.groupby, options.groups, options.reference)
        self.job, self.splits = job, common.split(job, job.rows, 0, self.labelling.codes[job.rows])
        self.obstacles = self.labelling.obstacles(job.cells, self.splits)
        self.testable = np.array([not each for each in self.obstacles])
        as_users_do = options.normalize == "auto" and job.data.kind != "continuous" and job.inputs.covariance is None
        self.settings = tree.Settings(
            method="leiden",
            normalize=SCALED_LOG if as_users_do else job.normalize,
            n_pcs=options.n_pcs,
            n_neighbors=options.n_neighbors,
            max_fit_cells=options.max_fit_cells,
            whiten=job.whitens_pcs,
            covariance=job.inputs.covariance,
            n_strata=int(job.data.strata.max()) + 1,
        )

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
        cells, labels, rng = (
            Cells(self.job.data, half.rows),
            self.labelling.codes[half.rows],
            np.random.default_rng(half.seed),
        )
        method, large, own = self.job.inputs.latents[half.side], self.labelling.testable, None
        if callable(method):
            own = _checked(
                method(cells, rng.spawn(1)[0], {"n_clusters": leaves.n_clusters(int(large.sum()), len(cells))})
            )
        # A callable's clusters are tested as they are. The tree then only supplies the PCs in which gaps are sought.
        grown = tree.grow(
            cells, labels, large, self.settings if callable(method) else replace(self.settings, method=method), rng
        )
        clusters, name = (grown.clusters, grown.method) if own is None else (own, common.CALLABLE)
        shown = sketch.Shown.of(labels, len(large), rng)
        outlines = [sketch.Outline.of(node, cells, labels, shown) for node in grown.nodes]
        return Found(clusters.astype(np.int32), leaves.count(clusters, labels, len(large)), name, shown, outlines)

    def compare(self, half: Half, found: Found, wanted: Wanted) -> list[Statistic | None]:
        names = leaves.names(found.table, wanted.units)[found.clusters]
        return self.job.tester.between(
            Cells(self.job.data, half.rows), names, [_sides(pair) for pair in wanted.pairs], found.memo
        )

    def join(self, study: Study[Found]) -> Answer:
        labelling, methods = (
            self.labelling,
            np.array([[each.method for each in pair] for pair in study.found], dtype=object),
        )
        common.refuse_if_all_constant(
            [each.method == common.CALLABLE and len(each.table) < 2 for pair in study.found for each in pair]
        )
        halves = Halves(study.found, study.hold_out(self._hold_out, _HOLDING_OUT))
        atlas = Mapper(
            halves, labelling.sizes, self.testable, partial(self._count, study, halves), self._differ_in_depth
        ).draw()
        adviser = Adviser(atlas, labelling, halves.confusion(halves.names(atlas.units)), halves.n_fitted())
        advice = [adviser.on(label, obstacle) for label, obstacle in enumerate(self.obstacles)]
        params = {"n_pcs": self.settings.n_pcs or tree.N_PCS, "n_splits": len(self.splits)}
        params["max_fit_cells"] = self.settings.max_fit_cells or tree.FIT_CELLS * 2 ** (tree.MAX_DEPTH - 1)
        findings, cautions = self._findings(study, halves, atlas, adviser, advice), []
        for label, finding in zip(labelling.wanted, findings, strict=True):
            if (closest := advice[label].closest) is not None:
                own = quality.remarks(
                    self.job,
                    *self._rows(label, closest),
                    may_differ_in_depth=advice[label].verdict == "distinct"
                    or labelling.sizes[label] > labelling.sizes[closest],
                )
                finding.remarks.extend(own)
                cautions += [f"{finding.group!r} beside {labelling.names[closest]!r}: {remark}" for remark in own]
        tables = {"clusters": self._clusters(atlas, advice), "pairs": self._pairs(atlas)}
        labels = pd.Categorical.from_codes(labelling.codes, pd.Index(labelling.names, dtype=object))
        remarks = common.remarks_on_run(self.job, methods)
        return Answer(LabelsReading(), findings, methods, remarks, params, {}, labels, cautions, tables)

    def _rows(self, first: Array | int, second: Array | int) -> tuple[Array, Array]:
        """The cells of two labels, or of two masks over the labels."""
        everyone, codes = np.arange(len(self.labelling.names)), self.labelling.codes
        return np.flatnonzero(np.isin(codes, everyone[first])), np.flatnonzero(np.isin(codes, everyone[second]))

    def _differ_in_depth(self, first: Array, second: Array) -> bool:
        return self.job.data.kind != "continuous" and quality.differ_in_depth(self.job, *self._rows(first, second))

    def _hold_out(self, found: Found, other: Half, others_found: Found) -> list[sketch.Cloud]:
        return sketch.held_out(found.outlines, found.shown.sizes, Cells(self.job.data, other.rows), others_found.shown)

    def _test(self, study: Study[Found], halves: Halves, wanted: Wanted, stage: Stage) -> list[_Tested]:
        if not wanted.pairs:
            return []
        results, names, tested = study.compare(wanted, stage), halves.names(wanted.units), []
        for index, pair in enumerate(wanted.pairs):
            statistics = [(first[index], second[index]) for first, second in results]
            joined = bool(np.isin(wanted.mixed[pair[0]], wanted.mixed[pair[1]]).any())
            same_place, agreement = halves.agreement(names, *pair, joined=joined)
            tested.append(_Tested(statistics, axis.usable(statistics) & same_place[:, None], agreement))
        return tested

    def _count(
        self, study: Study[Found], halves: Halves, units: Array, pairs: list[Pair]
    ) -> list[tuple[int, Callable[[], bool], bool]]:
        tested = self._test(study, halves, Wanted(units.copy(), pairs, units), _MAPPING)

        def mirrors(index: int, least: float = 0) -> Array:
            found = np.zeros((len(self.splits), self.job.data.n_genes), np.float32)
            for number in np.flatnonzero(tested[index].usable.all(1)):
                pair = [half for half in tested[index].statistics[number] if half]
                values, changes = np.array([[half.values for half in pair]]), np.array([[half.change for half in pair]])
                if least and self.job.tester.test in COUNT_TESTS:
                    found[number] = beyond_mirror(
                        values[..., 0], changes, np.array([[half.share for half in pair]]), least
                    )
                else:
                    found[number] = aligned_mirror(values)
            return found

        def has_markers(index: int) -> bool:
            return bool(select(mirrors(index, 1), params).selected.any())

        params = self.job.params | _MAP_SELECTION
        return [
            (count, partial(has_markers, index), bool(tested[index].usable.all(1).mean() > 1 / 2))
            for index, count in enumerate(count_together(mirrors, len(pairs), params))
        ]

    def _findings(
        self, study: Study[Found], halves: Halves, atlas: Atlas, adviser: Adviser, advice: list[Advice]
    ) -> list[Finding]:
        job, labelling = self.job, self.labelling
        references = [self._reference(adviser, label) for label in labelling.wanted]
        obstacles = [
            self.obstacles[label] if other == REST else labelling.obstacle(job.cells, self.splits, label, other)
            for label, other in zip(labelling.wanted, references, strict=True)
        ]
        pairs = [_pair(atlas.units, label, other) for label, other in zip(labelling.wanted, references, strict=True)]
        # The pieces of one type share a comparison.
        keys = [np.array(pair).tobytes() for pair in pairs]
        runs = {key: pair for key, pair, obstacle in zip(keys, pairs, obstacles, strict=True) if not obstacle}
        wanted = Wanted(atlas.units, list(runs.values()), atlas.mixed)
        tested = dict(zip(runs, self._test(study, halves, wanted, _COMPARING), strict=True))
        sides = [_sides(pair) for pair in runs.values()]
        described = dict(
            zip(runs, effects(job.cells, labelling.codes[job.rows], sides, job.tester.size_factors), strict=True)
        )

        pools: dict[frozenset[bytes], int] = {}
        findings, nothing = [], _Tested([], np.zeros((len(self.splits), 2), bool), np.nan)
        for label, other, obstacle, pair, key in zip(labelling.wanted, references, obstacles, pairs, keys, strict=True):
            own = nothing if obstacle else tested[key]
            if obstacle:
                said, if_empty = Advice("undecided", advice[label].closest, Gap(), [obstacle]), "undecided"
            elif other == REST:
                said, if_empty = advice[label], advice[label].verdict
                if pair[0].sum() > 1 and own.usable.any():
                    said = replace(said, remarks=[*said.remarks, "Its genes are those of the merged cluster."])
            else:
                said, if_empty = self._on_pair(halves, atlas, adviser, label, other, pair, advice[label].closest)
            n_empty = int((~own.usable.all(1)).sum())
            what = "the group" if other == REST else "the group and its reference"
            lacking = f"In {n_empty} of {len(self.splits)} splits the halves did not both recover {what}."
            # Two sides swapped are one comparison. With one reference for all, its noise would repeat in each.
            pool = (
                ""
                if labelling.reference not in (None, REST)
                else str(pools.setdefault(frozenset(side.tobytes() for side in pair), len(pools)))
            )
            explained = if_empty == "undecided" or not pair[1].any()
            findings.append(
                Finding(
                    group=labelling.name(label),
                    reference=labelling.name(other),
                    n_cells=labelling.sizes[label],
                    tested=if_empty != "undecided",
                    remarks=said.remarks + [lacking] * (n_empty > 0 and not explained),
                    statistics=own.statistics,
                    usable=own.usable,
                    gap=replace(said.gap, agreement=own.agreement),
                    effects=Effects.unknown(job.data.n_genes) if obstacle else described[key],
                    columns={
                        "closest": self._name(said.closest),
                        "with_genes": said.verdict,
                        "without_genes": if_empty,
                        "pool": pool,
                    },
                )
            )
        return findings

    def _on_pair(
        self, halves: Halves, atlas: Atlas, adviser: Adviser, label: int, other: int, pair: Pair, closest: int | None
    ) -> tuple[Advice, str]:
        """The advice on a pair if genes are selected, and the verdict if none are."""
        # Without the stages between them, any two of a continuum would show a gap that the labels have made.
        between = atlas.between(*pair)
        border = halves.border(*pair, pair[0] | pair[1] | between, DEEP if between.any() else None)
        overlap = float(halves.overlaps(pair[0][None], pair[1][None])[0, 0])
        verdict, if_empty = (judge(border, overlap, has_genes=has_genes) for has_genes in (True, False))
        remarks = adviser.near_threshold(Link(label, other, overlap, np.nan, 0, verdict, border))
        if lost := [each for each in (label, other) if not adviser.found[each]]:
            remarks, if_empty = [adviser.why_lost(lost[0])], "undecided"
        elif if_empty == "unsupported" and atlas.parted[[label, other]].any():
            remarks, if_empty = [adviser.why_parted(other)], "undecided"
        elif verdict == "undecided":
            remarks = ["There are too few cells to show whether a gap separates the two."]
        if between.any():
            remarks = [*remarks, "Other clusters link the two by gradients, and their cells count in seeking a gap."]
        if pair[0].sum() + pair[1].sum() > 2:
            sides = [
                "+".join(self.labelling.names[each] for each in self.labelling.order if side[each]) for side in pair
            ]
            remarks = [
                *remarks,
                f"Clusters that are to be merged count as one, so this is {sides[0]} against {sides[1]}.",
            ]
        return Advice(verdict, closest, border.gap, remarks), if_empty

    def _reference(self, adviser: Adviser, label: int) -> int:
        if self.labelling.reference is not None:
            return self.labelling.reference
        nearest, sizes = adviser.nearest(label), self.labelling.sizes
        return int(np.where(np.arange(len(sizes)) == label, 0, sizes).argmax()) if nearest is None else nearest

    def _name(self, label: int | None) -> str:
        return "" if label is None else self.labelling.names[label]

    def _clusters(self, atlas: Atlas, advice: list[Advice]) -> pd.DataFrame:
        table = {
            "group": text_column(self.labelling.names),
            "n_cells": self.labelling.sizes,
            "verdict": text_column([each.verdict for each in advice]),
            "merged": atlas.units,
            "merged_with_gradients": atlas.regions,
        }
        return pd.DataFrame(table).iloc[self.labelling.order].reset_index(drop=True)

    def _pairs(self, atlas: Atlas) -> pd.DataFrame:
        rank = np.argsort(self.labelling.order)
        ends = [sorted((each.group, each.other), key=lambda label: rank[label]) for each in atlas.links]
        table = {
            "group": text_column([self._name(first) for first, _ in ends]),
            "other": text_column([self._name(second) for _, second in ends]),
            "overlap": np.array([each.overlap for each in atlas.links], float),
            "n_selected": np.array([each.n_selected for each in atlas.links], np.int64),
            "verdict": text_column([each.verdict for each in atlas.links]),
            "verdict_pvalue": np.array([each.border.gap.pvalue for each in atlas.links], float),
            "distance": np.array([each.distance for each in atlas.links], float),
        }
        order = sorted(range(len(ends)), key=lambda row: rank[ends[row]].tolist())
        return pd.DataFrame(table).iloc[order].reset_index(drop=True)


def _pair(units: Array, label: int, other: int) -> Pair:
    """Joined labels are tested as one, unless they are to be told from each other."""
    group = units == units[label]
    if other == REST:
        return group, ~group
    sets = np.arange(len(units)) if group[other] else units
    return sets == sets[label], sets == sets[other]


def _sides(pair: Pair) -> Sides:
    """The rest includes the clusters that have no name."""
    group, reference = (np.flatnonzero(side).tolist() for side in pair)
    return group, reference + [len(pair[0])] * bool(reference and (pair[0] | pair[1]).all())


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
