"""What a question found, and its layout as stored evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from .._association import InHalves
from .._association.effects import Effects
from .._base.precision import narrowed
from .._base.types import Array
from .modes.protocol import Mode
from .record import Evidence, text_column

# By judgement: enough for a smooth histogram.
_MOST_STORED_CELLS = 2000


@dataclass(frozen=True)
class Gap:
    pvalue: float = np.nan
    agreement: float = np.nan
    position: Array = field(default_factory=lambda: np.zeros(0))
    """The held-out cells of the split whose p-value is the median, sorted along the other half's axis."""
    latent: Array = field(default_factory=lambda: np.zeros(0))
    share_with_gap: float = np.nan
    """Of the splits."""


@dataclass(frozen=True)
class Comparison:
    """A group against its reference, or a pseudotime."""

    group: str
    reference: str
    n_cells: int
    tested: bool
    """Whether an empty list counts against the group."""
    remarks: list[str]
    statistics: InHalves
    """With signs that agree."""
    usable: Array
    """Splits x 2."""
    gap: Gap
    effects: Effects
    columns: Mapping[str, str | float] = field(default_factory=dict)
    """What the question's own mode needs later."""


@dataclass(frozen=True)
class Answer:
    mode: Mode
    comparisons: list[Comparison]
    methods: Array
    """Splits x 2."""
    remarks: list[str]
    """On the whole run."""
    params: dict[str, Any]
    consensus: Mapping[str, Any] = field(default_factory=dict)
    """For each analysed cell, by the name of its field in `Keys`."""
    labels: pd.Categorical | None = None
    """Each analysed cell's group."""
    quality_warnings: list[str] = field(default_factory=list)
    tables: Mapping[str, Any] = field(default_factory=dict)
    """Optional fields of `Evidence`."""
    scores: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)
    """For `obsm`, by the name of its field in `Keys`: a value for each program and analysed cell."""
    levels: Mapping[str, "Answer"] = field(default_factory=dict)
    """For the types and the states. Only their comparisons and tables are their own."""


def lay_out(
    answer: Answer, gene_names: pd.Index, n_terms: int, *, keeps_changes: bool, precision: DTypeLike = np.float32
) -> Evidence:
    """`precision` is that of the statistics."""
    comparisons = answer.comparisons
    shape = (len(comparisons), *answer.methods.shape)
    statistics = np.zeros((*shape, len(gene_names), n_terms), precision)
    changes, shares = np.zeros((*shape, len(gene_names)), np.float16), np.full(shape, 1 / 2, np.float32)
    for index, comparison in enumerate(comparisons):
        for number, pair in enumerate(comparison.statistics):
            for side, half in enumerate(pair):
                if half is not None:
                    statistics[index, number, side] = narrowed(half.values, precision)
                    shares[index, number, side] = half.share
                    changes[index, number, side] = 0 if half.change is None else half.change
    table = {
        "group": text_column([each.group for each in comparisons]),
        "reference": text_column([each.reference for each in comparisons]),
        "n_cells": np.array([each.n_cells for each in comparisons], np.int64),
        "tested": np.array([each.tested for each in comparisons], bool),
        "agreement": [each.gap.agreement for each in comparisons],
        "gap_pvalue": [each.gap.pvalue for each in comparisons],
        "remark": text_column(["\n".join(each.remarks) for each in comparisons]),
    }
    for name, first in (comparisons[0].columns if comparisons else {}).items():
        values: list[Any] = [each.columns[name] for each in comparisons]
        table[name] = text_column(values) if isinstance(first, str) else values

    def per_gene(name: str) -> Array:
        return np.array([getattr(each.effects, name) for each in comparisons], np.float32).reshape(-1, len(gene_names))

    def described(name: str, kind: type) -> Array | None:
        rows = [getattr(each.effects, name) for each in comparisons]
        known = next((each for each in rows if each is not None), None)
        return None if known is None else np.array([0 * known if each is None else each for each in rows], kind)

    return Evidence(
        genes=np.array(list(map(str, gene_names.tolist())), dtype=object),
        comparisons=pd.DataFrame(table),
        statistics=statistics,
        usable=np.array([each.usable for each in comparisons], bool).reshape(shape),
        methods=answer.methods,
        logfoldchanges=per_gene("logfoldchanges"),
        pct_group=per_gene("pct_group"),
        pct_reference=per_gene("pct_reference"),
        separation=_held_out_cells([each.gap for each in comparisons]),
        specificity=per_gene("specificity"),
        half_changes=changes if keeps_changes else None,
        half_shares=shares if keeps_changes else None,
        marker_scores=described("marker_scores", np.float32),
        batches_tested=described("batches_tested", np.int32),
        batches_agree=described("batches_agree", np.int16),
        disputed=described("disputed", np.bool_),
        label_directions=described("label_directions", np.int8),
        **answer.tables,
    )


def in_half_precision(evidence: Evidence) -> Evidence:
    """With the figures that only describe a gene in two bytes each, for the levels above the clusters."""
    names = ("logfoldchanges", "pct_group", "pct_reference", "specificity", "marker_scores")
    given = {name: getattr(evidence, name) for name in names}
    return replace(evidence, **{name: each.astype(np.float16) for name, each in given.items() if each is not None})


def _held_out_cells(gaps: list[Gap]) -> pd.DataFrame:
    # The cells are sorted, so an even stride keeps the shape of their distribution.
    kept = [slice(None, None, 1 + len(each.position) // _MOST_STORED_CELLS) for each in gaps]
    positions = [each.position[stride] for each, stride in zip(gaps, kept, strict=True)]
    latents = [each.latent[stride] for each, stride in zip(gaps, kept, strict=True)]
    return pd.DataFrame(
        {
            "comparison": np.repeat(
                np.arange(len(gaps), dtype=np.int32), np.array([len(each) for each in positions], int)
            ),
            "position": np.concatenate([[], *positions]).astype(np.float32),
            "latent": np.concatenate([[], *latents]).astype(np.float32),
        }
    )
