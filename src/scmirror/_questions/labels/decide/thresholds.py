"""The numbers that decide a merge or a verdict."""

from dataclasses import dataclass

from ...._result.modes.protocol import VERDICT_LEVEL
from ....stats._valley import DEEP


@dataclass(frozen=True)
class Thresholds:
    """Those that are not "by judgement" were set on published data sets. benchmarks/published.py switches each off."""

    found: float = 0.35
    """The match at which the halves find a cluster. Clusters cut from correlated noise stay below 0.25."""
    parted: float = 0.18
    by_chance: float = 3.3
    """The halves part two clusters if their match reaches the first number plus the second over the root of the
    smaller one's cells. For 500 cells that is 0.33, between cuts through noise and the paper's weak signals."""
    surely_parted: float = 0.6
    """However few the cells are, so good a match is not chance."""
    separable: float = 0.9
    """From this separability on, five genes tell two clusters apart."""
    few_cells: float = 8
    """Few cells choose their genes badly. For `n` cells, the square of this over `n` is added to the separability."""
    on_share: float = 0.25
    on_fold: float = 4
    on_level: float = 0.01
    """A gene seen in this share of one cluster, and so many times less often in the other, vetoes a merge if it is
    significant at this level. It is close to the Allen Institute's rule, and fires on 1 in 50 merges of noise."""
    unresolved: float = 0.25
    """Below this match, two clusters are one node to the halves."""
    majority: float = 2 / 3
    """A cluster with this share of such a node is confirmed all the same."""
    dominant: float = 0.85
    """A cluster with this share of a merged one keeps its verdict, and takes in the others. By judgement."""
    valley: float = DEEP
    gap_level: float = VERDICT_LEVEL
    """A gap is a valley of at most the first depth, at the second level, as for two groups."""
    margin: float = 0.1
    """If the first three splits all clear the bar for a valley by so much, the others are not asked. By judgement."""
    clean: float = 0.8
    """If the halves part two clusters this well, such a valley needs no p-value if one has too few cells for it."""
    too_few: int = 40
    """By judgement: with fewer cells, only an all but empty valley can be significant."""
    type_distance: float = 1.6
    """Sets of states that are closer than this are one type. Set on all seven published sets, where 1.45 to 1.65 do
    about equally well."""
    doublet_share: float = 0.74
    doublet_depth: float = 0.8
    """Doublets have this share of simulated ones among their neighbours, and this share of their counts. Set between
    clusters of doublets added to blood cells, which have 0.76 or more, and deep published types, which reach 0.7."""
    damage: float = 2.5
    mitochondrial: float = 0.05
    """Damaged cells have so many times fewer counts than the others, and so many times their mitochondrial share, and
    at least the second number of it. By judgement."""
    scattered: float = 0.2
    own_genes: float = 0.2
    """A mixed label has most cells among other labels, this share of them outside its main type, and no genes of its
    own beyond the second number. Set on random labels in blood cells, and on the weakest published types."""
    faint: float = 0.72
    """Where the halves part few pieces of `find_clusters` cleanly, this quantile of the joins' matches stands in for
    `clean`. Set on all seven published sets, at four seeds."""
    stable: float = 0.97
    """A verdict that fewer of the resamples give is borderline."""
