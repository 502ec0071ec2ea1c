"""The options of `mds_de`, and the checks that need no data."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from .._association import TESTS
from .._checks import check_choice, check_count
from .._engine.plan import CLUSTERINGS, PSEUDOTIMES
from .._engine.remote import require_distributed
from .._types import Inclusion, Rule
from ..stats._select import check_selection

NORMALIZATIONS = ("auto", "pearson_residuals", "log1p", "none")
SIZE_FACTORS = ("robust", "total", "none")
TEST_NAMES = ("auto", *TESTS)
LATENT_NAMES = (*CLUSTERINGS, *PSEUDOTIMES)
_MIN_FIT_CELLS = 100


@dataclass(frozen=True)
class Options:
    groupby: Any
    groups: Any
    reference: Any
    latent: Any
    test: Any
    normalize: str
    size_factors: str
    whiten: Any
    fdr: float
    n_splits: int
    rule: Rule
    inclusion: Inclusion
    batch_key: Any
    covariates: Any
    split_by: Any
    root: Any
    layer: Any
    mask_obs: Any
    mask_var: Any
    n_pcs: int | None
    n_neighbors: int
    max_fit_cells: int | None
    rng: Any

    @property
    def latents(self) -> tuple[Any, ...]:
        return tuple(self.latent) if isinstance(self.latent, tuple | list) else (self.latent, self.latent)

    @property
    def wants_time(self) -> bool | None:
        """Whether a pseudotime is tested; None if only what a callable returns can tell."""
        named = [latent for latent in self.latents if isinstance(latent, str)]
        return named[0] in PSEUDOTIMES if named else None

    def check(self) -> None:
        check_selection(self.fdr, self.rule, self.inclusion)
        check_choice("normalize", self.normalize, NORMALIZATIONS)
        check_choice("size_factors", self.size_factors, SIZE_FACTORS)
        if not callable(self.test):
            check_choice("test", self.test, TEST_NAMES)
        if len(self.latents) != 2:
            raise ValueError(f"latent takes one method, or a pair with one for each half; got {len(self.latents)}.")
        for latent in self.latents:
            if not callable(latent):
                check_choice("latent", latent, LATENT_NAMES)
        if len({latent in PSEUDOTIMES for latent in self.latents if isinstance(latent, str)}) == 2:
            raise ValueError(f"latent={self.latent!r} mixes clusters and a pseudotime. Give two methods of one kind.")
        check_count("n_splits", self.n_splits, 1)
        check_count("n_neighbors", self.n_neighbors, 2)
        if self.n_pcs is not None:
            check_count("n_pcs", self.n_pcs, 1)
        if self.max_fit_cells is not None:
            check_count("max_fit_cells", self.max_fit_cells, _MIN_FIT_CELLS)
        if self.groupby is None and (self.groups is not None or self.reference != "rest"):
            raise ValueError("groups and reference name labels of groupby. Pass groupby, or leave them out.")
        self._check_embedding_options()
        if self.wants_time is not None:
            self.check_mode(is_time=self.wants_time)
        elif self.groupby is not None:
            self.check_mode(is_time=False)

    def check_mode(self, *, is_time: bool) -> None:
        if is_time and self.groupby is not None:
            raise ValueError(
                "groupby needs clusters, and latent gives a pseudotime. Use latent='leiden' with groupby, "
                "or drop groupby and choose one lineage with mask_obs."
            )
        if is_time and self.test == "welch":
            raise ValueError("test='welch' compares two groups. Along a pseudotime use test='t-test', its linear form.")
        if not is_time and self.test == "spline":
            raise ValueError("test='spline' needs a pseudotime. Pass latent='pca' or 'dpt', or use test='score'.")
        if not is_time and self.root is not None:
            raise ValueError("root needs a pseudotime, and latent gives clusters. Pass latent='pca' or 'dpt'.")

    def _check_embedding_options(self) -> None:
        if self.whiten is False or self.whiten is np.False_:
            return
        if any(map(callable, self.latents)):
            raise ValueError(
                "whiten acts on the built-in embedding, which a latent callable replaces. Whiten inside it."
            )
        if isinstance(self.whiten, bool | np.bool_) and "pca" in self.latents:
            raise ValueError(
                "whiten=True rescales the PCs, which leaves latent='pca' as it was. "
                "Pass a known covariance, or use latent='dpt'."
            )

    def as_params(self) -> dict[str, Any]:
        """The options in types that `.h5ad` and zarr can hold."""
        return {field.name: _storable(getattr(self, field.name), field.name) for field in fields(self)}


def check_running(key_added: object, n_jobs: object, client: Any, progress: object) -> None:
    """Check the options that don't change the result."""
    check_key("key_added", key_added)
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be a number of threads, or -1 for all cores; got {n_jobs!r}.")
    if progress not in (None, True, False):
        raise ValueError(f"progress must be True, False or None; got {progress!r}.")
    if client is not None and not isinstance(client, require_distributed().Client):
        raise TypeError(f"client must be a dask.distributed.Client, as in client=Client(address); got {client!r}.")
    if client is not None and client.status in ("closing", "closed"):
        raise ValueError("The Dask client is closed. Open another, or run without `client`.")


def check_key(argument: str, key: object) -> None:
    if not isinstance(key, str) or not key.strip(".") or "/" in key or "\\" in key:
        raise ValueError(f"{argument} must be a name without slashes, which .h5ad and zarr can't store; got {key!r}.")


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise ValueError(f"rng must be a whole number from 0, a numpy Generator or None; got {rng!r}.") from error


def as_list(value: Any) -> list[Any]:
    """None as nothing, one name as a list of one."""
    if value is None:
        return []
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def _storable(value: Any, name: str) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | float):
        return value
    if isinstance(value, int):
        return value if abs(value) < 2**63 else str(value)
    if callable(value):
        function = getattr(value, "func", value)
        return f"callable: {getattr(function, '__name__', type(function).__name__)}"
    if isinstance(value, Mapping):
        value = [part for item in value.items() for part in item]
    if name in ("latent", "groups", "covariates", "root") and np.iterable(value):
        items = [str(_storable(item, name)) for item in value]
        return np.array(items, dtype=object) if items else None
    return {"whiten": "known covariance", "rng": type(value).__name__}.get(name, "array")
