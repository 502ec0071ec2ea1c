"""Sums by group, from one pass. Any set of groups can then be compared with any other."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .blocks import Block
from .cells import Cells, transformed
from .matrix import Parts, Sums

# Undoing and redoing a log costs the last digit.
_SAME_VALUE = 1e-6
# So many cells leave hardly a gene that could still be constant.
_HEAD = 8


@dataclass(frozen=True)
class Tally:
    """A slot is the cells of one group in one stratum. Genes that no cell has are left out of the last axis."""

    genes: Array
    slots: Array
    """Each cell's slot."""
    slot_groups: Array
    slot_strata: Array
    sums: Array
    seen: Array
    """Slots x genes, like `sums`: the cells with a value above 0."""
    squares: Array
    """Groups x genes, each cell's square divided by its depth."""
    products: Array
    """Numeric columns x groups x genes."""
    constant: Array
    """The genes that have one value other than zero in every cell, among all genes."""


def tally(cells: Cells, groups: Array, depth: Array) -> Tally:
    """`groups` holds a code from 0 for each cell."""
    nuisance = cells.nuisance
    used, slots = np.unique(groups * nuisance.n_strata + nuisance.strata, return_inverse=True)
    n_slots, n_groups, numeric, inverse_depth = len(used), int(groups.max()) + 1, nuisance.numeric, 1 / depth

    def add(out: Array, block: Block) -> None:
        block.add_by_code(out, slots)
        block.add_by_code(out[n_slots:], slots, power=0)
        block.add_by_code(out[2 * n_slots :], groups, inverse_depth, power=2)
        for index, column in enumerate(numeric.T, 1):
            block.add_by_code(out[2 * n_slots + index * n_groups :], groups, column)

    shape = (2 * n_slots + (1 + numeric.shape[1]) * n_groups, cells.n_genes)
    out, candidates = cells.serve([Sums(cells.rows, shape, add), constant_candidates(cells)])
    genes = np.flatnonzero(out[2 * n_slots : 2 * n_slots + n_groups].any(0))
    sums, seen, squares, products = np.split(out.take(genes, 1), [n_slots, 2 * n_slots, 2 * n_slots + n_groups])
    products = products.reshape(numeric.shape[1], n_groups, len(genes))
    return Tally(
        genes, slots, *np.divmod(used, nuisance.n_strata), sums, seen, squares, products, constant_genes(candidates)
    )


def constant_candidates(cells: Cells) -> Parts:
    """The request for each block's constant genes and their values, as the user gave them."""
    as_given = cells.as_given()

    def given(block: Block, n_rows: int) -> Block:
        part = Block(slice(block.place.start, block.place.start + n_rows), block.chunk, block.rows[:n_rows])
        return transformed(part, as_given)

    def apply(block: Block) -> tuple[Array, Array]:
        row = given(block, 1).copy()
        genes, values = row.indices, row.data
        for n_rows in (min(_HEAD, len(block.rows)), len(block.rows)):
            if len(genes):
                alike = np.all([_same(dense, values).all(0) for _, dense in given(block, n_rows).dense(genes)], axis=0)
                genes, values = genes[alike], values[alike]
        return genes, values

    return Parts(cells.rows, apply)


def constant_genes(candidates: list[tuple[Array, Array]]) -> Array:
    genes, values = candidates[0]
    for others, other_values in candidates[1:]:
        _, here, there = np.intersect1d(genes, others, return_indices=True)
        kept = here[_same(other_values[there], values[here])]
        genes, values = genes[kept], values[kept]
    return genes


def _same(values: Array, row: Array) -> Array:
    return np.abs(values - row) <= _SAME_VALUE * np.abs(row)
