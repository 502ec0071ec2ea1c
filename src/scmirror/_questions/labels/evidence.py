"""What is measured about sets of labels. These are plain values: `measure` makes them, and `decide` reads them.

Two sets of labels that are compared are written as `sides`: for each label 1 (the group), 0 (the reference) or -1.
A figure that comes from the splits is an array of *resamples*: first the splits as they are, and then each bootstrap
sample of them. A verdict is decided in each, which shows how stable it is.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ..._association.on_off import OnOffGene
from ..._base.types import Array
from ...stats._gap import Gaps
from .tree import LabelTree

Resampled: TypeAlias = Array | float


@dataclass(frozen=True)
class Signs:
    """The evidence that one label is an artefact. Figures of its cells are medians."""

    doublet_share: float = 0
    """Of simulated doublets among its cells' neighbours."""
    doublet_depth: float = 0
    """Its cells' counts over those doublets'."""
    parents: tuple[int, int] = (-1, -1)
    """The labels that most of those doublets were made of."""
    depth: float = 1
    """Its cells' counts over those of all other cells."""
    mitochondrial: float = 0
    usual_mitochondrial: float = 0
    """The share of the counts, in its cells and in all others."""
    strays: Array = field(default_factory=lambda: np.zeros(0))
    """For each type, the share of its cells that lie among other labels of that type."""
    own_genes: float = np.inf
    """How well five genes tell it from the mixture of the labels that its cells lie among, as Cohen's d."""


@dataclass(frozen=True)
class Pair:
    """The evidence on two sets of labels."""

    untestable: str = ""
    """The reason why the two can't be compared, if there is one."""
    match: Resampled = 0
    """How well a half's best cluster holds one and not the other."""
    separability: float = np.nan
    n_cells: int = 1
    """Of the smaller."""
    may_merge: bool = True
    """False if one is flagged, or if they lie in two of the user's types."""
    on_off: OnOffGene | None = None
    both_found: bool = False
    has_genes: bool = False
    """The halves agree on genes that differ."""
    gap_pvalue: Resampled = 1
    valley: Resampled = 1


@dataclass(frozen=True)
class Pairs:
    """The pairs that have been measured, by their sides in either order."""

    known: Mapping[bytes, Pair] = field(default_factory=dict)

    def __getitem__(self, sides: Array) -> Pair:
        return self.known[_either_way(sides)]

    def missing(self, wanted: Iterable[Array]) -> list[Array]:
        return [sides for key, sides in {_either_way(each): each for each in wanted}.items() if key not in self.known]

    def including(self, measured: Iterable[tuple[Array, Pair]]) -> "Pairs":
        return Pairs({**self.known, **{_either_way(sides): pair for sides, pair in measured}})


@dataclass(frozen=True)
class Link:
    """A pair with its place on the map."""

    sides: Array
    ends: tuple[int, int]
    """The labels of the group and of the reference at which the two come closest."""
    pair: Pair
    gaps: Gaps | None = None
    n_selected: int = 0

    @property
    def gap_pvalue(self) -> float:
        """NaN if no gap was looked for."""
        return np.nan if self.gaps is None or self.gaps.typical is None else float(np.ravel(self.pair.gap_pvalue)[0])

    def other_end(self, label: int) -> int:
        """The end that is not on the label's side."""
        return self.ends[1] if self.sides[label] == 1 else self.ends[0]


@dataclass(frozen=True)
class Merges:
    tree: LabelTree
    nodes: Array
    """Labels x resamples: the node of each label's merged cluster, or its own."""

    @property
    def clusters(self) -> Array:
        """For each label, the node of its merged cluster."""
        return self.nodes[:, 0]

    def members(self, label: int) -> Array:
        """A mask of the labels in its merged cluster, itself included."""
        return self.tree.members[self.clusters[label]]


@dataclass(frozen=True)
class Found:
    """The sets of labels for which the halves have a cluster of their own."""

    sets: Array
    """Found sets x labels. No label is in two."""
    of_leaves: list[Array]
    """For each half, the found set of each of its leaves, or -1."""
    matches: Array
    """Labels x resamples: how well the halves find each label's merged cluster."""

    def on_both(self, sides: Array) -> bool:
        """Whether the halves find something on each side."""
        return all((~(self.sets & (sides != side)).any(1)).any() for side in (1, 0))


@dataclass(frozen=True)
class ClusterMap:
    """All that the verdicts rest on."""

    sizes: Array
    distances: Array
    untestable: list[str]
    """For each label, why it can't be tested against the rest; mostly empty."""
    flags: list[str]
    merges: Merges
    tree: LabelTree
    """Its lowest joins are the merges, and the types are a cut of it."""
    types: Array
    found: Found
    joins: list[Link]
    """Between the two sides of each join of the tree."""
    neighbors: list[Link]

    @property
    def is_flagged(self) -> Array:
        return np.array([bool(each) for each in self.flags])

    def with_evidence(self, links: list[Link], n_selected: list[int]) -> tuple["ClusterMap", list[Link]]:
        """`links` are the neighbours with their gaps, and then any others, which come back.

        `n_selected` has the genes of the joins and of those. Genes speak for a border only between found sets.
        """
        n_joins, n_all = len(self.joins), len(self.joins) + len(self.neighbors)
        links = [
            replace(link, n_selected=n, pair=replace(link.pair, has_genes=n > 0 and self.found.on_both(link.sides)))
            for link, n in zip([*self.joins, *links], n_selected, strict=True)
        ]
        return replace(self, joins=links[:n_joins], neighbors=links[n_joins:n_all]), links[n_all:]


def _either_way(sides: Array) -> bytes:
    swapped = np.where(sides < 0, sides, 1 - sides).astype(np.int8)
    return min(sides.tobytes(), swapped.tobytes())
