"""Tests the genes in each half's own groups: for the user's comparisons, and for the map's joins and neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..._association import InHalves, Statistic, Tester
from ..._base.types import Array
from ..._data.cells import Cells
from ..._engine.executor import Stage
from ..._engine.halves import Halves
from ..._engine.splits import Half
from ..._input.job import Job
from ..._result.selection import select_lists
from ...stats._directions import HIGHER, LOWER, OFF_CENTRE, Directed, directed
from ...stats._ladder import LEVELS
from ...stats._mirror import aligned_mirror
from .asked import Tested
from .clustering import HalfClusters
from .evidence import Link
from .groups import Groups
from .tree import distinct_rows

# The map is drawn with the default selection, so that it stays as it is when the user selects again.
_FDR = 0.05
_SELECTION = {"fdr": _FDR, "rule": "stable", "inclusion": "weighted"}
# Its share of the time, from a profile.
_TESTING = Stage(0.15)

_OnMap: TypeAlias = list[Array | None]
"""One half's statistics for the different comparisons of the map, in half precision."""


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
) -> tuple[list[InHalves], MapGenes]:
    """The statistics of each of the `asked`, which are empty if it was not tested; and the genes of the links."""
    n_joins, n_groups = len(joins), len(groups.members)
    of_joins = [None if link.pair.untestable else groups.between(link.sides) for link in joins]
    of_pairs = [groups.between(link.sides) if link.pair.both_found else None for link in pairs]
    asked_sides, asked_places = distinct_rows([each.tested_sides for each in asked], n_groups)
    map_sides, map_places = distinct_rows([*of_joins, *of_pairs], n_groups)
    map_tester = Tester("t-test" if job.data.kind == "continuous" else "score", job.tester.size_factors)

    def test_half(half: Half, fit: HalfClusters) -> tuple[list[Statistic | None], _OnMap]:
        codes = groups.of_cells(half.index, fit)
        return _test_half(Cells(job.data, half.rows), codes, job.tester, asked_sides, map_tester, map_sides)

    tested = halves.each(test_half, _TESTING)
    statistics = [
        [] if at < 0 else [(first[at], second[at]) for (first, _), (second, _) in tested] for at in asked_places
    ]
    on_map = [(first, second) for (_, first), (_, second) in tested]
    params = job.params | {"test": map_tester.test}
    selected, qvalues, signs = _select(job, on_map, map_places, n_joins, params)
    return statistics, MapGenes([int(genes.sum()) for genes in selected], qvalues, signs)


def _test_half(
    cells: Cells, groups: Array, tester: Tester, asked_sides: Array, map_tester: Tester, map_sides: Array
) -> tuple[list[Statistic | None], _OnMap]:
    n_asked = len(asked_sides)
    if tester == map_tester:
        both = tester.among(cells, groups, np.vstack([asked_sides, map_sides]), n_asked)
        asked, on_map = both[:n_asked], both[n_asked:]
    else:
        asked = tester.among(cells, groups, asked_sides, n_asked)
        on_map = map_tester.among(cells, groups, map_sides, 0)
    # A copy, or each would keep all the others in memory.
    asked = [each and replace(each, values=each.values.copy()) for each in asked]
    return asked, [None if each is None else each.values.astype(np.float16) for each in on_map]


def _select(
    job: Job, statistics: list[tuple[_OnMap, _OnMap]], places: list[int], n_joins: int, params: dict[str, Any]
) -> tuple[list[Array], Array, Array]:
    """Each link's selected genes; and the joins' q-values and signs. Each side of a join holds the level by itself."""
    n_tested, of_joins, n_genes = len(statistics[0][0]), places[:n_joins], job.data.n_genes
    signs = np.ones((n_tested + 1, n_genes), np.int8)

    def comparison(index: int) -> Directed:
        values = np.zeros((len(statistics), 2, n_genes, 1), np.float32)
        for own, (first, second) in zip(values, statistics, strict=True):
            if first[index] is not None and second[index] is not None:
                own[0], own[1] = first[index], second[index]
        found = directed(aligned_mirror(values), values[..., 0])
        signs[index] = np.where(found.direction < 0, -1, 1)
        return found

    levels = [np.append(LEVELS, params["fdr"]) if index in of_joins else LEVELS[:0] for index in range(n_tested)]
    weights = {HIGHER: OFF_CENTRE, LOWER: OFF_CENTRE}
    lists = select_lists(comparison, levels, range(n_tested), weights, params | _SELECTION, job.executor.map)
    # The last stands for the place -1: not tested.
    selected = [*(each.selected for each in lists), np.zeros(n_genes, bool)]
    qvalues = [*(each.qvalues for each in lists), np.ones(n_genes)]
    # A list of few markers counts as selected, as in the summary.
    join_qvalues = [np.where(selected[at], np.minimum(qvalues[at], _FDR), qvalues[at]) for at in of_joins]
    return (
        [selected[at] for at in places],
        np.array(join_qvalues, np.float32).reshape(n_joins, n_genes),
        signs[of_joins],
    )
