"""Labels and covariates from `obs`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import listing
from .._base.frames import as_labels, column
from .._base.log import warn
from .._base.types import Array
from .._data.nuisance import Nuisance
from .limits import check_batches

# By judgement: more different numbers than this are measurements.
_MOST_NUMERIC_LABELS = 100
# By judgement: the fewest cells that a label, or a parameter of the adjustment, needs on average.
_LEAST_CELLS_EACH = 4


def labels(obs: pd.DataFrame, argument: str, name: Any, advice: str) -> pd.Categorical:
    values = column(obs, argument, name)
    if _is_numeric(values):
        distinct = values.dropna().unique().astype(float)
        many = len(distinct) > min(_MOST_NUMERIC_LABELS, len(values) // _LEAST_CELLS_EACH) and argument != "split_by"
        if many or (distinct != np.round(distinct)).any():
            raise ValueError(
                f"{argument}={name!r} holds {len(distinct)} different numbers, which look like measurements, "
                f"not labels. {advice} If they are labels, convert the column with .astype('category')."
            )
    return as_labels(values)


def codes_by_appearance(values: pd.Categorical) -> Array:
    """Codes that don't depend on the labels' names or order; -1 where missing."""
    return pd.factorize(values)[0]


@dataclass(frozen=True)
class Covariates:
    categorical: dict[str, Array]
    numeric: dict[str, Array]

    @classmethod
    def read(cls, obs: pd.DataFrame, batch_key: Any, names: Iterable[Any]) -> "Covariates":
        categorical, numeric = {}, {}
        if batch_key is not None:
            batch = labels(obs, "batch_key", batch_key, "Pass a measurement in covariates.")
            categorical[batch_key] = codes_by_appearance(batch)
        for name in names:
            values = column(obs, "covariates", name)
            if name in categorical:
                continue
            # Two values make two strata, whatever their type.
            if _is_numeric(values) and values.nunique() > 2:
                numeric[name] = values.to_numpy(np.float64, na_value=np.nan)
            else:
                categorical[name] = codes_by_appearance(as_labels(values))
        return cls(categorical, numeric)

    def missing(self) -> dict[str, Array]:
        absent = {name: codes < 0 for name, codes in self.categorical.items()}
        return absent | {name: ~np.isfinite(values) for name, values in self.numeric.items()}

    def arrays(self, keep: Array) -> tuple[Array, Array]:
        """Strata and numeric covariates of the kept cells. Names those that add nothing to the ones before."""
        n = int(keep.sum())
        strata, numeric, rank = np.zeros(n, np.int64), np.empty((n, 0)), 1
        for name, values in (self.categorical | self.numeric).items():
            own = values[keep]
            if name in self.categorical:
                strata = pd.factorize(strata * (own.max() + 1) + own)[0]
                check_batches(self.categorical, int(strata.max()) + 1)
            else:
                numeric = np.column_stack([numeric, own])
            before, rank = rank, Nuisance.of(strata, numeric).rank
            if rank == before:
                cause = "is constant" if np.ptp(own) == 0 else "is collinear with the batch or other covariates"
                warn(f"{name!r} {cause} among the cells analysed, so it adjusts for nothing more.")
        if rank > max(1, n // _LEAST_CELLS_EACH):
            raise ValueError(
                f"Adjusting for {listing([*self.categorical, *self.numeric])} takes {rank} parameters, too many for "
                f"{n} cells. Categorical columns are crossed: use fewer, or coarser ones."
            )
        return strata, numeric


def _is_numeric(values: pd.Series) -> bool:
    if values.dtype == object:
        return pd.api.types.infer_dtype(values) in ("floating", "mixed-integer-float")
    return pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
