"""The cluster map: which labels to join, which touch, and which a gap sets apart."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._result.reading import VERDICT_LEVEL
from ..._types import Array
from .halves import Border, Halves
from .leaves import LOST

# Labels that overlap this much are joined with no test. Set below the cuts that Leiden makes within sorted NK cells,
# at 0.47 and more. Naive and memory T cells lie on both sides of it, from 0.35 to 0.47.
_JOINED = 0.45
# Set on the cuts within a cell line. From this overlap on, genes alone don't keep two labels apart.
_BLURRED = 0.33
# The cells don't thin out at all in a valley this shallow. Set between naive and memory T cells, at 0.8, and the cut
# within sorted B cells, which overlaps about as much, mostly at 0.93 and more.
_FLAT = 0.87
# Set on pancreas: with less overlap than this, finding no gene may be for want of cells, and joins nothing.
_UNTOLD = 0.2
# By judgement: labels that overlap this much touch, and are neighbours whatever lies between their centroids.
_TOUCHING = 0.1
# By judgement: how many of its nearest a cluster is held against.
_N_NEAREST = 3
# Set on planted subtypes. A half can miss a true type of which it clusters fewer cells, if a label at least five
# times as large lies beside it. Pieces that Leiden cuts from noise are of like size.
FEW_CELLS, _MUCH_SMALLER = 40, 0.2
# Set on the 16 delta and 27 epsilon cells of a pancreas. A half's clusters hold ten cells or more on average, so it
# mixes labels that have fewer than this between them whatever they are.
_TOO_FEW_TO_PART = 25
# A peak of fewer cells can't make even an empty valley significant.
_LEAST_PEAK = 12
# Set on clusters cut from gradients: a valley this deep parts two clusters even if a chain of others crosses it.
_CHASM = 0.2
# By judgement: a p-value below the first number hints at a gap that more cells would show, if the peak has fewer cells
# than the second. One below the last is beyond doubt.
_HINT, _THIN_PEAK = 0.2, 25
_BEYOND_DOUBT = VERDICT_LEVEL / 10
# Noise pieces overlap by more than this. Their medians all but coincide, so windows hold few cells, and hint by chance.
_MIXED = 0.65
# By judgement: how many of the largest clusters on each side are searched for such a valley.
_N_LARGEST = 2
# Set on the cells that pbmc3k's annotation leaves out, of which a third lie among B cells and monocytes: a label with
# this share of its cells among other types is no piece of one.
_ELSEWHERE = 0.2

Count = Callable[[Array, list[tuple[Array, Array]]], list[tuple[int, Callable[[], bool], bool]]]
"""From each label's unit, and pairs of sets of labels, to each pair's number of genes, whether some change twofold,
and whether most splits could test it.
"""


@dataclass(frozen=True)
class Link:
    """Two neighbouring sets of labels, named by the two labels at which they come closest."""

    group: int
    other: int
    overlap: float
    distance: float
    n_selected: int
    verdict: str
    border: Border
    by_depth: bool = False
    """Only their depth tells them apart."""

    def is_near_merging(self, overlap_margin: float, depth_margin: float) -> bool:
        """Whether a change within these margins would take it across the line for merging, either way."""

        def merges(sign: int) -> bool:
            is_flat = self.border.depth + sign * depth_margin >= _FLAT
            return self.overlap + sign * overlap_margin >= (_BLURRED if is_flat else _JOINED)

        return merges(1) and not merges(-1)


@dataclass(frozen=True)
class Atlas:
    units: Array
    """A code for each label, shared by those that the halves can't tell apart."""
    regions: Array
    """A code shared by those that no gap separates."""
    mixed: Array
    """As `units`, with the labels too that have too few cells for their mixing to count against them."""
    links: list[Link]
    overlaps: Array
    distances: Array
    """Labels x labels, like `overlaps`."""
    scattered: Array
    """Whether each label holds cells of types that a gap separates."""

    @property
    def parted(self) -> Array:
        return np.isin(self.mixed, self.mixed[self.mixed != self.units])

    def between(self, first: Array, second: Array) -> Array:
        """The other labels of a region in which two sets are linked only through others."""
        both = first | second
        are_neighbors = any(
            (first[each.group] and second[each.other]) or (first[each.other] and second[each.group])
            for each in self.links
        )
        if are_neighbors or np.ptp(self.regions[both]) or not np.ptp(self.units[both]):
            return np.zeros_like(both)
        return (self.regions == self.regions[both][0]) & ~both


