"""Any array that an AnnData can hold, as pieces of canonical CSR. The user's arrays are never changed."""

import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._base.checks import damaged, listing, unknown
from .._base.types import Array
from .._data.blocks import csr_view, row_range, with_values
from .._data.damage import MATRIX, check_pointers, intact
from .._data.source import Piece, Source

# By judgement: about 20 MB of typical counts.
CHUNK_ROWS = 2048
# So many dense values are 32 MB.
_BLOCK_VALUES = 8_000_000
# A file stored by column is scanned for each piece, and a Dask array in one chunk computed, so there pieces are larger.
_COSTLY_ROWS, _COLUMN_VALUES = 4 * CHUNK_ROWS, 10 * _BLOCK_VALUES


def layer_names(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]


def matrix(adata: AnnData, layer: Any) -> Any:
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
    return checked(values)


def checked(values: Any) -> Any:
    values = values.to_numpy() if isinstance(values, pd.DataFrame) else values
    if np.dtype(values.dtype).kind not in "biuf":
        raise TypeError(f"The matrix holds {values.dtype} values. Convert it to numbers, with .astype('float32').")
    if type(values).__module__.startswith(("cupy", "cupyx")):
        raise TypeError("The matrix is on a GPU. Move it to main memory first, with adata.X = adata.X.get().")
    return values


def as_source(values: Any, cells: Array, genes: Array) -> Source:
    """The matrix within two masks. Nothing is read yet."""
    starts, pieces = np.concatenate([[0], np.cumsum(cells)]).tolist(), []
    for first, last, load, delayed in _row_blocks(values):
        if starts[last] > starts[first]:
            pieces.append(Piece(starts[first], starts[last], load, partial(_tidy, cells[first:last], genes), delayed))
    in_memory = isinstance(values, np.ndarray) or sparse.issparse(values)
    return Source(pieces, int(genes.sum()), "memory" if in_memory else "dask" if hasattr(values, "dask") else "file")


def masked_blocks(values: Any, cells: Array, genes: Array) -> Iterator[sparse.csr_array]:
    return (piece.read() for piece in as_source(values, cells, genes).pieces)


def _row_blocks(values: Any) -> Iterator[tuple[int, int, Any, Any]]:
    n_cells, n_genes = values.shape
    if hasattr(values, "dask"):
        if values.numblocks[1] > 1:  # joining the blocks would already use their indices
            values = values.map_blocks(intact, dtype=values.dtype)
        # Dask computes whole chunks, whatever part of them is asked for.
        values = values.rechunk({0: _COSTLY_ROWS, 1: -1} if values.numblocks[0] == 1 else {1: -1})
        bounds = pairwise(np.cumsum([0, *values.chunks[0]]).tolist())
        held = {each.key: each for each in _futures(values)}
        for index, ((first, last), block) in enumerate(zip(bounds, values.to_delayed().ravel(), strict=True)):
            yield first, last, partial(_computed, block), held.get((values.name, index, 0), block)
        return
    if sparse.issparse(values):
        values = values if values.format == "csr" else intact(values).tocsr()
        check_pointers(values.indptr, n_cells, min(len(values.data), len(values.indices)))
        step, load = CHUNK_ROWS, partial(row_range, values)
    elif getattr(values, "format", None) == "csc":
        step, load = _COSTLY_ROWS, partial(_rows_of_columns, values)
    else:
        step = CHUNK_ROWS if hasattr(values, "format") else max(1, min(CHUNK_ROWS, _BLOCK_VALUES // max(1, n_genes)))
        load = partial(_sliced, values)
    for first, last in pairwise([*range(0, n_cells, step), n_cells]):
        yield first, last, partial(load, first, last), None


def _futures(values: Any) -> list[Any]:
    """The blocks of a Dask array that are persisted on a cluster."""
    return sys.modules["distributed"].futures_of(values) if "distributed" in sys.modules else []


def _computed(block: Any) -> Any:
    from dask.base import get_scheduler

    # Our own threads read blocks side by side already, unless the user has chosen a scheduler.
    return block.compute(scheduler=get_scheduler() or "synchronous")


def _sliced(values: Any, first: int, last: int) -> Any:
    with _reading():
        return values[first:last]


@contextmanager
def _reading() -> Iterator[None]:
    """What h5py, zarr and scipy raise on a file's bad bytes says nothing of the file."""
    try:
        yield
    except (OSError, ValueError, IndexError, RuntimeError, zlib.error) as error:
        raise damaged(MATRIX, f"a part of it can't be read ({error})") from error


def _rows_of_columns(values: Any, first: int, last: int) -> Any:
    """A row slice of a file that is stored by column would load all of it."""
    width = max(1, _COLUMN_VALUES // values.shape[0])
    parts = []
    for start in range(0, values.shape[1], width):
        with _reading():
            columns = values[:, start : start + width]
        parts.append(intact(columns)[first:last])
    return sparse.hstack(parts)


def _tidy(cells: Array, genes: Array, loaded: Any) -> sparse.csr_array:
    block = _canonical(intact(loaded))
    block = block if cells.all() else block[np.flatnonzero(cells)]
    return block if genes.all() else block[:, np.flatnonzero(genes)]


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
