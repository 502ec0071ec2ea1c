"""Looks for batches that the run does not adjust for, in a sample of the cells.

Any column of `obs`, or a part of the cells' names, is one if it goes with the labels, genes differ by it within a
label, and it is not another clustering. Names of columns count only where the data can't tell.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._base.cached import cached
from .._base.checks import as_list
from .._base.log import warn
from .._base.types import Array
from .._data.blocks import Block, stacked
from .._data.crossing import Design, Expression, by_code
from .._data.layout import Layout
from .._data.matrix import Parts
from .._data.nuisance import dense_codes
from .._data.sampling import sample_by_group
from .._data.values import is_whole
from ..cautions import BatchWarning
from .axis_warnings import BARCODE
from .job import Job

_BATCH_LIKE = re.compile(
    r"batch|sample|donor|patient|subject|individual|librar|lane|orig\.ident|dataset|study|plate$|replicate|chemistry",
    re.IGNORECASE,
)
# As in "donor_id", and not "donor_age".
_NUMBERED = re.compile(rf"({_BATCH_LIKE.pattern})[\W_]?(id|no|nr|num|number)?", re.IGNORECASE)
_CLUSTER_LIKE = re.compile("leiden|louvain|cluster|type|annot|label|phase|doublet", re.IGNORECASE)
# What scanpy and Seurat call the phases. They cross all types as batches do, but are read from the genes.
_PHASES = {"G1", "S", "G2M"}
# What follows a barcode or precedes it, and the last or first part of any name.
_IN_NAMES = {f"{BARCODE.pattern}(.*)": "suffix", f"^(.*?){BARCODE.pattern}": "prefix"}
_IN_NAMES |= {"[-_.:]([^-_.:]+)$": "suffix", "^([^-_.:]+)[-_.:]": "prefix"}
# By judgement: the sample, the least that each label has in it, and how many of the largest labels it covers.
_N_CELLS, _CELLS_PER_LABEL, _N_LABELS = 3000, 20, 100
# By judgement: a batch has so many cells on average, in the run and in the sample.
_CELLS_PER_BATCH, _SAMPLED_PER_BATCH = 20, 10
# Cramér's V at which labels hold the batches unevenly, and its significance. The donors of one experiment on blood
# cells stay under half of it.
_UNEVEN, _SURELY = 0.3, 1e-5
# By judgement: with less mixing, the labels hold a level each but for stragglers.
_MIXED = 0.05
# By judgement: so many genes are worth a warning.
_MANY_GENES = 5
# A cubic fits four levels exactly.
_FITTED_LEVELS = 4
# By judgement: a measurement has more values than this, and its ranges meet within this share of their width.
_MOST_NUMBERED, _NO_STEP = 100, 0.02
_RISK = "The counts are not corrected for batches, so batch effects can be selected as markers."


@dataclass(frozen=True)
class _Column:
    name: str
    """Or the pattern that finds it in the cells' names."""
    values: pd.Series
    levels: Array
    is_in_names: bool = False

    @property
    def n_levels(self) -> int:
        return int(self.levels.max()) + 1

    @property
    def is_named_batch(self) -> bool:
        return not self.is_in_names and bool(_BATCH_LIKE.search(self.name) and not _CLUSTER_LIKE.search(self.name))

    @property
    def numbers(self) -> Array | None:
        """If it could be a measurement."""
        if self.values.dtype.kind not in "iuf" or self.n_levels <= _FITTED_LEVELS:
            return None
        return np.nan_to_num(self.values.to_numpy(np.float64, na_value=np.nan), posinf=0, neginf=0)


