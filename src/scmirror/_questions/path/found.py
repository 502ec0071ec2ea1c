"""A path that each half finds with no pseudotime from the user: its first PC, or a diffusion pseudotime."""

import numpy as np

from ..._association import Statistic
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.splits import Half
from ..._engine.study import Study
from ..._latent import pseudotime
from ..._request.job import Inputs, Job
from ..._request.options import Options
from ..._result.evidence import Answer, Finding, Gap
from ...stats._separation import Direction, correlation
from .. import axis, common
from ..axis import Axis, Embedded
from .reading import NO_FOLD_CHANGE, PathReading
from .root import resolve

# By judgement: without a root, the path starts among this share of the cells, at one end of the first PC.
_END_SHARE = 0.02
# By judgement: below this agreement, or with this share of the cells before the root, the note says so.
_LOW_AGREEMENT, _MID_AXIS = 0.5, 0.3


class Path:
    takes_root = True
    looking = axis.LOOKING

    def __init__(self, job: Job) -> None:
        self.job, self.root, self.rows = job, resolve(job), job.rows
        starts_at_root = self.root is not None and "dpt" in job.options.latents
        if starts_at_root:
            self.rows = job.rows[job.rows != self.root.row]  # type: ignore[union-attr]
        self.splits = common.split(job, self.rows, axis.fit_cells(job))
        if starts_at_root:
            self._check_root_is_in_both_halves()

    @staticmethod
    def check_options(options: Options) -> None:
        common.refuse_groups(options)
        if options.min_logfoldchange:
            raise ValueError(NO_FOLD_CHANGE)
        if options.test == "welch":
            raise ValueError("test='welch' compares two groups. Along a pseudotime use test='t-test', its linear form.")

    @staticmethod
    def check_inputs(inputs: Inputs) -> None:
        """Any cells will do."""

    def look(self, half: Half) -> Axis:
        own, method = Embedded(self.job, half), self.job.inputs.latents[half.side]
        if not callable(method):
            scores = own.scores
            earliness = None if self.root is None else self.root.in_half(own)
            time = scores[:, 0].astype(np.float64) if method == "pca" else self._diffusion(own, earliness)
            return Axis(time, method, own.embedding, earliness)
        earliness, hints = None if self.root is None else self.root.in_half(own), {}
        # A landmark that was not set aside may belong to the other half.
        if self.root is not None and self.root.row is None and earliness is not None:
            hints["iroot"] = pseudotime.root_cell(own.scores, earliness, self.job.options.n_neighbors)
        return Axis(own.call(method, hints), common.CALLABLE, own.embedding, earliness)

    def compare(self, half: Half, found: Axis, wanted: None) -> Statistic | None:
        return self.job.tester.along(Cells(self.job.data, half.rows), found.values)

    def join(self, study: Study[Axis]) -> Answer:
        job, methods, statistics = self.job, axis.methods(study), study.compare(None, axis.COMPARING)
        signs, usable = axis.common_signs(statistics), axis.usable(statistics)
        leans = usable * np.array([[_lean(found) for found in pair] for pair in study.found])
        # Positive means rising away from the root.
        if (signs * leans).sum() > 0:
            signs = -signs
        time = self._consensus(study, signs, usable)
        if len(self.rows) < len(job.rows):
            time[np.setdiff1d(job.rows, self.rows)] = 0
        gap = axis.gap(self._directions(study, signs, usable), groups=False)
        finding = Finding(
            group="pseudotime",
            reference="",
            n_cells=len(job.rows),
            tested=True,
            remarks=self._remarks(study, usable, gap, time if leans.any() else None),
            statistics=axis.turned(statistics, signs),
            usable=usable,
            gap=gap,
            effects=axis.describe_late(job, self.rows, time[self.rows]),
        )
        params = axis.settled(job, self.splits) | ({"root": job.inputs.root.description} if job.inputs.root else {})
        return Answer(
            PathReading(), [finding], methods, common.remarks_on_run(job, methods), params, {"pseudotime": time}
        )

    def _check_root_is_in_both_halves(self) -> None:
        if self.root is None or (earliness := self.root.earliness) is None:
            return
        lacking = sum(any(np.ptp(earliness[half.rows]) == 0 for half in split) for split in self.splits)
        if 2 * lacking >= len(self.splits):
            raise ValueError(
                f"In {lacking} of {len(self.splits)} splits one half has no cell of the root, so it can't start a "
                "diffusion pseudotime. Use a broader root, such as a marker gene, or latent='pca'."
            )

    def _diffusion(self, own: Embedded, earliness: Array | None) -> Array:
        scores, n_neighbors = own.scores, self.job.options.n_neighbors
        if earliness is None:
            if self.root is not None:
                return np.zeros(len(scores))
            earliness = scores[:, 0] <= np.quantile(scores[:, 0], _END_SHARE)
        root = pseudotime.root_cell(scores, earliness, n_neighbors)
        fitted = np.union1d(own.fitted, [root])
        time = pseudotime.diffusion_pseudotime(scores[fitted], int(np.searchsorted(fitted, root)), n_neighbors)
        if len(fitted) == len(scores):
            return time
        extended = pseudotime.extend(scores[fitted], time, scores)
        extended[fitted] = time
        return extended

    def _consensus(self, study: Study[Axis], signs: Array, usable: Array) -> Array:
        """From 0 to 1; NaN for cells that no half placed."""
        positions = [
            [sign * standardised(found.values) if counts else None for found, sign, counts in zip(*each, strict=True)]
            for each in zip(study.found, signs, usable, strict=True)
        ]
        mean = axis.mean_position(self.job, self.splits, positions)
        known = mean[~np.isnan(mean)]
        return (mean - known.min()) / (np.ptp(known) or 1) if len(known) else mean

    def _directions(self, study: Study[Axis], signs: Array, usable: Array) -> list[list[Direction] | None]:
        directions: list[list[Direction] | None] = []
        for number, held_out in enumerate(axis.held_out_scores(self.job, study)):
            pair = study.found[number]
            times = [
                sign * found.values[half.sample]
                for found, sign, half in zip(pair, signs[number], self.splits[number], strict=True)
            ]
            directions.append(axis.both_ways(pair, held_out, times) if usable[number].all() else None)
        return directions

    def _remarks(self, study: Study[Axis], usable: Array, gap: Gap, rooted_time: Array | None) -> list[str]:
        remarks = axis.remark_on_empty(self.job, usable, "a constant pseudotime or no root")
        if gap.agreement < _LOW_AGREEMENT and usable.all(1).any():
            remarks.append(f"The halves find different axes (agreement {gap.agreement:.2f}).")
        if self.root is None:
            remarks.append("With no root, the direction is arbitrary.")
        elif rooted_time is None:
            remarks.append("No half could place the root on its path, so the direction is arbitrary.")
        elif (share := self.root.share_before(self.job.rows, rooted_time)) > _MID_AXIS:
            remarks.append(
                f"The root lies after {share:.0%} of the other cells, so the axis may join two lineages: "
                "choose one with mask_obs."
            )
        unreached = [
            half.rows[~np.isfinite(found.values)]
            for split, pair in zip(self.splits, study.found, strict=True)
            for half, found in zip(split, pair, strict=True)
        ]
        if count := len(np.unique(np.concatenate(unreached))):
            remarks.append(f"{common.count_cells(count)} with infinite pseudotime left out of at least one half.")
        return remarks


def standardised(time: Array) -> Array:
    finite = time[np.isfinite(time)]
    return (time - finite.mean()) / finite.std()


def _lean(found: Axis) -> float:
    """Negative if the pseudotime starts at the root, positive if it ends there."""
    reached = np.isfinite(found.values)
    if found.earliness is None or not reached.any():
        return 0.0
    return correlation(found.values[reached], found.earliness[reached])
