"""The closest relative of a type or a state, and the genes between the two.

A result holds selected genes only for the two sides of a join in its tree. Any other pair is only described.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Values
from ..._result.joined import state_names
from ..._result.modes.labels import FEWEST_CELLS
from ..._result.view import View
from .._types import StoredType
from .gene_tables import N_TOP

# By judgement: a smaller difference in the shares of cells says little about which of the two a cell is.
_LEAST_DIFFERENCE = 0.2
# By judgement: among thousands of genes, chance alone gives differences of up to so many standard errors.
_STANDARD_ERRORS = 4
# By eye: so many genes fit on a line with their shares.
_N_DESCRIBED = 4


@dataclass(frozen=True)
class Relative:
    name: str
    key: str
    """Of its section, in `Hierarchy.anchors`."""
    genes: tuple[list[str], list[str]] | None
    """The best of those that are higher here, and there. None if the two can't be compared."""
    are_selected: bool = False
    is_too_small: bool = False


class Relatives:
    def __init__(self, view: View) -> None:
        self._view, evidence = view, view.result.evidence
        self._shares = dict(zip(view.result.groups, evidence.pct_group, strict=True))
        clusters = view.result.outcome.summary if evidence.pairs is None else view.cluster_map()[0]
        self._sizes = dict(zip(clusters["group"], clusters["n_cells"], strict=True))
        self._state_of = {} if evidence.pairs is None else state_names(clusters)
        self._tree = None if evidence.joins is None else view.tree()

    def of_type(self, own: StoredType, other: StoredType) -> Relative:
        names = list(self._sizes)
        ours, theirs = ([names[place] for place in each.clusters] for each in (own, other))
        return self._between(ours, theirs, other.name, other.label)

    def of_state(self, own: list[str], closest: list[str]) -> Relative | None:
        """The state of the first of the `closest` clusters that lies outside it."""
        if (other := next((each for each in closest if each in self._state_of and each not in own), None)) is None:
            return None
        name = self._state_of[other]
        return self._between(own, [each for each, state in self._state_of.items() if state == name], name, other)

    def _between(self, own: list[str], other: list[str], name: str, key: str) -> Relative:
        if min(sum(self._sizes[each] for each in side) for side in (own, other)) < FEWEST_CELLS:
            return Relative(name, key, None, is_too_small=True)
        if (selected := self._selected(own, other)) is not None:
            return Relative(name, key, selected, are_selected=True)
        return Relative(name, key, self._described(own, other))

    def _selected(self, own: list[str], other: list[str]) -> tuple[list[str], list[str]] | None:
        if (tree := self._tree) is None:
            return None
        for join, nodes in enumerate(tree.children):
            sides = [{tree.names[leaf] for leaf in tree.leaves[node]} for node in nodes]
            if set(own) in sides and set(other) in sides:
                genes = tree.genes(join, self._view.result.params["fdr"])
                left, right = (self._view.names[each[:N_TOP]].tolist() for each in genes)
                return (left, right) if sides[0] == set(own) else (right, left)
        return None

    def _described(self, own: list[str], other: list[str]) -> tuple[list[str], list[str]] | None:
        """By the share of the cells in which a gene is seen, which is all that is stored of any two clusters."""
        if not {*own, *other} <= set(self._shares):
            return None
        (ours, n_ours), (theirs, n_theirs) = self._pooled(own), self._pooled(other)
        if np.isnan(ours - theirs).all():
            return None
        mean = (n_ours * ours + n_theirs * theirs) / (n_ours + n_theirs)
        error = np.sqrt(np.maximum(0, mean * (1 - mean)) * (1 / n_ours + 1 / n_theirs))
        least = np.maximum(_LEAST_DIFFERENCE, _STANDARD_ERRORS * error)

        def best(high: Values, low: Values) -> list[str]:
            order = np.argsort(low - high, kind="stable")
            top = order[(high - low >= least)[order]][:_N_DESCRIBED]
            return [f"{self._view.names[gene]} ({high[gene]:.0%} vs {low[gene]:.0%})" for gene in top]

        return best(ours, theirs), best(theirs, ours)

    def _pooled(self, names: list[str]) -> tuple[Values, int]:
        sizes = [self._sizes[each] for each in names]
        return np.average([self._shares[each] for each in names], axis=0, weights=sizes), sum(sizes)
