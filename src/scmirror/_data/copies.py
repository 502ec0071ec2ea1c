"""Finds cells that are in the matrix more than once, from a few numbers per cell.

Cells with few counts can be equal by chance. But chance makes far more cells equal in a third of the genes than in
all of them. So equal cells are surely copies if no other cell equals them in any third.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from .._base.types import Array
from .blocks import with_values

_N_PARTS = 3


def weights(n_genes: int) -> Array:
    """Genes x parts: each gene has an arbitrary weight in one part."""
    table, genes = np.zeros((n_genes, _N_PARTS), np.float32), np.arange(n_genes)
    table[genes, genes % _N_PARTS] = np.random.default_rng(0).uniform(1, 2, n_genes)
    return table


def fingerprints(chunk: sparse.csr_array, gene_weights: Array) -> Array:
    """Cells x parts. Each comes from its cell alone, and is the same for counts of any type."""
    return with_values(chunk, chunk.data.astype(np.float32, copy=False)) @ gene_weights


def originals(prints: Array, totals: Array) -> Array | None:
    """For each cell the first of its copies, which may be itself; None if no cell is surely a copy."""
    parts = [pd.factorize(part, use_na_sentinel=False)[0] for part in prints.T]
    whole = pd.factorize(totals, use_na_sentinel=False)[0]
    for part in parts:
        whole = pd.factorize(whole * len(whole) + part)[0]
    n_equal = np.bincount(whole)[whole]
    is_sure = n_equal > 1
    for part in parts:
        is_sure &= np.bincount(part)[part] == n_equal
    if not is_sure.any():
        return None
    # Where some cells are surely repeated, so are small cells that occur no more often than they do.
    first = np.unique(whole, return_index=True)[1][whole]
    return np.where(n_equal <= n_equal[is_sure].max(), first, np.arange(len(whole)))