class Mapper:
    def __init__(
        self,
        halves: Halves,
        sizes: Array,
        testable: Array,
        count: Count,
        differ_in_depth: Callable[[Array, Array], bool],
    ) -> None:
        self._differ_in_depth = differ_in_depth
        self._halves, self._sizes, self._testable, self._count = halves, sizes, testable, count
        each = np.eye(len(sizes), dtype=bool)
        self._overlaps, self._distances = halves.overlaps(each, each), halves.distances(each)
        self._n_fitted = halves.n_fitted()
        self._units, self._joins = np.arange(len(sizes)), list[Link]()
        self._went = halves.confusion(halves.names(self._units))
        self._scattered: list[Array] = []
        self._tested: dict[tuple[bytes, bytes], Link] = {}

    def draw(self) -> Atlas:
        self._join_overlapping()
        links = self._test_neighbors()
        if self._join_untold(links):
            self._join_overlapping()
            links = self._test_neighbors()
            self._join_untold(links)
        links = [each for each in links if self._units[each.group] != self._units[each.other]]
        scattered = self._still_scattered()
        links = [
            replace(each, verdict="undecided")
            if each.verdict == "unsupported"
            or (each.verdict == "gradient" and scattered[[each.group, each.other]].any())
            else each
            for each in links
        ]
        mixed, links = self._units.copy(), self._part_the_tiny(self._joins + links)
        return Atlas(self._units, self._regions(links), mixed, links, self._overlaps, self._distances, scattered)

    def _still_scattered(self) -> Array:
        """A set that was joined to another after all is no longer the one that was found to be scattered."""
        found = np.zeros(len(self._units), bool)
        for own in self._scattered:
            found |= own & np.array_equal(own, self._units == self._units[own][0])
        return found

    def _part_the_tiny(self, links: list[Link]) -> list[Link]:
        """Last of all, since the pieces of a larger type are as small, and alone each would join any neighbour."""
        n_labels, n_fitted = (np.bincount(self._units, each)[self._units] for each in (None, self._n_fitted))
        tiny = (n_labels > 1) & (n_fitted < _TOO_FEW_TO_PART)
        self._units[tiny] = np.flatnonzero(tiny)
        return [
            replace(each, verdict="undecided")
            if tiny[[each.group, each.other]].any() and each.verdict != "distinct"
            else each
            for each in links
        ]

    def _join_overlapping(self) -> None:
        """From the largest overlap down. A joined set's overlaps are counted anew, so they don't chain."""
        sets = self._units == np.arange(len(self._units))[:, None]
        overlap = np.triu(self._halves.overlaps(sets, sets) * self._testable * self._testable[:, None], 1)
        while overlap.max() >= _JOINED:
            first, second = np.unravel_index(overlap.argmax(), overlap.shape)
            border = self._halves.border(sets[first], sets[second])
            link = self._link(sets[first], sets[second], 0, "unsupported", border)
            mixed = judge(border, link.overlap, has_genes=False) == "unsupported"
            if not mixed or self._cores_differ(sets[first], sets[second]) or not self._join(link):
                overlap[first, second] = 0
                continue
            sets[first] |= sets[second]
            sets[second] = overlap[second] = overlap[:, second] = 0
            own = self._halves.overlaps(sets[[first]], sets)[0] * self._testable
            overlap[first, first + 1 :], overlap[:first, first] = own[first + 1 :], own[:first]

    def _join_untold(self, links: list[Link]) -> bool:
        """Join the neighbours that touch, and that no gene tells apart."""
        untold = sorted((each for each in links if each.verdict == "unsupported"), key=lambda each: -each.overlap)
        return any([self._join(each) for each in untold])  # noqa: C419 - each join must be tried

    def _join(self, link: Link) -> bool:
        first, second = (self._units == self._units[label] for label in (link.group, link.other))
        if first[link.other] or self._is_dwarfed(first, second) or self._is_dwarfed(second, first):
            return False
        if scattered := [own for own, host in ((first, second), (second, first)) if self._is_scattered(own, host)]:
            self._scattered += scattered
            return False
        overlap = self._halves.overlaps(first[None], second[None])[0, 0]
        if not link.by_depth and (overlap < _UNTOLD or self._has_chasm(first, second, np.arange(len(first)))):
            return False
        self._units[first | second] = self._units[first | second].min()
        self._joins.append(link)
        return True

    def _cores_differ(self, first: Array, second: Array) -> bool:
        """Pieces that straddle two related types make the sets overlap, though their largest labels don't."""
        cores = [int((self._sizes * side).argmax()) for side in (first, second)]
        return bool(self._n_fitted[cores].min() >= FEW_CELLS and self._overlaps[cores[0], cores[1]] < _UNTOLD)

    def _is_dwarfed(self, small: Array, large: Array) -> bool:
        return bool(
            self._n_fitted @ small < FEW_CELLS and self._sizes @ small < _MUCH_SMALLER * self._sizes[large].max()
        )

    def _is_scattered(self, own: Array, host: Array) -> bool:
        """Whether many of a set's cells lie among types that a deep valley parts from the host, as leftovers do."""
        shares = self._sizes[own] @ self._went[own] / self._sizes[own].sum()
        far = (shares > 0) & self._testable & ~own & ~host & (self._overlaps[host].max(0) < _TOUCHING)
        if shares @ far < _ELSEWHERE:
            return False
        labels = np.arange(len(own))
        parted = [each for each in labels[far] if self._has_chasm(host, labels == each, labels)]
        return bool(shares[parted].sum() >= _ELSEWHERE)

    def _has_chasm(self, first: Array, second: Array, parts: Array) -> bool:
        """Whether a deep valley parts the largest clusters of two sets, with all the others' cells in view."""
        sizes = np.bincount(parts, self._sizes)
        ends = [sorted(set(parts[side]), key=lambda part: -sizes[part])[:_N_LARGEST] for side in (first, second)]
        for one, other in ((parts == a, parts == b) for a in ends[0] for b in ends[1]):
            if self._overlaps[one][:, other].max() < _TOUCHING:
                border = self._halves.border(one, other, first | second)
                if border.gap.pvalue <= VERDICT_LEVEL and border.depth <= _CHASM:
                    return True
        return False

    def _test_neighbors(self) -> list[Link]:
        sets = self._units == np.unique(self._units[self._testable])[:, None]
        overlap, distance = self._halves.overlaps(sets, sets), self._halves.distances(sets)
        went = self._halves.confusion(self._halves.names(self._units))
        found = np.array([self._sizes[own] @ went[own][:, own].sum(1) >= LOST * (self._sizes @ own) for own in sets])
        neighbors, nearest = _neighbors(overlap, distance, found)
        pairs = {ends: (sets[ends[0]], sets[ends[1]]) for ends in neighbors}
        new = {ends: self._halves.border(*pair) for ends, pair in pairs.items() if _key(*pair) not in self._tested}
        # A gap to a farther neighbour is no news, and counting its genes would take most of the time.
        new = {ends: each for ends, each in new.items() if ends in nearest or not each.gap.pvalue <= _BEYOND_DOUBT}
        for ends, (n_selected, has_markers, tested) in zip(
            new, self._count(self._units, [pairs[ends] for ends in new]), strict=True
        ):
            link = self._link(*pairs[ends], n_selected, "", new[ends])
            enough = all(self._n_fitted @ side >= FEW_CELLS for side in pairs[ends])
            # Blurred labels need a second sign: a valley, or twofold genes if there are too few cells to show one.
            is_blurred = link.overlap >= _BLURRED and not self._cores_differ(*pairs[ends])
            has_genes = n_selected > 0 and (
                not is_blurred or (not link.border.depth >= _FLAT if enough else has_markers())
            )
            verdict = judge(link.border, link.overlap, has_genes=has_genes)
            # Log values part shallow cells from deep ones though no gene differs, with little overlap or even a gap.
            by_depth = (
                tested and not n_selected and enough and all(found[list(ends)]) and self._differ_in_depth(*pairs[ends])
            )
            self._tested[_key(*pairs[ends])] = replace(
                link, verdict="unsupported" if by_depth else verdict, by_depth=by_depth
            )
        return [self._tested[_key(*pair)] for pair in pairs.values() if _key(*pair) in self._tested]

    def _link(self, first: Array, second: Array, n_selected: int, verdict: str, border: Border) -> Link:
        within = np.ix_(first, second)
        overlap = float(self._halves.overlaps(first[None], second[None])[0, 0])
        closeness = self._overlaps[within] if overlap >= _TOUCHING else -self._distances[within]
        row, column = np.unravel_index(closeness.argmax(), closeness.shape)
        group, other = int(np.flatnonzero(first)[row]), int(np.flatnonzero(second)[column])
        return Link(group, other, overlap, float(self._distances[group, other]), n_selected, verdict, border)

    def _regions(self, links: list[Link]) -> Array:
        regions = self._units.copy()
        for link in sorted((each for each in links if each.verdict == "gradient"), key=lambda each: -each.overlap):
            first, second = (regions == regions[label] for label in (link.group, link.other))
            if not first[link.other] and not self._has_chasm(first, second, self._units):
                regions[first | second] = regions[first | second].min()
        return regions


