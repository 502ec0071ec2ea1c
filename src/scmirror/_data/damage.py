"""Checks a sparse matrix's structure. scipy and the kernels trust it, and crash the process where it lies."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.checks import damaged
from .._base.types import Array

MATRIX = "The matrix, or the file that it came from,"


def intact(block: Any) -> Any:
    """Return any block as it is, unless it is a damaged CSR or CSC matrix."""
    if sparse.issparse(block) and block.format in ("csr", "csc"):
        n_lines, width = block.shape if block.format == "csr" else block.shape[::-1]
        check_pointers(block.indptr, n_lines, min(len(block.data), len(block.indices)))
        indices = block.indices[: block.indptr[-1]]
        if len(indices) and (indices.min() < 0 or indices.max() >= width):
            raise damaged(
                MATRIX, f"some of its values lie outside its {'columns' if block.format == 'csr' else 'rows'}"
            )
    return block


def check_pointers(indptr: Array, n_lines: int, n_stored: int) -> None:
    if len(indptr) != n_lines + 1 or indptr[0] != 0 or indptr[-1] > n_stored or np.any(indptr[1:] < indptr[:-1]):
        raise damaged(MATRIX, "the positions at which its rows or columns start don't fit its values")
