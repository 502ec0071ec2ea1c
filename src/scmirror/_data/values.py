"""The one place that judges which scale a matrix is on, and brings it back to that of counts.

Normalisation multiplies a cell's counts by one number, and nearly every cell has a gene with one count.
So dividing by a cell's smallest value gives its counts back, with no look at any other cell.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
from scipy import sparse

from .._base.types import Array
from . import curves
from .blocks import per_entry, with_values
from .cells import Kind
from .curves import LINEAR, Curve, smallest_values
from .scaling import is_scaled_by_gene

# By judgement: enough to show how values were made, and no cost. Fewer cells are enough to rule a curve out.
PROBE_CELLS, _SCREENED_CELLS = 500, 50
# No log of a normalised count is larger, in any base.
_LARGEST_LOG = 25
# Set by float32's digits, as shares of the value.
_COUNT_ROUNDING, _TOTAL_ROUNDING = 1e-4, 1e-3
# From this value on, `exp(x) - 1` in float32 is right within a tenth of `_COUNT_ROUNDING`.
_ENOUGH_DIGITS = 0.02
# By judgement, for values with no trace of counts. So many genes count as abundant.
_N_ABUNDANT = 20
# Counts have more zeros than this leaves.
_FULL = 0.99
# A count varies at least as much as its mean; the log of an abundant one varies far less.
_LOGGED_DISPERSION = 0.5
# A count with this mean is zero in one cell of twenty, so leaving its zeros out barely narrows its spread.
_SELDOM_ZERO = 3
# Set on 26 real data sets as log2 FPKM: a wrong curve stays under 3, and the right one passes 20 on whole genomes.
_DOUBLING = 6
# Set on the same with fractional counts: no wrong curve makes the totals twice as even as all others do.
_CLEARLY_EVENER = 2
# By judgement: totals whose quartiles are this close, in natural logs, were normalised on that scale.
_NEARLY_EVEN = 0.15
# By judgement: so many cells, each with so many values above its smallest, show a scale of their own.
_FEWEST_CELLS, _FEWEST_TELLING = 5, 8
# One value in 25 is a whole multiple by chance, so of 500 cells hardly one has so many different ones.
_FEWEST_LEVELS = 3
# By judgement: antibodies are counted in panels of a few hundred, and this share of the cells must rise in even steps.
_LARGEST_PANEL, _MOST_ARE_EVEN = 2000, 0.6
# By judgement: below this share of values other than zero, each cell has a single count to go by.
_WITH_BACKGROUND = 0.5
# By judgement: values with more decimals than this hardly ever lie a few of the last digit apart.
_DECIMALS = 4
# Log ratios add a half or one to the counts.
_PSEUDOCOUNT = 0.5
_LOGS = [Curve.log(base) for base in (np.e, 2, 10)]
_OTHERS = [Curve("root", 2), Curve("asinh")]


class JudgedFrom(StrEnum):
    """What a scale was judged from, strongest first."""

    WHOLE = "whole numbers"
    MULTIPLES = "multiples of each cell's smallest value"
    STEP = "one step between all values"
    LOG_RATIOS = "even steps between centred logs"
    STEPS = "even steps between values"
    TOTALS = "equal totals"
    RATIOS = "ratios between cells"
    SPREAD = "the spread of the values"
    RECORD = "the base in uns['log1p']"
    SIMILAR_TOTALS = "similar totals"
    GUESS = "a guess"


@dataclass(frozen=True)
class Scale:
    kind: Kind
    evidence: JudgedFrom
    curve: Curve = LINEAR
    step: float = 1.0
    """What a count is typically worth once the curve is undone, if the steps between values showed that."""
    gene_steps: tuple[float, ...] = ()
    """For logs that were centred gene by gene, what a count of each is worth."""

    @classmethod
    def of(cls, curve: Curve, evidence: JudgedFrom, step: float = 1.0) -> "Scale":
        return cls("log-normalised" if curve.family == "log" else "counts", evidence, curve, step)

    @property
    def name(self) -> str:
        return "continuous" if self.kind == "continuous" else self.curve.name

    @property
    def log_base(self) -> float | None:
        return float(np.exp(self.curve.rate)) if self.curve.family == "log" else None

    @property
    def rescaled(self) -> bool:
        return self.evidence is JudgedFrom.MULTIPLES

    @property
    def is_exact(self) -> bool:
        """The values are counts, or give them back."""
        return self.evidence in (JudgedFrom.WHOLE, JudgedFrom.MULTIPLES, JudgedFrom.STEP, JudgedFrom.LOG_RATIOS)

    @property
    def is_proven(self) -> bool:
        return self.is_exact or self.evidence in (JudgedFrom.STEPS, JudgedFrom.TOTALS, JudgedFrom.RATIOS)

    @property
    def needs_converting(self) -> bool:
        return self.curve != LINEAR or self.rescaled or self.step != 1

    def unit(self, smallest: Array) -> Array:
        """What one count is worth in each cell, from its smallest value."""
        return self.curve.undo(smallest) if self.rescaled else np.full(len(smallest), self.step)

    def to_counts(self, chunk: sparse.csr_array) -> sparse.csr_array:
        if self.evidence is JudgedFrom.LOG_RATIOS:
            return _from_log_ratios(chunk, self.curve, np.array(self.gene_steps))
        smallest = smallest_values(chunk)
        if self.rescaled and self.curve.family == "log" and smallest.min() > _ENOUGH_DIGITS:
            # Several times as fast, and the rounding below removes the difference.
            counts = np.exp(chunk.data * np.float32(self.curve.rate), dtype=np.float32) - 1
        else:
            counts = self.curve.undo(chunk.data)
        if self.rescaled or self.evidence in (JudgedFrom.STEP, JudgedFrom.STEPS):
            counts /= per_entry(chunk, self.unit(smallest).astype(counts.dtype))
            whole = np.round(counts)
            counts = np.where(np.abs(counts - whole) < _COUNT_ROUNDING * counts, whole, counts)
        return with_values(chunk, counts.astype(np.float32, copy=False))


def recognise(probe: sparse.csr_array, lowest: float, highest: float, log_record: Any) -> Scale:
    """Judge by some cells' values. `log_record`, scanpy's `uns["log1p"]`, is often stale, so any trace outweighs it."""
    if lowest < 0:
        return _log_ratios(probe, max(highest, -lowest)) or Scale("continuous", JudgedFrom.SPREAD)
    if is_whole(probe.data):
        return Scale("counts", JudgedFrom.WHOLE)
    recorded, few = _recorded(log_record), few_of(probe)
    usual = _usual_curves(recorded, highest)
    if all(curves.are_multiples(cells) for cells in (few, probe)):
        return Scale("counts", JudgedFrom.MULTIPLES)
    # The squares of whole numbers are whole too, so cells that are multiples as they stand speak for no curve.
    telling, whole, _ = curves.whole_multiples(few)
    if (others := few[(whole < telling) | (telling == 0)]).shape[0]:
        # A fit has made the doubles whole, so there only larger multiples tell.
        fitted = [(curve, 2) for curve in curves.fitted_to(curves.first_steps(others)) if curve.can_give(highest)]
        for curve, above in [*((curve, 1) for curve in usual[1:]), *fitted]:
            if all(curves.are_multiples(_undone(cells, curve), above) for cells in (others, probe)):
                return Scale.of(curve, JudgedFrom.MULTIPLES)
    if (found := _by_steps(probe, usual)) is not None:
        return found
    for curve in usual:
        if all(np.ptp(_log_totals(cells, curve)) < _TOTAL_ROUNDING for cells in (few, probe)):
            return Scale.of(curve, JudgedFrom.TOTALS)
    return _without_counts(probe, usual, recorded)


def two_scales(probe: sparse.csr_array, scale: Scale) -> list[tuple[int, Scale]] | None:
    """If cells that were together taken to be on `scale` are on two: for each of those a cell, and the scale."""
    whole = _n_per_cell(probe, probe.data != np.round(probe.data)) == 0
    if whole.all() or scale.evidence is JudgedFrom.LOG_RATIOS:
        return None
    # A root, or a log in base 2, leaves single counts whole.
    groups = whole & (_n_per_cell(probe, probe.data > 1) >= _FEWEST_TELLING), ~whole
    if groups[0].sum() < _FEWEST_CELLS and probe.data.min() > 0:
        groups = _on_one_curve_and_off_it(probe, scale)
    if min(group.sum() for group in groups) < _FEWEST_CELLS:
        return None
    first, second = (
        recognise(cells, cells.data.min(), cells.data.max(), None) for cells in map(probe.__getitem__, groups)
    )
    # Cells that show no trace of counts may just be few, or have no gene with a single count.
    if first.name == second.name or not (second.is_proven or first.evidence is JudgedFrom.WHOLE):
        return None
    return [(int(groups[0].argmax()), first), (int(groups[1].argmax()), second)]


def few_of(probe: sparse.csr_array) -> sparse.csr_array:
    return probe[:: 1 + probe.shape[0] // _SCREENED_CELLS]


def is_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _recorded(log_record: Any) -> Curve | None:
    if not hasattr(log_record, "get"):
        return None
    base = log_record.get("base")
    try:
        base = np.e if base is None else float(np.asarray(base).item())
    except (TypeError, ValueError):
        return None
    return Curve.log(base) if 1 < base < np.inf else None


def _usual_curves(recorded: Curve | None, highest: float) -> list[Curve]:
    logs = [*filter(None, [recorded]), *_LOGS] if highest < _LARGEST_LOG else []
    return [curve for curve in dict.fromkeys([LINEAR, *logs, *_OTHERS]) if curve.can_give(highest)]


def _undone(probe: sparse.csr_array, curve: Curve) -> sparse.csr_array:
    return with_values(probe, curve.undo(probe.data))


def _log_totals(probe: sparse.csr_array, curve: Curve) -> Array:
    totals = _undone(probe, curve).sum(1)
    return np.log(totals[totals > 0])


def _n_per_cell(probe: sparse.csr_array, holds: Array) -> Array:
    return with_values(probe, holds.astype(np.int32)).sum(1)


def _on_one_curve_and_off_it(probe: sparse.csr_array, scale: Scale) -> tuple[Array, Array]:
    """The cells whose counts a curve gives back, for the first that does so for some, and those at odds with it."""
    highest = np.maximum.reduceat(probe.data, probe.indptr[:-1])
    for curve in [scale.curve] if scale.rescaled else _usual_curves(None, highest.min()):
        with np.errstate(all="ignore"):  # cells on another scale can overflow
            telling, whole, n_levels = curves.whole_multiples(_undone(probe, curve))
        if (on := (n_levels >= _FEWEST_LEVELS) & (whole == telling)).sum() >= _FEWEST_CELLS:
            return on, 2 * whole < telling
    nobody = np.zeros(probe.shape[0], bool)
    return nobody, nobody


def _panel(probe: sparse.csr_array) -> Array | None:
    """The values, if they are few and mostly not zero, as antibodies' are. Rounding would give steps of its own."""
    if probe.shape[1] > _LARGEST_PANEL or probe.nnz <= _WITH_BACKGROUND * np.prod(probe.shape):
        return None
    given = few_of(probe).data.astype(np.float32)
    with np.errstate(over="ignore"):
        rounded = given.astype(np.float64).round(_DECIMALS), given.astype(np.float16)
    is_rounded = any(np.allclose(given, each, rtol=np.finfo(np.float32).eps, atol=0) for each in rounded)
    return None if is_rounded else probe.toarray()


