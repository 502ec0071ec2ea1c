"""The first pass over the matrix: is it usable, what kind of values does it hold, and what do those settle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .._association import Tester
from .._base.checks import generator
from .._base.types import Array
from .._data import copies, diagnostics, values
from .._data.blocks import Block, stacked
from .._data.cells import Dataset, Kind
from .._data.curves import smallest_values
from .._data.kernels import add_totals
from .._data.matrix import Parts
from .._data.molecules import counts_per_molecule
from .._engine.executor import Executor
from . import value_warnings
from .job import Inputs, Job
from .masks import MIN_CELLS, MIN_GENES, check_enough
from .options import check_change_is_testable

# By judgement: enough cells to judge a scale by, of a sample so small that the probe misses it.
_N_WITNESSES = 10


@dataclass(frozen=True)
class _Profile:
    """Of one block."""

    n_detected: Array
    sums: Array
    """What `_sums` gives."""
    smallest: Array
    extremes: tuple[float, float]
    some_genes: Array
    first_bad_gene: float
    sample: sparse.csr_array
    sampled: Array
    """The rows of `sample`: the probe's, and the block's own witnesses."""


def first_pass(inputs: Inputs, matrix: Executor) -> Job:
    n_cells, n_genes = inputs.source.n_cells, inputs.source.n_genes
    everything, stride = np.arange(n_cells), 1 + n_cells // values.PROBE_CELLS
    sums_of = partial(_sums, inputs.mitochondrial, copies.weights(n_genes))
    profiles: list[_Profile] = matrix.serve([Parts(everything, partial(_profile, stride, sums_of))])[0]
    if (bad := min(each.first_bad_gene for each in profiles)) < n_genes:
        raise ValueError(
            f"The matrix has NaN or infinite values, first in gene {str(inputs.gene_names[int(bad)])!r}. "
            "Replace them, leave those genes out with mask_var, or name another layer."
        )
    n_detected = np.concatenate([each.n_detected for each in profiles])
    rows = np.flatnonzero(n_detected)
    left_out = inputs.left_out | ({"with no counts": n_cells - len(rows)} if len(rows) < n_cells else {})
    check_enough(len(rows), len(np.unique(np.concatenate([each.some_genes for each in profiles]))), left_out)

    extremes, smallest = np.array([each.extremes for each in profiles]), np.concatenate([p.smallest for p in profiles])
    sample, sampled = stacked([each.sample for each in profiles]), np.concatenate([p.sampled for p in profiles])
    names = inputs.cell_names.to_numpy()

    def cells(chosen: Array) -> sparse.csr_array:
        return sample[np.searchsorted(sampled, chosen)]

    witnesses, probed = _witnesses(smallest, n_detected), rows[rows % stride == 0]
    probed = probed if len(probed) >= _N_WITNESSES else np.union1d(probed, witnesses)
    scale = values.recognise(cells(probed), extremes.min(), extremes.max(), inputs.log_record)
    choices = _settle(inputs, scale.kind)
    sums = np.vstack([each.sums for each in profiles])
    if scale.needs_converting:
        matrix.convert(scale.to_counts)
        sums = np.vstack(matrix.serve([Parts(everything, sums_of)])[0])
    originals = _originals(sums, rows)

    # Cells that are nearly empty, or repeated, would look as if they shared their noise.
    is_telling = n_detected >= diagnostics.fewest_genes_of_a_cell(n_detected[rows])
    judged = probed[is_telling[probed]] if is_telling[probed].any() else probed
    if originals is not None:
        judged = judged[np.sort(np.unique(originals[judged], return_index=True)[1])]
        value_warnings.check_copies(np.searchsorted(rows, originals[rows]), names[rows], n_genes)
    if diagnostics.could_be_droplets(n_genes, n_detected[rows], sums[rows, 0] if scale.is_exact else None):
        value_warnings.check_droplets(n_detected[rows])
    with_witnesses = np.union1d(judged, witnesses[is_telling[witnesses]])
    if value_warnings.check_one_scale(cells(with_witnesses), scale, names[with_witnesses]):
        value_warnings.check_values(cells(judged), scale, inputs.counts_advice)

    totals, mitochondrial_counts = np.ones((2, n_cells)) if scale.kind == "continuous" else sums[:, :2].T.copy()
    unit = scale.unit(smallest)
    per_molecule = (
        1.0
        if scale.kind == "continuous"
        else counts_per_molecule(scale.to_counts(cells(judged)) if scale.needs_converting else cells(judged))
    )
    judgement = {
        "counts_per_molecule": per_molecule,
        "values": scale.kind,
        "scale": scale.name,
        "scale_evidence": scale.evidence.value,
    }
    return Job(
        inputs=inputs,
        executor=matrix,
        data=Dataset(
            matrix, n_genes, scale.kind, scale.log_base, unit, totals, inputs.strata, inputs.covariates, per_molecule
        ),
        rows=rows,
        originals=originals,
        left_out=left_out,
        mitochondrial_counts=mitochondrial_counts,
        has_counts=scale.is_exact,
        normalize=choices["normalize"],
        tester=Tester(inputs.user_test or choices["test"], choices["size_factors"]),
        params=inputs.options.as_params() | choices | inputs.matrix_params | judgement,
        # A stream of its own: with the seed that simulated the data, a split could retrace the planted groups.
        rng=np.random.default_rng(generator(inputs.options.rng).integers(2**63)),
    )


def _profile(stride: int, sums_of: Callable[[Block], Array], block: Block) -> _Profile:
    chunk, lengths = block.chunk, np.diff(block.chunk.indptr)
    extremes = float(chunk.data.min(initial=0)), float(chunk.data.max(initial=0))
    bad = np.inf if np.isfinite(extremes).all() else chunk.indices[~np.isfinite(chunk.data)].min()
    # One cell with enough genes settles whether there are enough.
    longest = chunk.indices[chunk.indptr[lengths.argmax()] :][:MIN_GENES]
    some_genes = longest.copy() if lengths.max() >= MIN_GENES else np.unique(chunk.indices)
    smallest = smallest_values(chunk)
    rows = np.union1d(block.rows[-block.place.start % stride :: stride], _witnesses(smallest, lengths))
    sample = Block(block.place, chunk, rows).copy()
    return _Profile(lengths, sums_of(block), smallest, extremes, some_genes, bad, sample, block.place.start + rows)


def _witnesses(smallest: Array, n_detected: Array) -> Array:
    """The first cells whose smallest value is whole, and the first whose is not. Each is among its block's first."""
    is_whole = smallest == np.round(smallest)
    return np.union1d(*(np.flatnonzero(kind & (n_detected > 0))[:_N_WITNESSES] for kind in (is_whole, ~is_whole)))


def _sums(mitochondrial: Array, gene_weights: Array, block: Block) -> Array:
    """For each cell of a whole chunk: its total, that of its mitochondrial genes, and its fingerprint."""
    totals = np.zeros((len(block.rows), 2))
    add_totals(*block.entries, mitochondrial, totals)
    return np.hstack([totals, copies.fingerprints(block.chunk, gene_weights)])


def _originals(sums: Array, rows: Array) -> Array | None:
    """For each cell the first of its copies, if any of the `rows` are repeated."""
    found = copies.originals(sums[rows, 2:], sums[rows, 0])
    # If all cells are the same there is no noise to share, and nothing is selected.
    if found is None or not found.any():
        return None
    if (n_different := len(np.unique(found))) < MIN_CELLS:
        raise ValueError(
            f"The {len(rows):,} cells are identical copies of only {n_different}, and at least {MIN_CELLS} different "
            "cells are needed. Add cells, or widen mask_var."
        )
    originals = np.arange(len(sums))
    originals[rows] = rows[found]
    return originals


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
