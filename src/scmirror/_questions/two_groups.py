"""Are there two groups? Each half cuts its cells in two."""

from typing import Any

import numpy as np
import pandas as pd

from .._association import Statistic
from .._base.types import Array
from .._data.cells import Cells
from .._engine.splits import Half, Split
from .._engine.study import Study
from .._latent import cluster
from .._request.job import Inputs, Job
from .._request.options import Options
from .._result.evidence import Answer, Finding, Gap
from .._result.keys import Keys
from .._result.reading import VERDICT_LEVEL, Side, by_gap
from .._result.record import Evidence, Result
from ..stats._separation import Direction
from . import axis, common, quality
from .axis import Axis, Embedded

# Earlier splits weigh this little more, so that a vote is never tied.
_TIE_BREAK = 1e-3
# Set on mixtures of three to six types: halves that pick different cuts agree less than the first number, and still
# show a gap in the second's share of the splits. Two groups with a gap agree by 0.8 or more.
_SAME_CUT, _SOME_GAPS = 0.6, 0.3


class TwoGroups:
    takes_root = False
    looking = axis.LOOKING

    def __init__(self, job: Job, splits: list[Split] | None = None) -> None:
        self.job, self.splits = job, splits or common.split(job, job.rows, axis.fit_cells(job))

    @staticmethod
    def check_options(options: Options) -> None:
        common.refuse_groups(options)
        common.refuse_path_options(options)

    @staticmethod
    def check_inputs(inputs: Inputs) -> None:
        """Any cells will do."""

    def look(self, half: Half) -> Axis:
        own, method = Embedded(self.job, half), self.job.inputs.latents[half.side]
        if callable(method):
            return Axis(own.call(method, {}), common.CALLABLE, own.embedding)
        scores, labels = own.scores[own.fitted], None
        if method == "leiden":
            labels = cluster.leiden_in_two(scores, self.job.options.n_neighbors, own.rng)
        if labels is None:
            labels, method = cluster.kmeans(scores, 2, own.rng), common.FALLBACK if method == "leiden" else method
        if own.sample is not own.cells:
            fitted, labels = labels, cluster.assign(scores, labels, own.scores)
            labels[own.fitted] = fitted
        return Axis(labels, method, own.embedding)

    def compare(self, half: Half, found: Axis, wanted: None) -> Statistic | None:
        return self.job.tester.between(Cells(self.job.data, half.rows), found.values, [([1], [0])])[0]

    def join(self, study: Study[Axis]) -> Answer:
        job, methods, statistics = self.job, axis.methods(study), study.compare(None, axis.COMPARING)
        signs, usable = axis.common_signs(statistics), axis.usable(statistics)
        votes = [
            [
                sign * (2 * found.values - 1) * (1 + _TIE_BREAK / np.sqrt(2 + number)) if counts else None
                for found, sign, counts in zip(pair, signs[number], usable[number], strict=True)
            ]
            for number, pair in enumerate(study.found)
        ]
        mean = axis.mean_position(job, self.splits, votes)
        # Positive means higher in the smaller group.
        if (mean > 0).sum() > (mean < 0).sum():
            signs, mean = -signs, -mean
        consensus = np.where(np.isnan(mean), np.nan, mean > 0)
        gap, sides = (
            axis.gap(self._directions(study, signs, usable), groups=True),
            [np.flatnonzero(consensus == side) for side in (1, 0)],
        )
        cautions = quality.remarks(job, *sides, may_differ_in_depth=gap.pvalue <= VERDICT_LEVEL, either_side=True)
        finding = Finding(
            group="1",
            reference="0",
            n_cells=len(job.rows),
            tested=True,
            remarks=axis.remark_on_empty(job, usable, "no two groups of three cells or more")
            + (_remark_on_cuts(gap) or axis.remark_on_gap(gap))
            + cautions,
            statistics=axis.turned(statistics, signs),
            usable=usable,
            gap=gap,
            effects=axis.describe(job, job.rows, consensus[job.rows]),
        )
        group = pd.Categorical.from_codes(
            np.nan_to_num(consensus, nan=-1).astype(int), pd.Index(["0", "1"], dtype=object)
        )
        remarks, params = common.remarks_on_run(job, methods), axis.settled(job, self.splits)
        return Answer(TwoGroupsReading(), [finding], methods, remarks, params, {"group": group}, group, cautions)

    def _directions(self, study: Study[Axis], signs: Array, usable: Array) -> list[list[Direction] | None]:
        directions: list[list[Direction] | None] = []
        for number, held_out in enumerate(axis.held_out_scores(self.job, study)):
            pair = study.found[number]
            sides = [
                (found.values if sign > 0 else 1 - found.values)[half.sample].astype(np.float64)
                for found, sign, half in zip(pair, signs[number], self.splits[number], strict=True)
            ]
            # A graph's ragged border tilts the discriminant away from the gap; a flat one does so less.
            both = [
                Direction(scores, cluster.assign(scores, sides[side], scores), held_out[side], sides[1 - side])
                for side, scores in enumerate(found.embedding.scores for found in pair)
            ]
            directions.append(both if usable[number].all() else None)
        return directions


def _remark_on_cuts(gap: Gap) -> list[str]:
    if not (gap.agreement < _SAME_CUT and gap.share_with_gap >= _SOME_GAPS):
        return []
    return [
        "The halves cut the cells at different gaps, so there may be more than two groups: "
        "cluster the cells, and pass the labels as groupby."
    ]


class TwoGroupsReading:
    mode = "two groups"
    lists_higher_first = False
    no_fold_changes = ""

    def objection(self, evidence: Evidence, params: dict[str, Any], comparison: int) -> str:
        return ""

    def verdicts(self, evidence: Evidence, has_genes: Array) -> list[str]:
        return by_gap(evidence, has_genes)

    def sentence(self, result: Result) -> str:
        row, level = result.outcome.summary.iloc[0], f"at FDR {result.params['fdr']:g}"
        return {
            "unsupported": f"The two groups are unsupported: the halves agree on no gene {level}.",
            "gradient": f"The two groups are a gradient: {row['n_selected']} genes differ {level}, but no gap shows "
            "between the groups, so the genes are not evidence of two cell types.",
            "distinct": f"The two groups are distinct, and {row['n_selected']} genes differ between them {level}.",
        }[row["verdict"]]

    def warning(self, result: Result) -> str:
        return self.sentence(result) if result.outcome.summary["verdict"].iloc[0] == "gradient" else ""

    def groups(self, result: Result) -> dict[str, Side]:
        return {result.references[0]: Side(0, -1), result.groups[0]: Side(0)}

    marker_sides = groups

    def side_names(self, result: Result, comparison: int) -> tuple[str, str]:
        return result.groups[0], result.references[0]

    def title(self, group: str, reference: str) -> str:
        return f"Group {group} vs {reference}"

    def label_column(self, result: Result, keys: Keys) -> str | None:
        return keys.group
