"""One half's groups or order, seen in cells that took no part in finding them."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from ._gap import Line, discriminant

# The fewest whose order says anything.
_MIN_CELLS = 4
# By judgement: the quantiles of a path's cells that stand for its ends.
_PATH_ENDS = (0.1, 0.9)


@dataclass(frozen=True)
class Direction:
    """One half's PCs and latent values, and the other half's cells in those same PCs."""

    scores: Array
    latent: Array
    held_out_scores: Array
    held_out_latent: Array

    def view(self, *, groups: bool) -> tuple[Line, float] | None:
        """The held-out cells along this half's axis, and how well that agrees with what their own half made of them."""
        own, theirs = self.latent, self.held_out_latent
        if min(len(own), len(theirs)) < _MIN_CELLS or not np.ptp(own):
            return None
        if groups:
            if (axis := discriminant(self.scores, own)) is None:
                return None
            position = self.held_out_scores @ axis
            # The line's ends come from this half's cut, as the other half may have cut at another gap.
            predicted = position > np.quantile(position, 1 - own.mean())
            line = Line.of(position, predicted, np.ones(len(theirs)))
            return None if line is None else (replace(line, side=theirs), correlation(predicted, theirs))
        centred = self.scores.astype(np.float64) - self.scores.mean(0)
        position = self.held_out_scores @ np.linalg.lstsq(centred.T @ centred, centred.T @ (own - own.mean()))[0]
        start, end = np.quantile(position, _PATH_ENDS)
        line = Line((position - start) / (end - start or 1), theirs - theirs.min(), np.ones(len(theirs)))
        return line, correlation(_order(position), _order(theirs))


def correlation(first: Array, second: Array) -> float:
    """Pearson's correlation, or 0 if either side is constant."""
    first, second = first - first.mean(), second - second.mean()
    scale = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / scale) if scale > 0 else 0.0


def _order(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values).astype(np.float64)
