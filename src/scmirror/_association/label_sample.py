"""A sample of each label's cells in memory, in which any two sets of labels can be described."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.types import Array
from .._data.blocks import Block, per_entry, stacked, with_values
from .._data.cells import Cells
from .._data.matrix import InMemory, Parts
from .._data.sampling import sample_by_group, weights_of
from .marking import as_plotted, log_moments
from .specific import GroupSums

# With so many cells a side, a separability has a standard error of about 0.02. The second number bounds the memory.
_CELLS_PER_SIDE, _MOST_CELLS = 200, 12_000


@dataclass(frozen=True)
class LabelSample:
    """It is always the same sample, so no verdict changes with `rng` by it."""

    all_logs: GroupSums
    """Of each label's log values in all cells, and not in the sample. They come with the same pass."""
    cells: Cells
    logs: sparse.csr_array
    molecules: sparse.csr_array | None
    """None for scaled values."""
    labels: Array
    totals: Array
    turns: Array
    """The order in which a set of labels gives up its cells: each label in proportion to its size."""

    @classmethod
    def of(cls, cells: Cells, labels: Array) -> "LabelSample":
        rng = np.random.default_rng(0)
        sample = sample_by_group(labels, 0, _CELLS_PER_SIDE, rng, _MOST_CELLS)
        own = cells.subset(sample)
        blocks, moments = cells.serve([Parts(own.rows, Block.copy, in_place=True), log_moments(cells, labels)])
        values = stacked(blocks)
        logs, molecules = with_values(values, values.data.astype(np.float32, copy=False)), None
        if cells.data.kind != "continuous":
            per_molecule = np.float32(cells.data.per_molecule)
            molecules = logs if per_molecule == 1 else with_values(values, logs.data / per_molecule)
            factors = (np.median(own.totals) / own.totals).astype(np.float32)
            scaled = per_entry(values, factors)
            scaled *= molecules.data
            logs = with_values(values, np.log1p(scaled, out=scaled))
        turns = np.argsort(rng.random(len(sample)) / weights_of(labels, sample))
        in_memory = Cells(cells.data.of_rows(own.rows, InMemory([(0, values)])), np.arange(len(sample)))
        return cls(as_plotted(cells, labels, moments), in_memory, logs, molecules, labels[sample], own.totals, turns)

    def spread(self, n_cells: int) -> Cells:
        """About so many of the cells, evenly from all over the sample."""
        return self.cells.subset(np.arange(0, len(self.cells), max(1, round(len(self.cells) / n_cells))))

    def rows_of(self, sides: Array) -> tuple[Array, Array]:
        """Of the reference and of the group. `sides` has 1, 0 or -1 for each label."""
        in_turn = sides[self.labels[self.turns]]
        return self.turns[in_turn == 0][:_CELLS_PER_SIDE], self.turns[in_turn == 1][:_CELLS_PER_SIDE]
