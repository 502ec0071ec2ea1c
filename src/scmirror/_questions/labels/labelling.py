"""The user's labels, and the comparisons that `groups` and `reference` ask for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.checks import as_list, label_text, listing, unknown
from ..._base.types import Array

REST, NOBODY = -2, -3
MIN_GROUP = 10
"""The cells that a label needs to be tested: five in a half, of which three must come together."""
_KEYWORDS = ("rest", "nearest")


@dataclass(frozen=True)
class Labelling:
    names: list[str]
    codes: Array
    sizes: Array
    order: list[int]
    """The codes, which go by first appearance so that renaming changes nothing, in the column's own order."""
    wanted: list[int]
    reference: int | None
    """A label's code, `REST`, or None for the nearest."""
    given_types: list[str] | None = None
    """For each label, if the user gave the types."""

    @classmethod
    def of(cls, labels: pd.Categorical, rows: Array, groupby: Any, groups: Any, reference: Any) -> "Labelling":
        codes = np.full(len(labels), -1)
        codes[rows], found = pd.factorize(labels[rows])
        names = [str(name) for name in found]
        ordered = [name for name in labels.categories if name in names]
        if len(names) < 2:
            raise ValueError(
                f"groupby={groupby!r} has one label among the cells analysed, {listing(names)}. "
                "Leave groupby out to look for two groups within it."
            )

        def code(argument: str, label: Any, also: tuple[str, ...] = ()) -> int:
            text = label if isinstance(label, str) else label_text(label)
            if text not in names:
                raise unknown(argument, label, [*also, *ordered], f"a label of {groupby!r} among the cells analysed")
            return names.index(text)

        keyword = reference if isinstance(reference, str) and reference in _KEYWORDS else None
        against = code("reference", reference, _KEYWORDS) if keyword is None else REST if keyword == "rest" else None
        everything = groups is None or (isinstance(groups, str) and groups == "all" and "all" not in names)
        asked = dict.fromkeys(code("groups", label) for label in (ordered if everything else as_list(groups)))
        wanted = [group for group in asked if group != against]
        if not wanted:
            raise ValueError(f"groups={groups!r} leaves nothing to compare. Name labels other than the reference.")
        labelling = cls(
            names, codes, np.bincount(codes[rows]), [names.index(name) for name in ordered], wanted, against
        )
        labelling._check_sizes(groupby)
        return labelling

    @classmethod
    def numbered(cls, labels: Array, rows: Array, n_cells: int) -> "Labelling":
        """Clusters that were found here, with a code from 0 for each of the `rows`."""
        codes, everyone = np.full(n_cells, -1), list(range(labels.max() + 1))
        codes[rows] = labels
        return cls([str(each) for each in everyone], codes, np.bincount(labels), everyone, everyone, REST)

    def within(self, types: pd.Categorical, rows: Array, column: Any) -> "Labelling":
        """With the user's own types, which are given for each cell."""
        labels, codes = np.unique(np.stack([self.codes[rows], types.codes[rows]]), axis=1)
        if (codes < 0).any():
            lacking = listing([self.names[each] for each in labels[codes < 0]])
            raise ValueError(f"types={column!r} has no value for cells of {lacking}. Fill it in, or use mask_obs.")
        if len(astride := np.flatnonzero(np.bincount(labels) > 1)):
            raise ValueError(
                f"Each cluster must lie in one type, but {listing([self.names[each] for each in astride])} "
                f"{'has' if len(astride) == 1 else 'have'} cells in several of types={column!r}. "
                "Give all cells of a cluster the same type, or leave types out."
            )
        return replace(self, given_types=[str(types.categories[code]) for code in codes])

    @property
    def given_codes(self) -> Array | None:
        return None if self.given_types is None else pd.factorize(np.array(self.given_types, object))[0]

    @property
    def asks_for_all(self) -> bool:
        """Whether every label is compared with the rest."""
        return self.reference == REST and len(self.wanted) == len(self.names)

    @property
    def large_enough(self) -> Array:
        return self.sizes >= MIN_GROUP

    def name(self, code: int) -> str:
        return "rest" if code == REST else "" if code == NOBODY else self.names[code]

    def joined(self, members: Array) -> str:
        return "+".join(self.names[each] for each in self.order if members[each])

    def _check_sizes(self, groupby: Any) -> None:
        if self.reference not in (None, REST) and not self.large_enough[self.reference]:
            raise ValueError(
                f"The reference {self.name(self.reference)!r} has {self.sizes[self.reference]} cells, and needs "  # type: ignore[arg-type]
                f"{MIN_GROUP}. Choose a larger cluster, or reference='rest'."
            )
        if not self.large_enough.any() or (self.reference is None and self.large_enough.sum() < 2):
            raise ValueError(
                f"groupby={groupby!r} has {len(self.names)} labels, and {self.large_enough.sum()} of them have the "
                f"{MIN_GROUP} cells that a comparison needs on each side. Use coarser labels."
            )
