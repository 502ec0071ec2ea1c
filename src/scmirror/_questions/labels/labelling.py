"""The user's labels, and the comparisons that `groups` and `reference` ask for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._association import MIN_SIDE
from ..._association.contrast import free_share
from ..._checks import as_list, label_text, listing, unknown
from ..._data.cells import Cells
from ..._engine.splits import Split
from ..._types import Array

REST = -2
# By judgement: five cells to a half, of which three must come together.
MIN_GROUP = 10
# By judgement: below this share of its variance, a comparison is the batch or covariate by another name.
_LEAST_FREE_SHARE = 0.05
_KEYWORDS = ("rest", "nearest")


def indicator(labels: Array, pair: tuple[int, int]) -> Array:
    """1 for the group's cells, 0 for the reference's, NaN for all others."""
    group, reference = pair
    outside = 0.0 if reference == REST else np.where(labels == reference, 0.0, np.nan)
    return np.where(labels == group, 1.0, outside)


@dataclass(frozen=True)
class Comparison:
    group: int
    reference: int
    obstacle: str
    """Why it can't be run; empty if it can."""


@dataclass(frozen=True)
class Labelling:
    names: list[str]
    codes: Array
    sizes: Array
    wanted: list[int]
    reference: int | None
    """A label's code, `REST`, or None for the nearest."""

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
        if keyword in names:
            raise ValueError(
                f"reference={keyword!r} is ambiguous: {groupby!r} has a cluster of that name. Rename the cluster, "
                f"with adata.obs[{groupby!r}].astype('category').cat.rename_categories({{{keyword!r}: ...}})."
            )
        against = code("reference", reference, _KEYWORDS) if keyword is None else REST if keyword == "rest" else None
        everything = groups is None or (isinstance(groups, str) and groups == "all" and "all" not in names)
        asked = dict.fromkeys(code("groups", label) for label in (ordered if everything else as_list(groups)))
        wanted = [group for group in asked if group != against]
        if not wanted:
            raise ValueError(f"groups={groups!r} leaves nothing to compare. Name labels other than the reference.")
        labelling = cls(names, codes, np.bincount(codes[rows]), wanted, against)
        labelling._check_sizes(groupby)
        return labelling

    @property
    def testable(self) -> Array:
        return self.sizes >= MIN_GROUP

    def name(self, code: int) -> str:
        return "rest" if code == REST else self.names[code]

    def comparisons(self, cells: Cells, splits: list[Split], nearest: Array | None) -> list[Comparison]:
        references = [self.reference] * len(self.names) if nearest is None else nearest.tolist()
        pairs = [(group, int(references[group])) for group in self.wanted]  # type: ignore[arg-type]
        in_halves = np.array(
            [[np.bincount(self.codes[half.rows], minlength=len(self.names)) for half in split] for split in splits]
        )
        return [Comparison(*pair, self._obstacle(cells, in_halves, pair)) for pair in pairs]

    def _check_sizes(self, groupby: Any) -> None:
        if self.reference not in (None, REST) and not self.testable[self.reference]:
            raise ValueError(
                f"The reference {self.name(self.reference)!r} has {self.sizes[self.reference]} cells, and needs "  # type: ignore[arg-type]
                f"{MIN_GROUP}. Choose a larger cluster, or reference='rest'."
            )
        if not self.testable.any() or (self.reference is None and self.testable.sum() < 2):
            raise ValueError(
                f"groupby={groupby!r} has {len(self.names)} labels, and {self.testable.sum()} of them have the "
                f"{MIN_GROUP} cells that a comparison needs on each side. Use coarser labels."
            )

    def _obstacle(self, cells: Cells, in_halves: Array, pair: tuple[int, int]) -> str:
        """Why the pair can't be tested, if so. `in_halves` counts cells: splits x 2 x labels."""
        values = indicator(self.codes[cells.rows], pair)
        if not self.testable[pair[0]]:
            return f"Too small to split: {self.sizes[pair[0]]} of the {MIN_GROUP} cells needed."
        if (values == 0).sum() < MIN_GROUP:
            return f"The rest is too small to split: {(values == 0).sum()} of the {MIN_GROUP} cells needed."
        side = indicator(np.arange(len(self.names)), pair)
        lacking = (np.minimum(in_halves @ (side == 0), in_halves @ (side == 1)) < MIN_SIDE).any(1).sum()
        if 2 * lacking >= len(in_halves):
            return (
                f"Not tested: in {lacking} of {len(in_halves)} splits a half has under {MIN_SIDE} cells of one side, "
                "as when a cluster lies within one unit of split_by."
            )
        present = ~np.isnan(values)
        if free_share(cells.subset(present).nuisance, values[present, None]) < _LEAST_FREE_SHARE:
            return "Not tested: it coincides with a batch or covariate, so their effects can't be told apart."
        return ""
