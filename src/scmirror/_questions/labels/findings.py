"""The comparisons that the user asked for, each with its verdict and its remarks."""

from dataclasses import replace

import numpy as np

from ..._association import InHalves
from ..._association.effects import Effects
from ..._base.types import Array
from ..._request.job import Job
from ..._result.evidence import Finding, Gap
from .. import axis, quality
from . import wording
from .atlas import Atlas, Link
from .decide import VERDICTS, Thresholds
from .joining import sides_of
from .labelling import REST, Labelling
from .obstacles import Obstacles, fair_numbers


class Findings:
    def __init__(self, job: Job, labelling: Labelling, atlas: Atlas, obstacles: Obstacles, limits: Thresholds) -> None:
        self._job, self._labelling, self._atlas, self._obstacles, self._limits = (
            job,
            labelling,
            atlas,
            obstacles,
            limits,
        )
        wanted, each = labelling.wanted, np.eye(len(labelling.names), dtype=bool)
        self._references = [
            atlas.nearest(own) if labelling.reference is None else labelling.reference for own in wanted
        ]
        asked = list(zip(wanted, self._references, strict=True))
        self.own_sides = np.array(
            [sides_of(each[own], ~each[own] if other == REST else each[other]) for own, other in asked]
        )
        """Of the labels themselves, whatever they are merged with."""
        self._links: list[Link] = atlas.measure_gaps([self._pair(*ends) for ends in asked if ends[1] != REST])
        self.sides = (
            [atlas.named(link.sides) if link.pair.both_found else None for link in self._links]
            if self._links
            else [self._against_rest(own) for own in wanted]
        )
        """Among the halves' own clusters, with a last place for the cells that have no name."""
        batches, labels = job.inputs.batches, labelling.codes[job.rows]
        self._in_batches = fair_numbers(labels, np.zeros_like(labels) if batches is None else batches.codes[job.rows])

    def conclude(
        self, statistics: list[InHalves], effects: list[Effects], parents: dict[int, tuple[int, int]]
    ) -> tuple[list[Finding], list[str], list[str]]:
        """The findings, the reason of every label, and the cautions."""
        labelling, atlas = self._labelling, self._atlas
        on_clusters, regions = [atlas.on_cluster(label) for label in range(len(labelling.names))], atlas.regions()
        findings, cautions, pools = [], [], dict[frozenset[bytes], int]()
        for index, (label, other) in enumerate(zip(labelling.wanted, self._references, strict=True)):
            reasons, link = on_clusters[label]
            closest = atlas.nearest(label) if link is None else link.ends[link.sides[label]]
            if other == REST:
                remarks = self._on_cluster(label, str(reasons[0]), closest, link)
            else:
                link = self._links[index].with_genes(self._links[index].pair.both_found)
                reasons, remarks = self._on_pair(link, regions)
            reason, sides = str(reasons[0]), self.sides[index]
            stability = float(np.mean([VERDICTS[each] == VERDICTS[reason] for each in reasons[1:]]))
            doubts = self._on_quality(label, closest, VERDICTS[on_clusters[label][0][0]])
            cautions += [f"{labelling.names[label]!r} beside {labelling.names[closest]!r}: {each}" for each in doubts]
            if label in parents:
                doubts = [wording.on_doublets(*(labelling.names[each] for each in parents[label]))]
            if_empty = "unconfirmed" if VERDICTS[reason] in ("distinct", "gradient") else reason
            # Two sides swapped are one comparison. With one reference for all, its noise would repeat in each.
            key = frozenset(() if sides is None else ((sides == side).tobytes() for side in (0, 1)))
            findings.append(
                Finding(
                    group=labelling.name(label),
                    reference=labelling.name(other),
                    n_cells=labelling.sizes[label],
                    tested=VERDICTS[if_empty] != "undecided",
                    remarks=[wording.on_stability(stability, self._limits), *doubts, *remarks],
                    statistics=statistics[index],
                    usable=axis.usable(statistics[index] or [(None, None)] * atlas.naming.matches.shape[1]),
                    gap=replace(_seen_from(label, link), agreement=float(atlas.naming.matches[label].mean())),
                    effects=effects[index],
                    columns={
                        "closest": labelling.names[closest],
                        "with_genes": VERDICTS[reason],
                        "without_genes": VERDICTS[if_empty],
                        "reason": reason,
                        "reason_without_genes": if_empty,
                        "stability": stability,
                        "tested_as": labelling.joined(self._tested_as(label, other)),
                        "n_batches": max(1, int((self._in_batches[label] > 0).sum())),
                        "pool": str(pools.setdefault(key, len(pools))) if labelling.reference in (None, REST) else "",
                    },
                )
            )
        return findings, [str(reasons[0]) for reasons, _ in on_clusters], cautions

    def _tested_as(self, label: int, other: int) -> Array:
        """Merged labels are tested as one, unless they are to be told from each other."""
        unit = self._atlas.unit(label)
        return np.arange(len(unit)) == label if unit.all() or (other != REST and unit[other]) else unit

    def _pair(self, label: int, other: int) -> Array:
        own, theirs, sets = self._tested_as(label, other), self._tested_as(other, label), self._atlas.naming.sets
        # The nearest may be a piece that the halves find only together with others. A found label faces them all.
        if self._labelling.reference is None and (sets == own).all(1).any():
            theirs = theirs | sets[sets[:, other]].any(0)
        return sides_of(own, theirs)

    def _against_rest(self, label: int) -> Array | None:
        sets, testable = self._atlas.naming.sets, self._obstacles.testable
        own = (sets == self._atlas.unit(label)).all(1)
        return np.append(sides_of(own, sets @ testable), 0) if own.any() and testable[label] else None

    def _on_cluster(self, label: int, reason: str, closest: int, link: Link | None) -> list[str]:
        names, batches, counts = self._labelling.names, self._job.inputs.batches, self._in_batches[label]
        mates = [names[each] for each in self._labelling.order if self._atlas.unit(label)[each] and each != label]
        remark = self._obstacles.against_rest[label].remark
        remark = remark or wording.on_cluster(reason, names[closest], link, mates, self._limits)
        is_local = len(counts) > 1 and (counts > 0).sum() == 1 and 2 * counts.max() > self._labelling.sizes[label]
        is_news = reason == "confounded" or (self._in_batches.sum(0) >= self._limits.fewest_cells).sum() > 1
        if batches is None or not (is_local and is_news) or reason == "small":
            return [remark]
        on_batch = wording.on_batch(str(batches.categories[counts.argmax()]), reason)
        return [on_batch] if reason == "confounded" else [remark, on_batch]

    def _on_pair(self, link: Link, regions: Array) -> tuple[Array, list[str]]:
        reasons, sides = self._atlas.reasons(link), [link.sides == side for side in (1, 0)]
        remarks = [self._obstacles.between(*sides).remark or wording.on_pair(str(reasons[0]))]
        # Without the stages between them, any two of a continuum show a gap that the labels have made.
        if regions[link.ends[0]] == regions[link.ends[1]] and reasons[0] == "gap":
            reasons, remarks = np.full(len(reasons), "touching"), ["Other clusters link the two by gradients."]
        if (link.sides >= 0).sum() > 2:
            group, reference = (self._labelling.joined(each) for each in sides)
            remarks.append(f"Clusters that the halves mix count as one, so this is {group} against {reference}.")
        return reasons, remarks

    def _on_quality(self, label: int, closest: int, verdict: str) -> list[str]:
        codes, sizes = self._labelling.codes, self._labelling.sizes
        may_differ = verdict == "distinct" or sizes[label] > sizes[closest]
        rows = np.flatnonzero(codes == label), np.flatnonzero(codes == closest)
        return quality.remarks(self._job, *rows, may_differ_in_depth=may_differ)


def _seen_from(label: int, link: Link | None) -> Gap:
    gap = Gap() if link is None else link.gap
    if link is None or link.sides[label] == 1:
        return gap
    return replace(gap, position=1 - gap.position[::-1], latent=1 - gap.latent[::-1])
