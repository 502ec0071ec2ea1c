"""Sums by group, from one pass. Any set of groups can then be compared with any other."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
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
    squares: Array
    """Slots x genes, all three: the values, the cells with a value above 0, and squares divided by the depth."""
    products: Array
    """Numeric columns x slots x genes."""
    constant: Array
    """The genes that have one value other than zero in every cell, among all genes."""


def tally(cells: Cells, groups: Array, depth: Array) -> Tally:
    """`groups` holds a code from 0 for each cell."""
    nuisance = cells.nuisance
    used, slots = np.unique(groups * nuisance.n_strata + nuisance.strata, return_inverse=True)
    n_slots, numeric, inverse_depth = len(used), nuisance.numeric, 1 / depth
    slots = slots.astype(np.int32)

    def add_products(out: Array, block: Block) -> None:
        for own, column in zip(out, numeric.T, strict=True):
            block.add_by_code(own, slots, column)

    out, products, candidates = cells.serve(
        [
            Sums(
                cells.rows,
                (n_slots, cells.n_genes, 3),
                lambda out, block: block.add_to_tally(out, slots, inverse_depth),
            ),
            Sums(
                cells.rows if numeric.size else cells.rows[:0], (numeric.shape[1], n_slots, cells.n_genes), add_products
            ),
            constant_candidates(cells),
        ]
    )
    genes = np.flatnonzero(out[..., 2].any(0))
    sums, seen, squares = (out[..., index].take(genes, 1) for index in range(3))
    slot_groups, slot_strata = np.divmod(used, nuisance.n_strata)
    return Tally(
        genes, slots, slot_groups, slot_strata, sums, seen, squares, products.take(genes, 2), constant_genes(candidates)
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
