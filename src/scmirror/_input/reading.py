"""Any array that an AnnData can hold, read once, in row blocks, into the core's chunks."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._checks import listing, unknown
from .._data.matrix import CHUNK_ROWS, Matrix, SpooledChunks, csr_view, with_values
from .._types import Array

# How many values are read from disk, or converted from dense, at a time.
_BLOCK_VALUES = 8_000_000


def layer_names(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]


def source(adata: AnnData, layer: Any) -> Any:
    if layer is not None and layer not in layer_names(adata):
        raise unknown("layer", layer, layer_names(adata), "a layer of adata")
    try:
        values = adata.X if layer is None else adata.layers[layer]
    except (AttributeError, KeyError):  # a backed file without X
        values = None
    if values is None:
        raise ValueError(
            f"adata.X is empty. Name a layer with layer=...; the layers are: {listing(layer_names(adata))}."
        )
    values = values.to_numpy() if isinstance(values, pd.DataFrame) else values
    if np.dtype(values.dtype).kind not in "biuf":
        raise TypeError(f"The matrix holds {values.dtype} values. Convert it to numbers, with .astype('float32').")
    if type(values).__module__.startswith(("cupy", "cupyx")):
        raise TypeError("The matrix is on a GPU. Move it to main memory first, with adata.X = adata.X.get().")
    return values


def read_matrix(values: Any, cells: Array, genes: Array, gene_names: pd.Index, cleanup: ExitStack) -> Matrix:
    """The masked matrix. What is not in memory is copied to a scratch folder, which `cleanup` removes."""
    n_genes = int(genes.sum())
    chunks: list[sparse.csr_array] | SpooledChunks = []
    if not (isinstance(values, np.ndarray) or sparse.issparse(values)):
        chunks = SpooledChunks(Path(cleanup.enter_context(TemporaryDirectory(prefix="scmirror-"))), n_genes)
    first_bad = n_genes
    for chunk in _rechunk(masked_blocks(values, cells, genes)):
        if chunk.dtype.kind == "f" and not np.isfinite(chunk.data).all():
            first_bad = min(first_bad, chunk.indices[~np.isfinite(chunk.data)].min())
        chunks.append(chunk)
    if first_bad < n_genes:
        raise ValueError(
            f"The matrix has NaN or infinite values, first in gene {str(gene_names[genes][first_bad])!r}. "
            "Replace them, leave those genes out with mask_var, or name another layer."
        )
    return Matrix(chunks, n_genes)


def masked_blocks(values: Any, cells: Array, genes: Array) -> Iterator[sparse.csr_array]:
    for start, block in _row_blocks(values, cells):
        keep = cells[start : start + block.shape[0]]
        block = _canonical(block)
        block = block if keep.all() else block[np.flatnonzero(keep)]
        yield block if genes.all() else block[:, np.flatnonzero(genes)]


def _row_blocks(values: Any, cells: Array) -> Iterator[tuple[int, Any]]:
    n_cells, n_genes = values.shape
    if sparse.issparse(values):
        values = values.tocsr()
    on_disk_by_column = not sparse.issparse(values) and getattr(values, "format", None) == "csc"
    if hasattr(values, "dask"):
        # Dask computes whole chunks, whatever part of them is asked for.
        bounds = np.cumsum([0, *values.chunks[0]]).tolist()
        if len(bounds) == 2:
            bounds = [*range(0, n_cells, 4 * CHUNK_ROWS), n_cells]
    else:
        dense_rows = max(1, min(CHUNK_ROWS, _BLOCK_VALUES // max(1, n_genes)))
        step = 4 * CHUNK_ROWS if on_disk_by_column else CHUNK_ROWS if hasattr(values, "format") else dense_rows
        bounds = [*range(0, n_cells, step), n_cells]
    for start, stop in pairwise(bounds):
        if not cells[start:stop].any():
            continue
        if sparse.issparse(values):
            yield start, _rows(values, start, stop)
        elif on_disk_by_column:
            # A row slice of such a file would load all of it.
            width = max(1, 10 * _BLOCK_VALUES // n_cells)
            yield start, sparse.hstack([values[:, j : j + width][start:stop] for j in range(0, n_genes, width)])
        else:
            block = values[start:stop]
            yield start, block.compute() if hasattr(block, "dask") else block


def _rows(matrix: sparse.csr_array, start: int, stop: int) -> sparse.csr_array:
    """Rows of a CSR matrix, without a copy."""
    indptr = matrix.indptr[start : stop + 1]
    stored = slice(indptr[0], indptr[-1])
    return csr_view(matrix.data[stored], matrix.indices[stored], indptr - indptr[0], matrix.shape[1])


def _canonical(block: Any) -> sparse.csr_array:
    """CSR with sorted indices, no duplicates and no stored zeros. The input is never changed."""
    with np.errstate(over="ignore"):  # reported as infinite
        if not sparse.issparse(block):
            if np.ma.isMaskedArray(block):
                block = np.ma.filled(block.astype(np.float32), np.nan)
            return sparse.csr_array(np.asarray(block, dtype=np.float32))
        block = block.tocsr()
        exact = block.dtype.kind in "iu" and block.dtype.isnative
        block = with_values(block, block.data if exact else block.data.astype(np.float32, copy=False))
    if not (block.has_canonical_format and block.data.all()):
        block = csr_view(block.data.astype(np.float32), block.indices.copy(), block.indptr.copy(), block.shape[1])
        block.sum_duplicates()
        block.eliminate_zeros()
    return block


def _rechunk(blocks: Iterable[sparse.csr_array]) -> Iterator[sparse.csr_array]:
    pending: list[sparse.csr_array] = []
    room = CHUNK_ROWS
    for block in blocks:
        start = 0
        while start < block.shape[0]:
            stop = min(block.shape[0], start + room)
            pending.append(_rows(block, start, stop))
            room, start = room - (stop - start), stop
            if not room:
                yield _joined(pending)
                pending, room = [], CHUNK_ROWS
    if pending:
        yield _joined(pending)


def _joined(parts: list[sparse.csr_array]) -> sparse.csr_array:
    return parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")