class _Sample:
    """Some of the job's cells. Their values are read only if a column needs them."""

    def __init__(self, job: Job, obs: pd.DataFrame, labels: pd.Categorical | None) -> None:
        codes = np.zeros(len(job.rows), np.int64) if labels is None else labels.codes[job.rows].astype(np.int64)
        sizes = np.bincount(codes[codes >= 0])
        taken = np.flatnonzero(np.isin(codes, np.argsort(-sizes, kind="stable")[:_N_LABELS]))
        # Not the run's generator: a warning must not change the result.
        taken = taken[sample_by_group(codes[taken], _N_CELLS, _CELLS_PER_LABEL, np.random.default_rng(0), _N_CELLS)]
        self.job, self.rows, self.sizes = job, job.rows[taken], sizes[np.unique(codes[taken])]
        self.labels = dense_codes(codes[taken])
        self.obs = obs.iloc[np.flatnonzero(job.inputs.keep)[self.rows]]

    @cached
    def design(self) -> Design:
        return Design.of(self.labels, self.job.data.strata[self.rows], self.job.data.covariates[self.rows])

    @cached
    def expression(self) -> Expression:
        data = self.job.data
        cells = stacked(self.job.executor.serve([Parts(self.rows, Block.copy, in_place=True)])[0])
        return Expression.of(self.design, cells, None if data.kind == "continuous" else data.totals[self.rows])

    def columns(self) -> Iterator[_Column]:
        """Those that divide the cells into a plausible number of batches."""
        for name, values in self.obs.items():
            yield from self._if_divided(_Column(str(name), values, _levels(values)))

    def parts_of_names(self) -> Iterator[_Column]:
        names = pd.Series(self.obs.index.astype(str))
        for pattern in _IN_NAMES:
            values = names.str.extract(pattern, expand=False)
            yield from self._if_divided(_Column(pattern, values, _levels(values), is_in_names=True))

    def can_judge(self, column: _Column) -> bool:
        return column.n_levels * _SAMPLED_PER_BATCH <= len(self.rows)

    def has_jumps(self, column: _Column) -> bool:
        """Whether genes differ between its numbers by more than a smooth curve allows."""
        crossing = self.design.crossing(column.levels, column.numbers)
        return len(self.expression.differing(crossing)) >= _MANY_GENES

    def is_cut_from_a_measurement(self, column: _Column) -> bool:
        """As a flag for deep cells or doublets is. Batches can differ as much, but their ranges don't just meet."""
        numeric = (values for _, values in self.obs.items() if values.dtype.kind in "iuf")
        for values in (self.job.data.totals[self.rows], *(each.to_numpy(float, na_value=np.nan) for each in numeric)):
            n_values = len(np.unique(values))
            # Batches are ranges of the cells' serial numbers too.
            if n_values <= _MOST_NUMBERED or (n_values == len(values) and is_whole(values)):
                continue
            ranges = np.array(sorted((part.min(), part.max()) for part in by_code(column.levels, values)))
            steps = ranges[1:, 0] - ranges[:-1, 1]
            if (steps >= 0).all() and steps.min() < _NO_STEP * np.median(np.ptp(ranges, axis=1)):
                return True
        return False

    def _if_divided(self, column: _Column) -> Iterator[_Column]:
        most = min(len(self.job.rows) / _CELLS_PER_BATCH, len(self.rows) / 2)
        if 1 < column.n_levels <= most and not set(map(str, column.values.dropna().unique())) <= _PHASES:
            yield column


def check_numbered(job: Job, obs: pd.DataFrame) -> None:
    """Of the covariates that enter as curves."""
    if not job.data.covariates.size:
        return
    sample, given = _Sample(job, obs, job.inputs.labels), [str(name) for name in as_list(job.options.covariates)]
    for column in sample.columns():
        if column.name not in given or column.name == str(job.options.batch_key) or column.numbers is None:
            continue
        if _NUMBERED.fullmatch(column.name) or (sample.can_judge(column) and sample.has_jumps(column)):
            warn(
                f"{column.name!r} is numeric, so it is adjusted for as a smooth curve, but its {column.n_levels} "
                "values look like the numbers of donors or batches. Their effects can then be selected as markers. "
                f"Make it categorical: adata.obs[{column.name!r}] = adata.obs[{column.name!r}].astype('category').",
                BatchWarning,
            )


