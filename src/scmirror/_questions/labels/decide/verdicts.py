"""The verdict on each cluster, each pair of neighbours and each join, once the merges are known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...._base.types import Array
from ....stats._gap import Gaps
from ..evidence import ClusterMap, Link
from ..tree import sides_of
from .rules import VERDICTS, Cluster, decide_cluster, decide_pair, is_found, is_held_back, is_split, is_unresolved
from .thresholds import Thresholds


@dataclass(frozen=True)
class Verdict:
    reasons: Array
    """For each resample."""
    link: Link | None
    """The pair that the verdict turns on."""
    veto: Link | None = None
    """A pair that would be merged, but for a gene that is on in one side and off in the other."""
    is_linked_by_others: bool = False
    """The two sides have a gap, but other clusters fill it."""

    @property
    def reason(self) -> str:
        return str(self.reasons[0])

    @property
    def word(self) -> str:
        return VERDICTS[self.reason]

    @property
    def stability(self) -> float:
        """The share of the bootstrap samples of the splits that give the same verdict."""
        return float(np.mean([VERDICTS[each] == self.word for each in self.reasons[1:]]))

    @property
    def runner_up(self) -> str:
        """The other verdict that most of those samples give; empty if none gives another."""
        others = [VERDICTS[each] for each in self.reasons[1:] if VERDICTS[each] != self.word]
        return max(sorted(set(others)), key=others.count, default="")


@dataclass(frozen=True)
class Verdicts:
    clusters: list[Verdict]
    """For each label."""
    neighbors: list[Verdict]
    asked: list[Verdict]
    joins: list[str]
    """The reason for each."""
    split: list[bool]
    """For each label, whether it holds more than one type."""


def verdicts(cluster_map: ClusterMap, within: list[Gaps], asked: list[Link], limits: Thresholds) -> Verdicts:
    """`within` is the evidence on a gap inside each label, and `asked` are the user's own pairs, if there are any."""
    neighbors = [_on_link(cluster_map, link, limits) for link in cluster_map.neighbors]
    regions = _regions(cluster_map, neighbors)
    return Verdicts(
        clusters=[_on_cluster(cluster_map, neighbors, label, limits) for label in range(len(cluster_map.sizes))],
        neighbors=neighbors,
        asked=[_on_asked_pair(cluster_map, regions, link, limits) for link in asked],
        joins=[_on_join(cluster_map, neighbors, link, limits) for link in cluster_map.joins],
        split=[is_split(each, limits) for each in within],
    )


def on_set(cluster_map: ClusterMap, found: Verdicts, members: Array, limits: Thresholds) -> str:
    """The reason for a type or a state as a whole, whose neighbours are the pairs that cross its border."""
    if members.all():
        return "alone"
    largest = int((members * cluster_map.sizes).argmax())
    if members.sum() == 1 or cluster_map.untestable[largest]:
        return found.clusters[largest].reason
    across = _across(cluster_map, found.neighbors, sides_of(members, ~members & ~cluster_map.is_flagged), limits)
    is_matched = cluster_map.found.sets[~(cluster_map.found.sets @ ~members)].any()
    return str(np.ravel(decide_cluster(Cluster(match=float(is_matched), neighbors=across), limits))[0])


def _on_asked_pair(cluster_map: ClusterMap, regions: Array, link: Link, limits: Thresholds) -> Verdict:
    """For a comparison with a `reference`. The two need not be neighbours."""
    verdict = _on_link(cluster_map, link, limits)
    # Without the stages between them, any two of a continuum show a gap that the labels have made.
    if regions[link.ends[0]] == regions[link.ends[1]] and verdict.reason == "gap":
        return replace(verdict, reasons=np.full(len(verdict.reasons), "touching"), is_linked_by_others=True)
    return verdict


def _on_link(cluster_map: ClusterMap, link: Link, limits: Thresholds) -> Verdict:
    merges, reasons = cluster_map.merges, decide_pair(link.pair, limits)
    if all(_is_a_side(cluster_map, end, link) for end in link.ends):
        # A neighbour that the halves only just find, or only just miss, may or may not touch the other.
        ends_found = np.logical_and(*is_found(cluster_map.found.matches[list(link.ends)], limits))
        reasons = np.where(ends_found == ends_found[0], reasons, "unconfirmed" if ends_found[0] else "touching")
    # The merge has the last word: two that are alike but not merged stay unconfirmed.
    merged = merges.nodes[link.ends[0]] == merges.nodes[link.ends[1]]
    reasons = np.where(merged, "same", np.where(reasons == "same", "unconfirmed", reasons))
    return Verdict(reasons, link, veto=link if is_held_back(link.pair, limits) else None)


