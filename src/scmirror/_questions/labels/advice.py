"""From the map to each label's verdict, its closest cluster, and the reason in words."""

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import listing
from ..._result.evidence import Gap
from ..._result.reading import VERDICT_LEVEL
from ..._types import Array
from .atlas import FEW_CELLS, Atlas, Link
from .labelling import Labelling
from .leaves import LOST

# By judgement: a label with this share of its unit's cells is that type, and the others are its crumbs.
_BODY = 0.85
# Set by how far these figures move with the seed: a factor on the p-value, and margins on depth and overlap.
_NEAR_PVALUE, _NEAR_DEPTH, _NEAR_OVERLAP = 5, 0.05, 0.03
# By judgement: another label is worth naming if it takes this share of a lost label's cells.
_HOST = 0.2


@dataclass(frozen=True)
class Advice:
    verdict: str
    closest: int | None
    gap: Gap
    """To the closest."""
    remarks: list[str]


class Adviser:
    def __init__(self, atlas: Atlas, labelling: Labelling, went: Array, n_fitted: Array) -> None:
        """`went` is labels x labels: the share of each one's cells in clusters named after each."""
        self._atlas, self._labelling, self._went, self._n_fitted = atlas, labelling, went, n_fitted
        self._same = atlas.units[:, None] == atlas.units
        self._unit_sizes = self._same @ labelling.sizes
        self.found = self._same @ (labelling.sizes * (went * self._same).sum(1)) >= LOST * self._unit_sizes

    def nearest(self, label: int) -> int | None:
        """A sibling if it has one; else the nearest label that the halves find, however small."""
        others = self._labelling.testable & (np.arange(len(self.found)) != label)
        if (siblings := others & self._same[label]).any():
            return int(np.where(siblings, self._atlas.overlaps[label], -1).argmax())
        others &= self.found if (others & self.found).any() else True
        distances = np.where(others, self._atlas.distances[label], np.inf)
        if np.isfinite(distances.min()):
            return int(distances.argmin())
        overlaps = others * self._atlas.overlaps[label]
        return int(overlaps.argmax()) if overlaps.any() else None

    def on(self, label: int, obstacle: str) -> Advice:
        own = self._same[label]
        if obstacle:
            return Advice("undecided", self.nearest(label), Gap(), [obstacle])
        if self._atlas.parted[label]:
            mate = int(
                np.where(
                    (self._atlas.mixed == self._atlas.mixed[label]) & ~own, self._atlas.overlaps[label], -1
                ).argmax()
            )
            return Advice("undecided", mate, Gap(), [self.why_parted(mate)])
        if self._atlas.scattered[label] and own.sum() == 1:
            return self._on_scattered(label)
        links = [_turned(each, own) for each in self._atlas.links if own[each.group] or own[each.other]]
        joins, links = [each for each in links if own[each.other]], [each for each in links if not own[each.other]]
        if self._labelling.sizes[label] < _BODY * self._unit_sizes[label] or (joins and not links):
            return self._on_piece(label, joins)
        # A neighbour that is too small to judge says nothing about the larger cluster.
        unclear = [each for each in links if each.verdict == "undecided" and self._is_weaker(label, each.other)]
        if touching := [each for each in links if each.verdict == "gradient"]:
            verdict, link = "gradient", max(touching, key=lambda each: (each.overlap, -each.distance))
        elif not self.found[label] or unclear or not (apart := [each for each in links if each.verdict == "distinct"]):
            return self._on_piece(label, joins) if joins else self._on_undecided(label, unclear or links)
        else:
            verdict, link = "distinct", min(apart, key=lambda each: (not self.found[each.other], each.distance))
        deciding = [link] if verdict == "gradient" else [each for each in apart if self._could_undo(label, each)]
        remarks = [remark for each in deciding for remark in self.near_threshold(each)][:1]
        crumbs = [self._labelling.names[other] for other in np.flatnonzero(own) if other != label]
        remarks += [f"The halves can't tell {listing(crumbs)} from it."] * bool(crumbs)
        return Advice(verdict, link.other, link.border.gap, remarks)

    def near_threshold(self, link: Link) -> list[str]:
        pvalue, other = link.border.gap.pvalue, self._labelling.names[link.other]
        if link.verdict != "distinct" and link.is_near_merging(_NEAR_OVERLAP, _NEAR_DEPTH):
            what = f"the overlap with {other!r}, {link.overlap:.2f}, is near the threshold for merging"
        elif link.verdict != "unsupported" and (
            1 / _NEAR_PVALUE < pvalue / VERDICT_LEVEL < _NEAR_PVALUE
            or (abs(link.border.depth - link.border.limit) < _NEAR_DEPTH and link.border.peak > FEW_CELLS)
        ):
            what = f"the gap to {other!r} is near its threshold"
        else:
            return []
        return [f"Borderline: {what}, so another rng may change the verdict."]

    def why_parted(self, mate: int) -> str:
        return f"It and {self._labelling.names[mate]!r} have too few cells for a half to cluster them apart."

    def why_lost(self, label: int) -> str:
        name, n_fitted = self._labelling.names[label], self._n_fitted[label]
        went = np.where(self._same[label], 0, self._went[label])
        hosts = [self._labelling.names[each] for each in np.argsort(-went) if went[each] >= min(_HOST, went.max()) > 0]
        where = f" Its cells went mostly to {listing(hosts)}." if hosts else ""
        if n_fitted < FEW_CELLS:
            return f"{name!r} has too few cells to be found: a half clusters about {n_fitted:.0f} of them.{where}"
        return f"The halves don't find {name!r} as a cluster.{where}"

    def _on_piece(self, label: int, joins: list[Link]) -> Advice:
        closest = self.nearest(label)
        link = next((each for each in joins if label in (each.group, each.other)), joins[0])
        link = _turned(link, np.arange(len(self.found)) == label)
        assert closest is not None
        names = self._labelling.names
        others = [names[other] for other in np.flatnonzero(self._same[label]) if other not in (label, closest)]
        also = f", and both are merged with {listing(others)}" * bool(others)
        remarks = [f"The halves can't tell it from {names[closest]!r}{also}.", *self.near_threshold(link)]
        if self._n_fitted[[label, closest]].min() < FEW_CELLS / 2:
            remarks.append("One has so few cells that a half could miss a rare type: check its genes before you merge.")
        return Advice("unsupported", closest, link.border.gap if link.other == closest else Gap(), remarks)

    def _on_scattered(self, label: int) -> Advice:
        overlaps = self._atlas.overlaps[label] * ~self._same[label]
        hosts = np.argsort(-overlaps, kind="stable")[: max(2, (overlaps >= _HOST).sum())]
        names = listing([self._labelling.names[each] for each in hosts])
        remark = f"It holds cells of several types, which lie among {names}. Subcluster it, or leave it out."
        return Advice("undecided", int(hosts[0]), Gap(), [remark])

    def _on_undecided(self, label: int, links: list[Link]) -> Advice:
        link = min(links, key=lambda each: each.distance, default=None)
        if link is None:
            return Advice("undecided", self.nearest(label), Gap(), ["No other cluster could be compared with it."])
        other = self._labelling.names[link.other]
        if not self.found[label]:
            remark = self.why_lost(label)
        elif link.n_selected or link.border.depth <= link.border.limit:
            remark = f"There are too few cells to show whether a gap separates it from {other!r}."
        else:
            remark = f"No gene tells it from {other!r}, but it has too few cells for that to count against it."
        return Advice("undecided", link.other, link.border.gap, [remark])

    def _could_undo(self, label: int, link: Link) -> bool:
        """Whether the label would cease to be distinct if this gap were lost."""
        return self._is_weaker(label, link.other) or bool(self._n_fitted @ self._same[link.other] >= FEW_CELLS)

    def _is_weaker(self, label: int, other: int) -> bool:
        return bool(self.found[other] and self._unit_sizes[label] <= self._unit_sizes[other])


def _turned(link: Link, own: Array) -> Link:
    """The link as seen from the labels in `own`."""
    if own[link.group]:
        return link
    gap = link.border.gap
    gap = replace(gap, position=1 - gap.position[::-1], latent=1 - gap.latent[::-1])
    return replace(link, group=link.other, other=link.group, border=replace(link.border, gap=gap))
