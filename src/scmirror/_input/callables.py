"""Lets the core call users' steps: hands each a half as an AnnData of its own, and checks what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._association.contrast import Contrast
from .._data.cells import Cells
from .._engine.plan import StepError
from .._types import Array
from .columns import frame

# What scanpy and scmirror learn about genes from all cells. Some scanpy functions would use it unasked.
_LEARNED = ("highly_variable", "mean", "std", "dispersions", "variances", "residual_variances")
_RESULT_SUFFIXES = ("_selected", "_inclusion_rate", "_mirror", "_position")
_MIN_MEAN_CLUSTER = 5


@dataclass(frozen=True)
class Annotations:
    """The parts of the user's AnnData that a half may see."""

    obs: pd.DataFrame
    var: pd.DataFrame
    spatial: Array | None
    dense: bool

    @classmethod
    def of(cls, adata: AnnData, cells: Array, genes: Array, hidden: list[Any], *, dense: bool) -> "Annotations":
        obs, var = frame(adata, "obs"), frame(adata, "var")
        learned = [name for name in var if str(name).startswith(_LEARNED) or str(name).endswith(_RESULT_SUFFIXES)]
        spatial = np.asarray(adata.obsm["spatial"])[cells] if "spatial" in adata.obsm else None
        return cls(obs.loc[cells, ~obs.columns.isin(hidden)], var.loc[genes].drop(columns=learned), spatial, dense)

    def half(self, cells: Cells) -> AnnData:
        values = sparse.vstack(
            [block.copy().astype(np.float32) for block in cells.blocks(cells.as_given())], format="csr"
        )
        # Names are set afterwards, so that duplicates among them don't warn once per half.
        half = AnnData(values.toarray() if self.dense else sparse.csr_matrix(values))
        half.obs, half.var = self.obs.iloc[cells.rows].copy(), self.var.copy()
        if self.spatial is not None:
            half.obsm["spatial"] = self.spatial[cells.rows]
        half.uns["values"] = cells.data.kind
        return half


@dataclass(frozen=True)
class UserLatent:
    step: Callable[..., Any]
    annotations: Annotations
    many_clusters: bool
    check_mode: Callable[..., None]

    def __call__(self, cells: Cells, rng: np.random.Generator, hints: dict[str, int]) -> Array:
        half = self.annotations.half(cells)
        half.uns.update(hints)
        names = half.obs_names.copy()
        values = _one_each("latent", _call("latent", self.step, half, rng), names, "cell")
        if values.isna().any():
            raise StepError(
                f"the latent callable returned NaN for {values.isna().sum()} cells. Return a value for each; "
                "an infinite pseudotime leaves a cell out."
            )
        latent = self._clusters(values) if self._are_labels(values) else values.to_numpy(np.float64)
        try:
            self.check_mode(is_time=latent.dtype.kind == "f")
        except ValueError as error:
            raise StepError(str(error)) from None
        return latent

    def _are_labels(self, values: pd.Series) -> bool:
        if not pd.api.types.is_float_dtype(values):
            return True
        whole = np.isfinite(values).all() and (values == values.round()).all()
        return bool(whole and (self.many_clusters or values.nunique() == 2))

    def _clusters(self, values: pd.Series) -> Array:
        codes, found = pd.factorize(values)
        if not self.many_clusters and len(found) > 2:
            raise StepError(
                f"the latent callable returned {len(found)} clusters. Return two, or floats for a pseudotime, "
                "or pass groupby to compare many."
            )
        if len(found) > len(values) / _MIN_MEAN_CLUSTER:
            raise StepError(
                f"the latent callable returned {len(found)} clusters of {len(values)} cells. Clusters that small "
                f"just copy the labels of groupby, which is the double dip. "
                f"Return at most {len(values) // _MIN_MEAN_CLUSTER}."
            )
        return codes


@dataclass(frozen=True)
class UserTest:
    step: Callable[..., Any]
    annotations: Annotations

    def __call__(self, contrast: Contrast) -> Array:
        half = self.annotations.half(contrast.cells)
        # On the scale of the values handed over, which may be normalised already.
        size_factors = contrast.size_factors * contrast.cells.data.unit[contrast.cells.rows]
        half.obs["size_factor"] = size_factors / size_factors.mean()
        names = half.var_names.copy()
        values = _one_each("test", _call("test", self.step, half, contrast.terms[:, 0].copy()), names, "gene")
        if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
            raise StepError(f"the test callable returned {values.dtype} values. Return a signed z or t per gene.")
        statistic = values.to_numpy(np.float64, na_value=np.nan, copy=True)
        flat = (contrast.moments.variance == 0) | np.isin(np.arange(len(names)), contrast.cells.constant_genes())
        statistic[flat] = 0
        if not np.isfinite(statistic).all():
            raise StepError(
                f"the test callable returned NaN or infinity for gene {str(names[~np.isfinite(statistic)][0])!r}. "
                "Return finite values, and 0 for a gene that can't be tested."
            )
        if (~flat).sum() >= 50 and statistic.min() >= 0 and statistic.max() <= 1 and statistic.any():
            raise StepError("the test callable returned values from 0 to 1, like p-values. Return a signed z or t.")
        return statistic[:, None]


def _call(argument: str, step: Callable[..., Any], *arguments: Any) -> Any:
    try:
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
