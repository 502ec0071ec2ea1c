"""The map of the labels: measure, join into one tree, decide. Nothing that is decided changes what was measured."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._base.types import Array
from ..._result.evidence import Gap
from ...stats._gap import Gaps, over_splits
from .borders import Border, neighbors
from .decide import Cluster, Pair, Thresholds, decide_cluster, decide_pair, is_blurred, is_mixed
from .joining import Joins, sides_of
from .measure import Measurer
from .obstacles import Obstacles


@dataclass(frozen=True)
class Link:
    """Two sets of labels that are compared."""

    sides: Array
    ends: tuple[int, int]
    """The labels of the group and of the reference at which they come closest."""
    pair: Pair
    gaps: Gaps | None = None
    n_selected: int = 0

    @property
    def gap(self) -> Gap:
        """As seen from the group."""
        if self.gaps is None or (line := self.gaps.typical) is None:
            return Gap()
        return Gap(float(np.ravel(self.pair.gap_pvalue)[0]), np.nan, line.position, line.side)

    def with_genes(self, n_selected: int) -> "Link":
        return replace(self, n_selected=n_selected, pair=replace(self.pair, has_genes=n_selected > 0))


class Atlas:
    def __init__(self, measurer: Measurer, sizes: Array, obstacles: Obstacles, limits: Thresholds) -> None:
        self._measurer, self._sizes, self._obstacles, self._limits = measurer, sizes, obstacles, limits
        self.distances = measurer.distances()
        self.joins = joins = Joins.of(self.distances, measurer.contacts, sizes, limits.pull)
        self.join_links = self._links([sides_of(*joins.members[each]) for each in joins.children])
        self._tops = self._merge()
        self.units = self._tops[:, 0]
        """For each label the node of its merged cluster, or of itself."""
        clusters = joins.members[np.unique(self.units[sizes >= limits.fewest_cells])]
        # The small go first, as a large cluster's best node often holds a small relative too.
        self.naming = measurer.name(clusters[np.argsort(clusters @ sizes, kind="stable")], joins.members[len(sizes) :])
        self._names = self.naming.sets[self.naming.sets @ obstacles.testable]
        self.links = self._links(self._neighbors())

    def unit(self, label: int) -> Array:
        return self.joins.members[self.units[label]]

    def nearest(self, label: int) -> int:
        """Among the labels that can be tested; in its own merged cluster if it has one, and found if it is."""
        others = (self._sizes >= self._limits.fewest_cells) & (np.arange(len(self.units)) != label)
        comparable = self._obstacles.comparable(self.unit(label)[None], np.eye(len(others)))[0]
        is_found = self.naming.matches[label].mean() >= self._limits.found
        for wanted in (self.unit(label), comparable & self.naming.sets.any(0) & is_found, comparable, True):
            if (others & wanted).any():
                return int(np.where(others & wanted, self.distances[label], np.inf).argmin())
        return int(np.where(np.arange(len(others)) == label, 0, self._sizes).argmax())

    def named(self, sides: Array) -> Array | None:
        """The same sides among the halves' own clusters; None unless the halves find something on each."""
        sets = self.naming.sets
        found = sides_of(~(sets & (sides != 1)).any(1), ~(sets & (sides != 0)).any(1))
        return found if (found == 1).any() and (found == 0).any() else None

    def measure_gaps(self, others: list[Array]) -> list[Link]:
        """Of the map's links, and of the `others`, which are returned and stay off the map."""
        links, sets = [*self.links, *self._links(others)], self.naming.sets
        tested = [index for index, each in enumerate(links) if each.pair.both_found]
        # An unconfirmed cluster may be the stage between two others. Left out, it would leave a gap.
        hosts = self._between(np.eye(len(self.units), dtype=bool), sets).argmin(1) if tested else self.units
        borders = []
        for sides in (links[index].sides for index in tested):
            first, second = (int((sets @ (sides == side)).argmax()) for side in (0, 1))
            borders.append(
                Border(
                    (first, second), sides, (sides >= 0) | (np.isin(hosts, (first, second)) & self._obstacles.testable)
                )
            )
        for index, gaps in zip(tested, self._measurer.gaps(self.naming, borders), strict=True):
            draws = self._measurer.draws
            depths = gaps.depths[draws].mean(1)
            pvalues = np.where(depths <= self._limits.valley, over_splits(gaps.pvalues[draws]), 1)
            pair = replace(links[index].pair, gap_pvalue=pvalues, valley=depths)
            links[index] = replace(links[index], pair=pair, gaps=gaps)
        self.links = links[: len(self.links)]
        return links[len(self.links) :]

    def reasons(self, link: Link) -> Array:
        """For the splits as they are, and each resample. Two that are alike but not merged stay unconfirmed."""
        found = decide_pair(link.pair, self._limits)
        if all(np.array_equal(link.sides == link.sides[each], self.unit(each)) for each in link.ends):
            # A neighbour that the halves only just find, or only just miss, may or may not touch the other.
            both = (self.naming.matches[list(link.ends)][:, self._measurer.draws].mean(2) >= self._limits.found).all(0)
            found = np.where(both == both[0], found, "unconfirmed" if both[0] else "touching")
        merged = self._tops[link.ends[0]] == self._tops[link.ends[1]]
        return np.where(merged, "same", np.where(found == "same", "unconfirmed", found))

    def on_cluster(self, label: int) -> tuple[Array, Link | None]:
        """Its reasons, and the link that the first of them turns on."""
        own, sizes, limits = self.unit(label), self._sizes, self._limits
        links = [
            each for each in self.links if each.sides[label] >= 0 and (own == (each.sides == each.sides[label])).all()
        ]
        # Beside a much larger cluster, a small one that is in doubt puts only itself in doubt.
        weighty = [each for each in links if sizes @ own < limits.majority * (sizes @ (each.sides >= 0))]
        blurs, said = [is_blurred(each.pair, limits) for each in weighty], [self.reasons(each) for each in links]
        evidence = Cluster(
            self._obstacles.against_rest[label].reason,
            sizes[label]
            < np.where(self.joins.members[self._tops[label]].all(1), 1, limits.body)
            * (self.joins.members[self._tops[label]] @ sizes),
            self.naming.matches[label][self._measurer.draws].mean(1),
            np.any(blurs, axis=0),
            tuple(said),
        )
        reasons = decide_cluster(evidence, limits)
        deciding = [each for each, word in zip(links, said, strict=True) if word[0] == reasons[0]]
        if reasons[0] == "unconfirmed":
            deciding = [each for each, blur in zip(weighty, blurs, strict=True) if blur[0]] or links
        return reasons, min(deciding, key=lambda each: self.distances[each.ends], default=None)

    def on_join(self, link: Link) -> str:
        across = [each for each in self.links if sorted(link.sides[list(each.ends)]) == [0, 1]]
        said = tuple(self.reasons(each)[:1] for each in across)
        evidence = Cluster(link.pair.obstacle, self.reasons(link)[:1] == "same", link.pair.has_genes, neighbors=said)
        return str(decide_cluster(evidence, self._limits)[0])

    def regions(self) -> Array:
        """A code for each label, shared by those that touch, or that neither the halves nor a few genes set apart."""
        tied, lenient = self.units[:, None] == self.units, replace(self._limits, few_cells=0)
        for each in self.links:
            tied[each.ends] |= self.reasons(each)[0] == "touching" or decide_pair(each.pair, lenient)[0] == "same"
        return connected_components(tied, directed=False)[1]

    def _merge(self) -> Array:
        """From the root down, as nothing below a merge needs a look of its own."""
        joins, limits = self.joins, self._limits
        same = np.array([decide_pair(each.pair, limits) == "same" for each in self.join_links], bool)
        same = same.reshape(-1, len(self._measurer.draws))
        whole, merged = dict[int, Array](), np.zeros(joins.n_labels, bool)
        for node in joins.n_labels + np.flatnonzero(same[:, 0])[::-1]:
            if not merged[own := joins.members[node]].any():
                pairs = self._measurer.pairs([sides_of(each, own) for each in joins.members[joins.branches(node)]])
                whole[node] = np.all([decide_pair(each, limits) == "same" for each in pairs], axis=0)
                whole[node] &= self._ends_meet(own)
                merged[own] = whole[node][0]
        return joins.merged(same, whole)

    def _ends_meet(self, members: Array) -> Array:
        """Labels that straddle two types hide their difference from any one branch, so the two largest are tried."""
        largest = np.eye(len(members), dtype=bool)[np.argsort(-self._sizes * members, kind="stable")[:2]]
        (pair,) = self._measurer.pairs([sides_of(*largest)])
        return is_mixed(pair.match, pair.n_cells, self._limits) | (pair.separability < self._limits.separable)

    def _neighbors(self) -> list[Array]:
        """What the halves find is held against its neighbours, also across each join; all else against its nearest."""
        names = self._names
        distances = np.where(self._obstacles.comparable(names, names), self._between(names, names), np.inf)
        pairs = neighbors(distances, self._limits.n_neighbors)
        for link in self.join_links:
            inside = [~(names & (link.sides != side)).any(1) for side in (0, 1)]
            across = np.where(np.outer(*inside), distances, np.inf)
            if np.isfinite(across).any():
                first, second = sorted(np.unravel_index(across.argmin(), across.shape))
                pairs.add((int(first), int(second)))
        found = [(names[first], names[second]) for first, second in sorted(pairs)]
        units = self.joins.members[np.unique(self.units[self._obstacles.testable])]
        if len(units) > 1:
            between = self._between(units, units) + np.diag(np.full(len(units), np.inf))
            found += zip(units, units[between.argmin(1)], strict=True)
        return list({frozenset(each.tobytes() for each in pair): sides_of(*pair) for pair in found}.values())

    def _between(self, sets: Array, others: Array) -> Array:
        """Sets x others: the distance of their closest labels."""
        to_labels = np.array([self.distances[own].min(0) for own in sets]).reshape(len(sets), len(self.units))
        return np.array([to_labels[:, own].min(1) for own in others]).T.reshape(len(sets), len(others))

    def _links(self, all_sides: list[Array]) -> list[Link]:
        links, names = [], {each.tobytes() for each in getattr(self, "_names", ())}
        for sides, pair in zip(all_sides, self._measurer.pairs(all_sides), strict=True):
            across = np.where(np.outer(sides == 1, sides == 0), self.distances, np.inf)
            group, reference = np.unravel_index(across.argmin(), across.shape)
            found = not pair.obstacle and all((sides == side).tobytes() in names for side in (0, 1))
            links.append(Link(sides, (int(group), int(reference)), replace(pair, both_found=found)))
        return links
