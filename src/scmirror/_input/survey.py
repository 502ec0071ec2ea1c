"""The first pass over the matrix: is it usable, what kind of values does it hold, and what do those settle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .._association import Tester
from .._checks import generator
from .._data import symptoms, values
from .._data.blocks import Block, stacked
from .._data.cells import Dataset, Kind
from .._data.kernels import add_totals
from .._data.matrix import Matrix, Parts
from .._data.source import Conversion
from .._job import Inputs, Job
from .._log import warn
from .._options import check_change_is_testable
from .._types import Array
from ..cautions import LoggedTwiceWarning, ScaledValuesWarning, SmoothedValuesWarning
from .cells import MIN_GENES, check_enough


@dataclass(frozen=True)
class _Profile:
    """Of one block."""

    filled: Array
    totals: Array
    """Cells x 2: of all genes, and of the mitochondrial ones."""
    smallest: Array
    extremes: tuple[float, float]
    some_genes: Array
    first_bad_gene: float
    probe: sparse.csr_array


def survey(inputs: Inputs, matrix: Matrix, convert: Callable[[Conversion], None]) -> Job:
    n_cells, n_genes = inputs.source.n_cells, inputs.source.n_genes
    everything, stride = np.arange(n_cells), 1 + n_cells // values.PROBE_CELLS
    profiles: list[_Profile] = matrix.serve([Parts(everything, partial(_profile, stride, inputs.mitochondrial))])[0]
    if (bad := min(each.first_bad_gene for each in profiles)) < n_genes:
        raise ValueError(
            f"The matrix has NaN or infinite values, first in gene {str(inputs.gene_names[int(bad)])!r}. "
            "Replace them, leave those genes out with mask_var, or name another layer."
        )
    rows = np.flatnonzero(np.concatenate([each.filled for each in profiles]))
    left_out = inputs.left_out | ({"with no counts": n_cells - len(rows)} if len(rows) < n_cells else {})
    check_enough(len(rows), len(np.unique(np.concatenate([each.some_genes for each in profiles]))), left_out)

    extremes, probe = np.array([each.extremes for each in profiles]), stacked([each.probe for each in profiles])
    probe = probe[np.diff(probe.indptr) > 0]
    scale = values.recognise(probe, extremes.min(), extremes.max(), inputs.log_record)
    choices = _settle(inputs, scale.kind)
    _caution(inputs, scale, probe)
    sums = [each.totals for each in profiles]
    if scale.needs_converting:
        convert(scale.to_counts)
        sums = matrix.serve([Parts(everything, partial(_totals, inputs.mitochondrial))])[0]
    totals, mitochondrial_counts = np.ones((2, n_cells)) if scale.kind == "continuous" else np.vstack(sums).T.copy()
    unit = scale.unit(np.concatenate([each.smallest for each in profiles]))
    return Job(
        inputs=inputs,
        data=Dataset(matrix, n_genes, scale.kind, scale.log_base, unit, totals, inputs.strata, inputs.covariates),
        rows=rows,
        left_out=left_out,
        mitochondrial_counts=mitochondrial_counts,
        normalize=choices["normalize"],
        tester=Tester(inputs.user_test or choices["test"], choices["size_factors"]),
        params=inputs.options.as_params() | choices | inputs.matrix_params | {"values": scale.kind},
        # A stream of its own: with the seed that simulated the data, a split could retrace the planted groups.
        rng=np.random.default_rng(generator(inputs.options.rng).integers(2**63)),
    )


def _profile(stride: int, mitochondrial: Array, block: Block) -> _Profile:
    chunk, lengths = block.chunk, np.diff(block.chunk.indptr)
    extremes = float(chunk.data.min(initial=0)), float(chunk.data.max(initial=0))
    bad = np.inf if np.isfinite(extremes).all() else chunk.indices[~np.isfinite(chunk.data)].min()
    # One cell with enough genes settles whether there are enough.
    longest = chunk.indices[chunk.indptr[lengths.argmax()] :][:MIN_GENES]
    some_genes = longest.copy() if lengths.max() >= MIN_GENES else np.unique(chunk.indices)
    probe = Block(block.place, chunk, block.rows[-block.place.start % stride :: stride]).copy()
    return _Profile(
        lengths > 0, _totals(mitochondrial, block), values.smallest_values(chunk), extremes, some_genes, bad, probe
    )


def _totals(mitochondrial: Array, block: Block) -> Array:
    totals = np.zeros((len(block.rows), 2))
    add_totals(*block.entries, mitochondrial, totals)
    return totals


def _caution(inputs: Inputs, scale: values.Scale, probe: sparse.csr_array) -> None:
    def way_out() -> str:
        return inputs.counts_advice() or "Pass raw counts, or values that were log-normalised once."

    if scale.kind != "continuous" and not scale.is_exact and symptoms.logged_twice(probe):
        warn(
            f"The values look logged twice, which flattens the cells' differences and loses markers. {way_out()}",
            LoggedTwiceWarning,
        )
    elif symptoms.is_smoothed(probe, scale):
        warn(
            "The values look smoothed or imputed: cells share their noise with other cells. The halves are then not "
            f"independent, and agree on false genes. {way_out()}",
            SmoothedValuesWarning,
        )
    elif symptoms.is_scaled(probe, scale):
        warn(
            "The values look scaled. Scaling hides how the markers shift each cell's total, so other genes seem to "
            f"change too, and the false discovery rate may be far above fdr. {way_out()}",
            ScaledValuesWarning,
        )


def _settle(inputs: Inputs, kind: Kind) -> dict[str, str]:
    """Settle the "auto" options by the kind of values, and refuse those that the values can't bear."""
    options, continuous = inputs.options, kind == "continuous"
    check_change_is_testable(options.min_logfoldchange, "auto", kind)

    def way_out() -> str:
        return inputs.counts_advice() or "Pass raw counts, in X or with layer=..."

    if continuous:
        for argument, value in (("test", options.test), ("normalize", options.normalize)):
            if value in ("score", "poisson", "negbinom", "pearson_residuals", "log1p"):
                raise ValueError(
                    f"{argument}={value!r} needs counts, and the values are negative or scaled. "
                    f"{way_out()} Or leave {argument}='auto'."
                )
        if options.size_factors == "total":
            raise ValueError(f"size_factors='total' needs counts, and the values are negative or scaled. {way_out()}")
    elif kind == "log-normalised" and options.test in ("poisson", "negbinom"):
        raise ValueError(
            f"test={options.test!r} needs counts, and the values are log-normalised. {way_out()} Or leave test='auto'."
        )
    automatic = (
        {"test": "t-test", "normalize": "none"} if continuous else {"test": "score", "normalize": "pearson_residuals"}
    )
    return {
        "test": automatic["test"] if options.test == "auto" else options.as_params()["test"],
        "normalize": automatic["normalize"] if options.normalize == "auto" else options.normalize,
        "size_factors": "none" if continuous else options.size_factors,
    }
