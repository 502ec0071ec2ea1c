"""The genes between the two sides of each join of the tree, and between neighbours."""

from typing import Any

import numpy as np

from ..._base.types import Array
from ..._result.outcome import select_together
from ...stats._ladder import LEVELS
from ...stats._mirror import aligned_mirror
from .atlas import Atlas

# The map is drawn with the default selection, so that it stays as it is when the user selects again.
_FDR = 0.05
_SELECTION = {"fdr": _FDR, "rule": "stable", "inclusion": "weighted"}


class MapGenes:
    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        named = [None if each.pair.obstacle else atlas.named(each.sides) for each in atlas.join_links]
        named += [atlas.named(each.sides) if each.pair.both_found else None for each in atlas.links]
        self.sides, self._places = distinct(named, len(atlas.naming.sets) + 1)

    def select(
        self, statistics: list[tuple[list[Array | None], ...]], n_genes: int, params: dict[str, Any]
    ) -> tuple[Array, Array]:
        """Give each link its number of genes. Returns the joins' q-values, and 1 or -1 for higher left or right."""
        atlas, n_joins, signs = (
            self._atlas,
            len(self._atlas.join_links),
            np.ones((len(self.sides) + 1, n_genes), np.int8),
        )

        def mirrors(index: int) -> Array:
            values = np.zeros((len(statistics), 2, n_genes, 1), np.float32)
            for own, (first, second) in zip(values, statistics, strict=True):
                if first[index] is not None and second[index] is not None:
                    own[0], own[1] = first[index], second[index]
            signs[index] = np.where(values.sum((0, 1))[:, 0] < 0, -1, 1)
            return aligned_mirror(values)

        of_joins, all_levels = self._places[:n_joins], np.append(LEVELS, params["fdr"])
        levels = [all_levels if index in of_joins else LEVELS[:0] for index in range(len(self.sides))]
        found = select_together(mirrors, levels, params | _SELECTION)
        found.append((np.zeros(n_genes, bool), np.ones(n_genes)))
        links = zip([*atlas.join_links, *atlas.links], self._places, strict=True)
        counted = [each.with_genes(int(found[place][0].sum())) for each, place in links]
        atlas.join_links, atlas.links = counted[:n_joins], counted[n_joins:]
        # A list of few markers counts as selected, as in the summary.
        qvalues = [np.where(found[at][0], np.minimum(found[at][1], _FDR), found[at][1]) for at in of_joins]
        return np.array(qvalues, np.float32).reshape(n_joins, n_genes), signs[of_joins]


def distinct(rows: list[Array | None], width: int) -> tuple[Array, list[int]]:
    """The different rows, filled up with -1, and each one's place among them; -1 for None."""
    found: dict[bytes, int] = {}
    keys = [None if each is None else each.astype(np.int8).tobytes().ljust(width, b"\xff") for each in rows]
    places = [-1 if each is None else found.setdefault(each, len(found)) for each in keys]
    return np.frombuffer(b"".join(found), np.int8).reshape(-1, width), places
