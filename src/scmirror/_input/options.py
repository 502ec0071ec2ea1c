"""The options of `mds_de`, and the checks that need no data."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from .._association import COUNT_TESTS, TESTS
from .._base.checks import check_choice, check_count, generator, listing
from .._base.types import Inclusion, Rule
from ..stats._select import check_selection

CLUSTERINGS = ("leiden", "kmeans")
PSEUDOTIMES = ("pca", "dpt")
NORMALIZATIONS = ("auto", "pearson_residuals", "log1p", "none")
SIZE_FACTORS = ("robust", "total", "none")
TEST_NAMES = ("auto", *TESTS)
LATENT_NAMES = (*CLUSTERINGS, *PSEUDOTIMES)
# By judgement: fewer cells give no usable PCs.
_MIN_FIT_CELLS = 100
# A millionfold: no count data show more.
_LARGEST_CHANGE = 20
# By judgement: a hundred times the default.
MOST_SPLITS = 1000


@dataclass(frozen=True, kw_only=True)
class Options:
    """Those with a default are not offered by every tool."""

    groupby: Any
    types: Any = None
    groups: Any = None
    reference: Any = "rest"
    latent: Any = "leiden"
    test: Any = "auto"
    normalize: str = "auto"
    size_factors: str
    whiten: Any = False
    fdr: float
    min_logfoldchange: float = 0.0
    n_splits: int
    rule: Rule = "stable"
    inclusion: Inclusion = "weighted"
    batch_key: Any
    covariates: Any
    split_by: Any
    root: Any = None
    pseudotime: Any = None
    lineages: Any = None
    layer: Any
    use_raw: Any
    mask_obs: Any
    mask_var: Any
    n_pcs: int | None
    n_neighbors: int = 15
    max_fit_cells: int | None
    rng: Any
    restrict_to: Any = None
    """For `find_clusters`: a column, which is also `groupby`, and then some of its labels."""

    @property
    def latents(self) -> tuple[Any, ...]:
        return tuple(self.latent) if isinstance(self.latent, tuple | list) else (self.latent, self.latent)

    @property
    def user_steps(self) -> dict[str, Any]:
        """The arguments that hold callables."""
        given = {"latent": any(map(callable, self.latents)), "test": callable(self.test)}
        return {name: getattr(self, name) for name, is_users in given.items() if is_users}

    def check(self) -> None:
        check_selection(self.fdr, self.rule, self.inclusion)
        check_change(self.min_logfoldchange)
        generator(self.rng)
        if self.types is not None and self.groupby is None:
            raise ValueError("types groups the clusters of groupby. Pass groupby too, or leave types out.")
        if not isinstance(self.use_raw, bool | np.bool_ | None):
            raise ValueError(f"use_raw must be True, False or None; got {self.use_raw!r}.")
        if self.use_raw and self.layer is not None:
            raise ValueError("use_raw=True and layer name two different matrices. Pass one of them.")
        check_choice("normalize", self.normalize, NORMALIZATIONS)
        check_choice("size_factors", self.size_factors, SIZE_FACTORS)
        if not callable(self.test):
            check_choice("test", self.test, TEST_NAMES)
        check_change_is_testable(self.min_logfoldchange, _storable(self.test, "test"), "counts")
        if len(self.latents) != 2:
            raise ValueError(f"latent takes one method, or a pair with one for each half; got {len(self.latents)}.")
        for latent in self.latents:
            if not callable(latent):
                check_choice("latent", latent, LATENT_NAMES)
        if len({latent in PSEUDOTIMES for latent in self.latents if isinstance(latent, str)}) == 2:
            raise ValueError(f"latent={self.latent!r} mixes clusters and a pseudotime. Give two methods of one kind.")
        check_count("n_splits", self.n_splits, 1)
        if self.n_splits > MOST_SPLITS:
            raise ValueError(f"n_splits={self.n_splits} is past the limit of {MOST_SPLITS:,}. Use 10 to 100.")
        check_count("n_neighbors", self.n_neighbors, 2)
        if self.n_pcs is not None:
            check_count("n_pcs", self.n_pcs, 1)
        if self.max_fit_cells is not None:
            check_count("max_fit_cells", self.max_fit_cells, _MIN_FIT_CELLS)
        self._check_embedding_options()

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


def check_change(least: Any) -> None:
    if isinstance(least, bool) or not isinstance(least, Real) or not 0 <= float(least) <= _LARGEST_CHANGE:
        raise ValueError(f"min_logfoldchange must be a number from 0 to {_LARGEST_CHANGE}, in log2; got {least!r}.")


def check_change_is_testable(least: float, test: Any, values: str) -> None:
    if least and values == "continuous":
        raise ValueError(
            "min_logfoldchange needs counts, and scaled values have no fold changes. Pass counts, in X or in a layer."
        )
    if least and test not in ("auto", *COUNT_TESTS):
        raise ValueError(
            f"min_logfoldchange works with the tests of counts, {listing(COUNT_TESTS)}, and not with {test!r}. "
            "Run scm.tl.mds_de with one of those."
        )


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
    if name in ("latent", "groups", "covariates", "root", "restrict_to") and np.iterable(value):
        items = [str(_storable(item, name)) for item in value]
        return np.array(items, dtype=object) if items else None
    return {"whiten": "known covariance", "rng": type(value).__name__}.get(name, "array")
