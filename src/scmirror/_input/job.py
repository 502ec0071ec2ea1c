"""What `_input` hands on to a question: arrays and settings, and nothing of the AnnData."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._association import Test, Tester
from .._base.types import Array
from .._data.cells import Cells, Dataset
from .._data.source import Source
from .._engine.executor import Executor
from .options import Options

LatentMethod: TypeAlias = str | Callable[[Cells, np.random.Generator, dict[str, int]], Array]
"""A callable also takes hints, and returns integer cluster codes or floats."""


@dataclass(frozen=True)
class RootRequest:
    """A root as the user named it: cells among all of the object's, or a gene among the masked ones."""

    description: str
    cells: Array | None = None
    gene: int | None = None


@dataclass(frozen=True)
class Inputs:
    """All that is known before the matrix is read. Arrays per cell cover the cells that `keep` leaves."""

    options: Options
    source: Source
    keep: Array
    genes: Array
    cell_names: pd.Index
    gene_names: pd.Index
    left_out: dict[str, int]
    matrix_params: dict[str, Any]
    """Which matrix is tested."""
    mitochondrial: Array
    """A mask over the genes."""
    labels: pd.Categorical | None
    types: pd.Categorical | None
    """The user's own, above the labels."""
    time: Array | None
    lineages: dict[str, Array] | None
    units: Array | None
    batches: pd.Categorical | None
    """Of `batch_key`. The strata cross them with the categorical covariates."""
    strata: Array
    covariates: Array
    covariance: Array | None
    root: RootRequest | None
    latents: tuple[LatentMethod, LatentMethod]
    user_test: Test | None
    log_record: Any
    counts_advice: Callable[[], str]


@dataclass(frozen=True)
class Job:
    """The inputs once the matrix has been read once, with every "auto" settled."""

    inputs: Inputs
    executor: Executor
    data: Dataset
    rows: Array
    """The cells that have counts."""
    originals: Array | None
    """If some cells are repeated, for each cell the first of its copies."""
    left_out: dict[str, int]
    mitochondrial_counts: Array
    has_counts: bool
    """Whether the matrix holds the cells' own counts, or they were recovered from it."""
    normalize: str
    tester: Tester
    params: dict[str, Any]
    rng: np.random.Generator

    @property
    def options(self) -> Options:
        return self.inputs.options

    @property
    def cells(self) -> Cells:
        return Cells(self.data, self.rows)

    @property
    def whitens_pcs(self) -> bool:
        return self.inputs.covariance is None and bool(self.options.whiten)
