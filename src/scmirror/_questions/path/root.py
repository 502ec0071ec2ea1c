"""Where a path starts, and each half's own view of that."""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._data.cells import Cells
from ..._input.job import Job
from ..._latent.neighbors import nearest
from ..._latent.pseudotime import N_CLOSEST
from ..axis import Embedded

# scanpy's customary counts per cell.
_DEPTH = 1e4
# By judgement: the cells that stand for a root gene.
_EARLIEST_SHARE = 0.05


@dataclass(frozen=True)
class Root:
    """One of the two is set."""

    earliness: Array | None = None
    """Per cell: 1 for a root label's cells and 0 for others, or a marker gene's level."""
    row: int | None = None
    """A cell that serves as a landmark. For "dpt" it is in neither half, though both start near it."""

    def in_half(self, own: Embedded) -> Array | None:
        """How close each cell is to the root; None if this half shows nothing of it."""
        if self.earliness is not None:
            earliness = self.earliness[own.cells.rows]
        else:
            assert self.row is not None
            rows = np.union1d(own.sample.rows, [self.row])
            scores = Cells(own.cells.data, rows).fit(own.embedding.project)
            fitted, landmark = scores[np.isin(rows, own.sample.rows)], scores[rows == self.row]
            earliness = np.zeros(len(own.cells))
            earliness[own.fitted[nearest(fitted, min(N_CLOSEST, len(fitted) // 2), landmark)[0]]] = 1
        return earliness if np.ptp(earliness) > 0 else None

    def share_before(self, rows: Array, time: Array) -> float:
        """The share of the other cells that come earlier than the root."""
        if self.earliness is None:
            at_root = rows == self.row
        else:
            earliness = self.earliness[rows]
            at_root = (earliness >= np.quantile(earliness, 1 - _EARLIEST_SHARE)) & (earliness > earliness.min())
        own, others = (values[~np.isnan(values)] for values in (time[rows][at_root], time[rows][~at_root]))
        return float((others < np.median(own)).mean()) if len(own) and len(others) else 0.0


def resolve(job: Job) -> Root | None:
    request, data, rows = job.inputs.root, job.data, job.rows
    if request is None:
        return None
    if request.cells is not None:
        early = request.cells[job.inputs.keep]
        found = rows[early[rows]]
        if not len(found):
            raise ValueError(
                f"The root, {request.description}, is not among the cells analysed. "
                "Pass another root, or widen mask_obs."
            )
        return Root(row=int(found[0])) if len(found) == 1 else Root(earliness=early.astype(np.float64))
    level, gene = np.zeros(len(data.totals)), np.array([request.gene])
    level[rows] = np.vstack(job.cells.parts(lambda block: block.to_dense(gene)))[:, 0]
    if np.ptp(level[rows]) == 0:
        raise ValueError(f"The root, {request.description}, does not vary among the cells analysed. Pass another root.")
    if data.kind != "continuous":
        level[rows] = np.log1p(_DEPTH * level[rows] / data.totals[rows])
    return Root(earliness=level)