def _by_steps(probe: sparse.csr_array, usual: list[Curve]) -> Scale | None:
    """For counts with a background, which were divided by a factor for each cell, for each gene, or for all."""
    if (values := _panel(probe)) is None:
        return None
    by_cell, by_gene = _screened(values), _screened(values.T)
    # Counts that were scaled gene by gene and not transformed are left to be recognised as scaled.
    for lines, curve in [*((by_cell, curve) for curve in usual), *((by_gene, curve) for curve in usual[1:])]:
        undone = curve.undo(lines)
        steps, even = curves.steps_of(undone)
        if even.mean() > _MOST_ARE_EVEN:
            step = float(np.median(steps[even]))
            counts = undone[undone > 0] / step
            is_one = (np.abs(counts - counts.round()) < _COUNT_ROUNDING * counts).mean() > _FULL
            return Scale.of(curve, JudgedFrom.STEP if is_one else JudgedFrom.STEPS, step)
    return None


def _log_ratios(probe: sparse.csr_array, largest: float) -> Scale | None:
    """For the centred log ratio, or any other log of one more than the counts, less a number for each cell or gene."""
    if largest >= _LARGEST_LOG or (values := _panel(probe)) is None:
        return None
    by_cell, by_gene = _screened(values), _screened(values.T)
    for curve in _LOGS:
        if _are_even(curve.undo(by_cell) + 1):
            return Scale.of(curve, JudgedFrom.LOG_RATIOS)
        if _are_even(curve.undo(by_gene) + 1):
            steps = _steps_of_ratios(curve.undo(values.T) + 1)
            return replace(Scale.of(curve, JudgedFrom.LOG_RATIOS), gene_steps=tuple(steps.tolist()))
    return None


