"""Tests the genes in each half's own groups: for the user's comparisons, and for the map's joins and neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._association import InHalves, Statistic, Tester, scores_of
from ..._association.specific import GroupSums
from ..._association.stratified import StratifiedCounts, can_tabulate
from ..._base.precision import narrowed
from ..._base.types import Array, Codes, Values
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.halves import Halves
from ..._engine.splits import Half
from ..._input.job import Job
from ..._result.selection import select_lists
from ...stats._directions import HIGHER, LOWER, OFF_CENTRE, SYMMETRIC, Directed, directed
from ...stats._ladder import LEVELS
from ...stats._mirror import aligned_mirror
from ...stats._select import FEW_MARKERS_MIN_SPLITS
from .asked import Tested
from .clustering import HalfClusters
from .evidence import Link
from .groups import Groups
from .specific import SumsInHalves
from .tree import distinct_rows

# The map is drawn with the default selection, so that it stays as it is when the user selects again.
_FDR = 0.05
_SELECTION = {"fdr": _FDR, "rule": "stable", "inclusion": "weighted"}
# Its share of the time, from a profile.
_TESTING = Stage(0.23)
# A verdict only asks whether two neighbours have any genes, so they get the fewest splits that can find a short list.
_SPLITS_FOR_PAIRS = FEW_MARKERS_MIN_SPLITS


@dataclass(frozen=True)
class _HalfGenes:
    asked: list[Statistic | None]
    on_map: list[Array | None]
    """In half precision. The joins come first, and the later splits have nothing else."""
    sums: GroupSums


@dataclass(frozen=True)
class _Chosen:
    n_selected: int
    qvalues: Values
    signs: Codes


@dataclass(frozen=True)
class MapGenes:
    n_selected: list[int]
    """For the joins, and then for the pairs."""
    join_qvalues: Array
    join_signs: Array
    """Joins x genes, like `join_qvalues`: 1 for higher on the left, and -1 on the right."""


def test_genes(
    job: Job,
    halves: Halves[HalfClusters],
    groups: Groups,
    asked: Sequence[Tested],
    joins: list[Link],
    pairs: list[Link],
) -> tuple[list[InHalves], MapGenes, SumsInHalves]:
    """The statistics of each of the `asked`, empty if it was not tested; the links' genes; and the groups' sums."""
    n_joins, n_groups = len(joins), len(groups.members)
    of_joins = [None if link.pair.untestable else groups.between(link.sides) for link in joins]
    of_pairs = [groups.between(link.sides) if link.pair.both_found else None for link in pairs]
    asked_sides, asked_places = distinct_rows([each.tested_sides for each in asked], n_groups)
    map_sides, map_places = distinct_rows([*of_joins, *of_pairs], n_groups)
    test, n_genes = "t-test" if job.data.kind == "continuous" else "score", job.data.n_genes
    map_tester = Tester(test, job.tester.size_factors)
    join_sides = map_sides[: max(map_places[:n_joins], default=-1) + 1]

    def test_half(half: Half, fit: HalfClusters) -> _HalfGenes:
        codes, on_map = groups.of_cells(half.index, fit), map_sides if half.split < _SPLITS_FOR_PAIRS else join_sides
        return _test_half(Cells(job.data, half.rows), codes, job.tester, asked_sides, map_tester, on_map)

    tested = halves.each(test_half, _TESTING)
    statistics = [
        [] if at < 0 else [(first.asked[at], second.asked[at]) for first, second in tested] for at in asked_places
    ]
    # As for the user's own lists: with two labels there are no others to drag the typical gene.
    select = partial(_select, job, test, OFF_CENTRE if n_joins > 1 else SYMMETRIC)
    # The last entry stands for the place -1: not tested.
    chosen = [
        *select(tested, range(len(join_sides)), np.append(LEVELS, job.params["fdr"])),
        *select(tested[:_SPLITS_FOR_PAIRS], range(len(join_sides), len(map_sides)), LEVELS[:0]),
        _Chosen(0, np.ones(n_genes), np.ones(n_genes, np.int8)),
    ]
    map_genes = MapGenes(
        n_selected=[chosen[at].n_selected for at in map_places],
        join_qvalues=np.array([chosen[at].qvalues for at in map_places[:n_joins]], np.float32).reshape(-1, n_genes),
        join_signs=np.array([chosen[at].signs for at in map_places[:n_joins]], np.int8).reshape(-1, n_genes),
    )
    return statistics, map_genes, [(first.sums, second.sums) for first, second in tested]


def _test_half(
    cells: Cells, groups: Array, tester: Tester, asked_sides: Array, map_tester: Tester, map_sides: Array
) -> _HalfGenes:
    """With the default test, one pass gives the comparisons of all levels, the map's, and the sums."""
    n_shared, size_factors = len(asked_sides) * (tester == map_tester), tester.size_factors
    sides = np.vstack([asked_sides[:n_shared], map_sides])
    if can_tabulate(cells) and len(sides):
        counts = StratifiedCounts.of(cells, groups, sides, size_factors)
        found = scores_of(counts, n_shared)
        sums = GroupSums.from_tally(cells, groups, size_factors, counts.tally, counts.by_batch)
    else:
        found = map_tester.among(cells, groups, sides, n_shared)
        sums = GroupSums.of(cells, groups, sides.shape[1], size_factors)
    asked = found[:n_shared] + tester.among(cells, groups, asked_sides[n_shared:], len(asked_sides))
    # Three digits of a z are plenty, but a user's own statistic may be of any size.
    precision = np.float32 if callable(tester.test) else np.float16
    return _HalfGenes(
        asked=[each and replace(each, values=narrowed(each.values, precision)) for each in asked],
        on_map=[None if each is None else narrowed(each.values, np.float16) for each in found[n_shared:]],
        sums=sums,
    )


def _select(
    job: Job, test: str, weight: float, tested: list[tuple[_HalfGenes, _HalfGenes]], places: range, levels: Values
) -> list[_Chosen]:
    """The genes of the map's comparisons at `places`, with q-values among the `levels`. Each side holds the FDR."""
    signs = {}

    def comparison(index: int) -> Directed:
        values = np.zeros((len(tested), 2, job.data.n_genes, 1), np.float32)
        for own, pair in zip(values, tested, strict=True):
            first, second = (half.on_map[places[index]] for half in pair)
            if first is not None and second is not None:
                own[0], own[1] = first, second
        found = directed(aligned_mirror(values), values[..., 0])
        signs[index] = np.where(found.direction < 0, -1, 1).astype(np.int8)
        return found

    params, weights = job.params | _SELECTION | {"test": test}, {HIGHER: weight, LOWER: weight}
    lists = select_lists(comparison, [levels] * len(places), range(len(places)), weights, params, job.executor.map)
    # A list of few markers counts as selected, as in the summary.
    return [
        _Chosen(
            int(own.selected.sum()), np.where(own.selected, np.minimum(own.qvalues, _FDR), own.qvalues), signs[index]
        )
        for index, own in enumerate(lists)
    ]