def judge(border: Border, overlap: float, *, has_genes: bool) -> str:
    """The verdict on a pair."""
    if border.gap.pvalue <= VERDICT_LEVEL:
        return "distinct"
    if border.gap.pvalue <= _HINT and border.peak < _THIN_PEAK and overlap < _MIXED:
        return "undecided"
    touches = overlap >= _TOUCHING or (border.peak >= _LEAST_PEAK and border.depth > border.limit)
    return "undecided" if not touches else "gradient" if has_genes else "unsupported"


def _neighbors(overlap: Array, distance: Array, found: Array) -> tuple[list[tuple[int, int]], set[tuple[int, int]]]:
    """Each set's few nearest, unless another lies between, and its very nearest. A lost set is nobody's nearest."""
    nearest = set()
    pairs = {(int(a), int(b)) for a, b in np.argwhere(np.triu(overlap >= _TOUCHING, 1))}
    squares = np.where(found if found.sum() > 1 else True, distance**2, np.inf)
    np.fill_diagonal(squares, np.inf)
    for own, row in enumerate(squares):
        nearest.add((min(own, int(row.argmin())), max(own, int(row.argmin()))))
        for other in np.argsort(row, kind="stable")[:_N_NEAREST]:
            if np.isfinite(row[other]) and not (row + squares[other] < row[other]).any():
                pairs.add((min(own, int(other)), max(own, int(other))))
    return sorted(pairs), nearest


def _key(first: Array, second: Array) -> tuple[bytes, bytes]:
    return first.tobytes(), second.tobytes()