def check_batches(
    job: Job, obs: pd.DataFrame, labels: pd.Categorical | None, ours: Collection[str], trace: str
) -> None:
    """`ours` are the columns that runs write, and `trace` is a sign that the cells were integrated, if there is one."""
    options = job.options
    adjusted = [str(name) for name in [*as_list(options.batch_key), *as_list(options.covariates)]]
    is_aware = options.batch_key is not None or any(map(_BATCH_LIKE.search, adjusted))
    trace = "" if is_aware else trace
    if (labels is None and not trace) or (labels is not None and (labels.codes < 0).all()):
        return
    sample, known = _Sample(job, obs, labels), {*ours, *adjusted, str(options.groupby), str(options.lineages)}
    columns = [each for each in sample.columns() if each.name not in known]
    # Who splits by a column knows of it, and a cluster within one of its units gets a note of its own.
    units = [each for each in columns if each.name == str(options.split_by)]
    seen, found = {each.levels.tobytes() for each in units}, []
    for column in sorted(
        [*columns, *([] if is_aware else sample.parts_of_names())], key=lambda c: not c.is_named_batch
    ):
        if column.levels.tobytes() not in seen:
            seen.add(column.levels.tobytes())
            if (n_genes := _n_misleading(sample, column, trusts_name=not is_aware)) is not None:
                found.append((not column.is_in_names, n_genes, column))
    if found:
        _, n_genes, column = max(found, key=lambda each: each[:2])
        what = f"The barcodes' {_IN_NAMES[column.name]}" if column.is_in_names else repr(column.name)
        cause = f"{what} is spread unevenly over clusters" + ", and genes differ by it within them" * bool(n_genes)
        cause += f". The cells look integrated ({trace})" * bool(trace)
    elif trace and (likeliest := _likeliest(columns, sample.labels)) is not None:
        cause, column = f"The cells look integrated ({trace})", likeliest
    else:
        return
    warn(f"{cause}. {_RISK} {_advice(column, has_batch_key=options.batch_key is not None)}", BatchWarning)


def _n_misleading(sample: _Sample, column: _Column, *, trusts_name: bool) -> int | None:
    """How many genes the column would make into markers; 0 if only its name speaks for it; None if it is no batch."""
    if not (unevenness := _unevenness(column.levels, sample.labels)):
        return None
    is_named = column.is_named_batch
    if not sample.can_judge(column) or (crossing := sample.design.crossing(column.levels)).mixing < _MIXED:
        is_label = column.values.dtype.kind != "f" or column.numbers is None
        return 0 if trusts_name and is_named and is_label and unevenness >= _UNEVEN else None
    if column.numbers is not None and not sample.has_jumps(column):
        return None
    if (n_genes := sample.expression.n_misleading(crossing, sample.sizes)) < _MANY_GENES:
        return None
    if is_named:
        return n_genes
    is_batch = Layout.of(crossing, sample.expression.scores).is_of_batches
    return n_genes if is_batch and not sample.is_cut_from_a_measurement(column) else None


def _likeliest(columns: list[_Column], labels: Array) -> _Column | None:
    """Of cells that were integrated, and so have batches."""
    possible = [
        each
        for each in columns
        if each.is_named_batch
        or (isinstance(each.values.dtype, pd.CategoricalDtype) and not _CLUSTER_LIKE.search(each.name))
    ]
    return max(possible, key=lambda each: (each.is_named_batch, _unevenness(each.levels, labels)), default=None)


def _advice(column: _Column, *, has_batch_key: bool) -> str:
    if column.is_in_names:
        return (
            f"Set adata.obs['library'] = adata.obs_names.str.extract({column.name!r}, expand=False), and pass "
            "batch_key='library'."
        )
    categorical = "Make it categorical. " * (column.values.dtype.kind in "iuf")
    if has_batch_key:
        return f"{categorical}Add {column.name!r} to covariates, beside batch_key."
    is_whole = column.values.dtype.kind != "f" or bool((column.values.dropna() % 1 == 0).all())
    return f"{categorical * (not is_whole)}Pass batch_key={column.name!r}, or the column that holds your batches."


def _levels(values: pd.Series) -> Array:
    """By appearance, so that two columns with the same batches have the same. Missing values are a level."""
    return pd.factorize(values.astype(str) if values.dtype == object else values, use_na_sentinel=False)[0]


def _unevenness(levels: Array, labels: Array) -> float:
    """Cramér's V, or 0 if it could be chance."""
    shape = levels.max() + 1, labels.max() + 1
    table = np.bincount(levels * shape[1] + labels, minlength=np.prod(shape)).reshape(shape)
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    statistic, freedom = ((table - expected) ** 2 / expected).sum(), np.prod(np.subtract(shape, 1))
    if not freedom or chdtrc(freedom, statistic) > _SURELY:
        return 0.0
    return float(np.sqrt((statistic - freedom) / table.sum() / (min(shape) - 1)))
