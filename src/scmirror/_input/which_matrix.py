"""Which of the object's matrices is tested."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._base.cached import cached
from .._base.log import warn
from .._data import diagnostics, values
from .._data.blocks import stacked
from .._data.cells import Kind
from ..cautions import FewGenesWarning, OtherMatrixWarning
from . import arrays
from .options import Options

# By judgement: a filter of rare genes removes a few percent of the values, and a choice of variable genes over half.
_MUCH_LEFT_OUT = 0.25


@dataclass(frozen=True)
class Candidate:
    matrix: Any
    var: pd.DataFrame
    layer: str | None = None
    is_raw: bool = False

    @property
    def name(self) -> str:
        return "adata.raw" if self.is_raw else "adata.X" if self.layer is None else f"adata.layers[{self.layer!r}]"

    @property
    def argument(self) -> str:
        return "use_raw=True" if self.is_raw else f"layer={self.layer!r}"

    @cached
    def head(self) -> sparse.csr_array:
        n_cells, n_genes = self.matrix.shape
        first = np.arange(n_cells) < values.PROBE_CELLS
        return stacked(list(arrays.masked_blocks(self.matrix, first, np.ones(n_genes, bool)))).astype(np.float32)

    def is_source_of(self, made: "Candidate") -> bool:
        """`.raw` is by convention. Layers also hold spliced, ambient and other counts, so their values must show it."""
        return self.is_raw or (not made.is_raw and diagnostics.was_made_from(made.head, self.head))

    def kind(self) -> Kind | str:
        """By its first cells. Besides the kinds of values there are "scaled" and "unusable"."""
        if np.dtype(self.matrix.dtype).kind not in "iuf" or 0 in self.matrix.shape:
            return "unusable"
        probe = self.head
        if not probe.nnz or not np.isfinite(probe.data).all():
            return "unusable"
        probe = probe[np.diff(probe.indptr) > 0]
        scale = values.recognise(probe, probe.data.min(), probe.data.max(), None)
        if scale.kind == "counts" and probe.data.max() == probe.data.min():
            return "unusable"
        return "scaled" if diagnostics.is_scaled(probe, scale) else scale.kind


def choose_matrix(asked: Candidate, others: list[Candidate], options: Options) -> Candidate:
    """`others` are the layers and `.raw`. Only a scaled `X` is ever passed over."""
    if options.use_raw is not None or options.layer is not None or not others:
        return asked
    if asked.kind() != "scaled":
        if options.mask_var is None and others[-1].is_raw:
            _check_left_out(asked, others[-1])
        return asked
    if (better := _best(others, ("counts", "log-normalised"), lambda each: each.is_source_of(asked))) is None:
        return asked
    warn(
        f"adata.X is scaled, and the false discovery rate does not hold on scaled values. So {better.name} is "
        f"tested, with its {len(better.var):,} genes. Pass {better.argument} to confirm, or use_raw=False to test X.",
        OtherMatrixWarning,
    )
    return better


def has_more_genes(raw: Candidate, own: Candidate) -> bool:
    """Whether `.raw` is worth testing in place of an `X` that is not scaled."""
    return len(raw.var) > len(own.var) and raw.kind() in ("counts", "log-normalised") and own.kind() != "scaled"


def _check_left_out(asked: Candidate, raw: Candidate) -> None:
    if not has_more_genes(raw, asked):
        return
    kept = raw.var.index.isin(asked.var.index)
    if 1 - (kept[raw.head.indices].mean() if kept.any() else len(asked.var) / len(raw.var)) > _MUCH_LEFT_OUT:
        warn(
            f"adata.X has {len(asked.var):,} of the {len(raw.var):,} genes in adata.raw, and only those are tested. "
            "The method needs the many genes that don't differ. Pass use_raw=True to test all, or use_raw=False "
            "to keep to X.",
            FewGenesWarning,
        )


def point_to_counts(tested: Candidate, others: list[Candidate]) -> str:
    """Advice that names a matrix of counts, if there is one. Each is judged by its values."""
    better = _best(others, ("counts",), lambda each: _is_named_counts(each) or each.is_source_of(tested))
    return "" if better is None else f"{better.name} holds counts: pass {better.argument}."


def _best(candidates: list[Candidate], kinds: tuple[str, ...], fits: Callable[[Candidate], bool]) -> Candidate | None:
    """The one with most genes, then of the earlier kind, then the one that is named for it."""
    usable = [(each, kinds.index(kind)) for each in candidates if (kind := each.kind()) in kinds and fits(each)]
    ranked = sorted(usable, key=lambda each: (-len(each[0].var), each[1], not _is_named_counts(each[0])))
    return ranked[0][0] if ranked else None


def _is_named_counts(candidate: Candidate) -> bool:
    return candidate.is_raw or str(candidate.layer).lower().startswith(("count", "raw", "umi"))