def _screened(lines: Array) -> Array:
    return lines[:: 1 + len(lines) // _SCREENED_CELLS]


def _are_even(ratios: Array) -> bool:
    return bool(curves.steps_of(ratios, _PSEUDOCOUNT)[1].mean() > _MOST_ARE_EVEN)


def _steps_of_ratios(ratios: Array) -> Array:
    """A row's lowest value holds the pseudocount at least, which also settles a row with a single level."""
    lowest = ratios.min(1) / _PSEUDOCOUNT
    return lowest / np.round(lowest / curves.steps_of(ratios)[0]).clip(1)


def _from_log_ratios(chunk: sparse.csr_array, curve: Curve, gene_steps: Array) -> sparse.csr_array:
    ratios = curve.undo(chunk.toarray()) + 1
    steps = gene_steps if len(gene_steps) else _steps_of_ratios(ratios)[:, None]
    return sparse.csr_array(np.floor(ratios / steps - _PSEUDOCOUNT / 2).clip(0).astype(np.float32))


def _without_counts(probe: sparse.csr_array, usual: list[Curve], recorded: Curve | None) -> Scale:
    """For values that don't give whole counts back."""
    n = probe.shape[0]
    values = with_values(probe, probe.data.astype(np.float64))
    mean = values.sum(0) / n
    variance = with_values(values, values.data**2).sum(0) / n - mean**2
    top = np.argsort(-mean, kind="stable")[: min(_N_ABUNDANT, (mean > 0).sum())]
    has_zeros = probe.nnz < _FULL * n * (mean > 0).sum()
    if not has_zeros or is_scaled_by_gene(probe, mean, variance, top):
        return Scale("continuous", JudgedFrom.SPREAD)

    pairs = curves.shared_genes(probe)
    doubling = {curve: curves.doubling(pairs, curve) for curve in usual}
    if doubling[best := max(usual, key=doubling.__getitem__)] > _DOUBLING:
        # On large values the hyperbolic sine is a natural log, which is far commoner.
        is_log = best.family == "asinh" and doubling.get(_LOGS[0], 0) > doubling[best] / 2
        return Scale.of(_LOGS[0] if is_log else best, JudgedFrom.RATIOS)
    # Normalised cells still have similar totals once some genes are removed, or their values are rounded.
    unevenness = {curve: _unevenness(probe, curve) for curve in usual if curve.family != "asinh"}
    best, *others = sorted(unevenness, key=unevenness.__getitem__)
    if others and all(unevenness[each] > _CLEARLY_EVENER * unevenness[best] for each in others):
        return Scale.of(best, JudgedFrom.SIMILAR_TOTALS)
    # Zeros among large logs would pass for the spread of counts, so large values are judged without them.
    seen = np.bincount(probe.indices, minlength=len(mean))[top] / n
    level, dispersion = mean[top] / seen, variance[top] / mean[top]
    if np.median(np.where(level > _SELDOM_ZERO, dispersion + mean[top] - level, dispersion)) >= _LOGGED_DISPERSION:
        return Scale("counts", JudgedFrom.SPREAD)
    logs = [curve for curve in usual if curve.family == "log"]
    if recorded in logs:
        return Scale.of(logs[0], JudgedFrom.RECORD)
    # A smaller base shrinks every difference, which is no point in its favour.
    best = min(logs, key=lambda curve: unevenness[curve] / curve.rate, default=LINEAR)
    is_scanpys = best == _LOGS[0] and unevenness[best] < _NEARLY_EVEN
    return Scale.of(best, JudgedFrom.SIMILAR_TOTALS if is_scanpys else JudgedFrom.GUESS)


def _unevenness(probe: sparse.csr_array, curve: Curve) -> float:
    return float(np.subtract(*np.percentile(_log_totals(probe, curve), [75, 25])))
