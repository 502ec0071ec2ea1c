"""Lets the core call users' steps: hands each a half as an AnnData of its own, and checks what comes back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._association.contrast import Contrast
from .._base.checks import StepError
from .._base.types import Array
from .._data.blocks import Block
from .._data.cells import Cells
from .._engine.threads import users_threads

# What scanpy and scmirror learn about genes from all cells. Some scanpy functions would use it unasked.
_LEARNED = ("highly_variable", "mean", "std", "dispersions", "variances", "residual_variances")
_RESULT_SUFFIXES = ("_selected", "_inclusion_rate", "_mirror", "_position")
# So many z statistics don't all fall between 0 and 1 by chance.
_ENOUGH_TO_TELL_PVALUES = 50


@dataclass(frozen=True)
class Annotations:
    """The parts of the user's AnnData that a half may see."""

    obs: pd.DataFrame
    var: pd.DataFrame
    spatial: Array | None
    dense: bool

    @classmethod
    def of(cls, obs: pd.DataFrame, var: pd.DataFrame, spatial: Array | None, *, dense: bool) -> "Annotations":
        learned = [name for name in var if str(name).startswith(_LEARNED) or str(name).endswith(_RESULT_SUFFIXES)]
        return cls(obs, var.drop(columns=learned), spatial, dense)

    def take(self, rows: Array) -> "Annotations":
        return replace(self, obs=self.obs.iloc[rows], spatial=None if self.spatial is None else self.spatial[rows])

    def half(self, cells: Cells) -> AnnData:
        values = sparse.vstack(cells.parts(Block.copy, cells.as_given()), format="csr", dtype=np.float32)
        # Names are set afterwards, so that duplicates among them don't warn once per half.
        half = AnnData(values.toarray() if self.dense else sparse.csr_matrix(values))
        half.obs, half.var = self.obs.copy(), self.var.copy()
        if self.spatial is not None:
            half.obsm["spatial"] = self.spatial.copy()
        half.uns["values"] = cells.data.kind
        return half


@dataclass(frozen=True)
class UserLatent:
    step: Callable[..., Any]
    annotations: Annotations

    def __call__(self, cells: Cells, rng: np.random.Generator, hints: dict[str, int]) -> Array:
        """Floats as they were returned, or integer codes for anything else."""
        return cells.fit(partial(replace(self, annotations=self.annotations.take(cells.rows))._run, rng, hints))

    def _run(self, rng: np.random.Generator, hints: dict[str, int], cells: Cells) -> Array:
        half = self.annotations.half(cells)
        half.uns.update(hints)
        names = half.obs_names.copy()
        values = _one_each("latent", _call("latent", self.step, half, rng), names, "cell")
        if values.isna().any():
            raise StepError(
                f"the latent callable returned NaN for {values.isna().sum()} cells. Return a value for each; "
                "an infinite pseudotime leaves a cell out."
            )
        return values.to_numpy(np.float64) if pd.api.types.is_float_dtype(values) else pd.factorize(values)[0]


@dataclass(frozen=True)
class UserTest:
    step: Callable[..., Any]
    annotations: Annotations

    def __call__(self, contrast: Contrast) -> Array:
        cells = contrast.cells
        flat = contrast.widened(contrast.moments.variance) == 0
        flat[contrast.constant] = True
        own = replace(self, annotations=self.annotations.take(cells.rows))
        return cells.fit(partial(own._run, contrast.terms[:, 0], contrast.size_factors, flat))

    def _run(self, latent: Array, size_factors: Array, flat: Array, cells: Cells) -> Array:
        half = self.annotations.half(cells)
        # On the scale of the values handed over, which may be normalised already.
        size_factors = size_factors * cells.data.unit[cells.rows]
        half.obs["size_factor"] = size_factors / size_factors.mean()
        names = half.var_names.copy()
        values = _one_each("test", _call("test", self.step, half, latent.copy()), names, "gene")
        if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
            raise StepError(f"the test callable returned {values.dtype} values. Return a signed z or t per gene.")
        statistic = values.to_numpy(np.float64, na_value=np.nan, copy=True)
        statistic[flat] = 0
        if not np.isfinite(statistic).all():
            raise StepError(
                f"the test callable returned NaN or infinity for gene {str(names[~np.isfinite(statistic)][0])!r}. "
                "Return finite values, and 0 for a gene that can't be tested."
            )
        if (~flat).sum() >= _ENOUGH_TO_TELL_PVALUES and statistic.min() >= 0 and 0 < statistic.max() <= 1:
            raise StepError("the test callable returned values from 0 to 1, like p-values. Return a signed z or t.")
        return statistic[:, None]


def _call(argument: str, step: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with users_threads():
            return step(*arguments)
    except Exception as error:
        raise StepError(f"the {argument} callable raised {type(error).__name__}: {error}", RuntimeError) from error


def _one_each(argument: str, returned: Any, names: pd.Index, what: str) -> pd.Series:
    try:
        shape = np.shape(returned)
    except ValueError:  # ragged
        shape = ()
    if shape not in ((len(names),), (len(names), 1)):
        raise StepError(
            f"the {argument} callable returned a {type(returned).__name__} of shape {shape}. "
            f"Return one value for each of the half's {len(names)} {what}s."
        )
    if len(shape) == 2:
        returned = returned.iloc[:, 0] if isinstance(returned, pd.DataFrame) else np.asarray(returned)[:, 0]
    values = pd.Series(returned).infer_objects()
    return (
        values.loc[names] if values.index.is_unique and names.is_unique and names.isin(values.index).all() else values
    )