def _on_cluster(cluster_map: ClusterMap, neighbors: list[Verdict], label: int, limits: Thresholds) -> Verdict:
    sizes, merges = cluster_map.sizes, cluster_map.merges
    beside = [
        (link, verdict)
        for link, verdict in zip(cluster_map.neighbors, neighbors, strict=True)
        if _is_a_side(cluster_map, label, link) and not cluster_map.flags[link.other_end(label)]
    ]
    links = [link for link, _ in beside]

    # Beside a much larger cluster, a small one that is in doubt puts only itself in doubt.
    shares = [_shares(cluster_map, link)[link.sides[label]] for link in links]
    weighty = [link for link, share in zip(links, shares, strict=True) if share < limits.majority]
    unresolved = [np.atleast_1d(is_unresolved(link.pair, limits)) for link in weighty]

    merged_with = merges.tree.members[merges.nodes[label]]
    evidence = Cluster(
        untestable=cluster_map.untestable[label],
        merged=merged_with.sum(1) > 1,
        dominates=sizes[label] >= limits.dominant * (merged_with @ sizes),
        match=cluster_map.found.matches[label],
        unresolved=np.any(unresolved, axis=0),
        neighbors=tuple(each.reasons for _, each in beside),
    )
    reasons = decide_cluster(evidence, limits)

    at_joins = [
        link for link in cluster_map.joins if (link.sides == link.sides[label]).sum() == 1 and label in link.ends
    ]
    at_joins += [link for link in cluster_map.joins if _is_a_side(cluster_map, label, link)]
    vetoes = [link for link in [*links, *at_joins] if is_held_back(link.pair, limits)][:1]
    if reasons[0] == "same":
        deciding = at_joins[:1]
    elif reasons[0] == "unconfirmed":
        deciding = vetoes or [link for link, holds in zip(weighty, unresolved, strict=True) if holds[0]] or links
    else:
        deciding = [link for link, verdict in beside if verdict.reason == reasons[0]]
    return Verdict(
        reasons,
        link=min(deciding, key=lambda link: cluster_map.distances[link.ends], default=None),
        veto=vetoes[0] if vetoes else None,
    )


def _on_join(cluster_map: ClusterMap, neighbors: list[Verdict], join: Link, limits: Thresholds) -> str:
    """As for a cluster, whose neighbours are the pairs that cross the join."""
    merged = _on_link(cluster_map, join, limits).reasons[:1] == "same"
    across = _across(cluster_map, neighbors, join.sides, limits)
    # A join has no match of its own. It counts as found if its sides differ in genes.
    return str(
        decide_cluster(
            Cluster(join.pair.untestable, merged, match=float(join.pair.has_genes), neighbors=across), limits
        )[0]
    )


def _across(cluster_map: ClusterMap, neighbors: list[Verdict], sides: Array, limits: Thresholds) -> tuple[Array, ...]:
    """The reasons of the pairs that cross a border. Two that the halves don't resolve leave no gap there either."""
    return tuple(
        np.where(is_unresolved(link.pair, limits), "touching", verdict.reasons)[:1]
        for link, verdict in zip(cluster_map.neighbors, neighbors, strict=True)
        if sorted(sides[list(link.ends)]) == [0, 1]
    )


def _regions(cluster_map: ClusterMap, neighbors: list[Verdict]) -> Array:
    """A code for each label, shared by all that a chain of touching neighbours links."""
    clusters = cluster_map.merges.clusters
    tied = clusters[:, None] == clusters
    for link, verdict in zip(cluster_map.neighbors, neighbors, strict=True):
        tied[link.ends] |= verdict.reason == "touching" and not cluster_map.is_flagged[list(link.ends)].any()
    return connected_components(tied, directed=False)[1]


def _shares(cluster_map: ClusterMap, link: Link) -> Array:
    """Of the pair's cells, on side 0 and on side 1."""
    n_cells = np.array([link.sides == 0, link.sides == 1]) @ cluster_map.sizes
    return n_cells / n_cells.sum()


def _is_a_side(cluster_map: ClusterMap, label: int, link: Link) -> bool:
    """Whether the label's merged cluster is one whole side of the link."""
    return link.sides[label] >= 0 and np.array_equal(link.sides == link.sides[label], cluster_map.merges.members(label))
