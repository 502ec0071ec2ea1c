"""Chunks in memory as one matrix, with no second copy of them."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import DTypeLike

from .._base.types import Array
from .blocks import csr_view, row_range
from .matrix import Chunk


def joined(chunks: list[Chunk]) -> list[Chunk]:
    """All rows as one chunk, and the entries of `chunks` become views of it. Or `chunks`, if that would take memory."""
    starts, n_genes = [start for start, _ in chunks], chunks[0][1].shape[1]
    lengths = np.concatenate([np.diff(chunk.indptr) for _, chunk in chunks])
    data, indices = (
        [chunk.data[: chunk.nnz] for _, chunk in chunks],
        [chunk.indices[: chunk.nnz] for _, chunk in chunks],
    )
    if not (_is_free_to_join(data) and _is_free_to_join(indices)):
        return chunks
    chunks.clear()
    indptr = np.append(0, np.cumsum(lengths, dtype=np.int64))
    value_type = data[0].dtype if len({each.dtype for each in data}) == 1 else np.float32
    index_type = np.result_type(*indices, np.int32 if indptr[-1] <= np.iinfo(np.int32).max else np.int64)
    whole = csr_view(_end_to_end(data, value_type), _end_to_end(indices, index_type), indptr, n_genes)
    chunks += [(start, row_range(whole, start, stop)) for start, stop in pairwise([*starts, len(lengths)])]
    return [(0, whole)]


def _is_free_to_join(parts: list[Array]) -> bool:
    """Not so if a few cells are masked: most parts are then slices of the user's array, which can't be let go."""
    parts = [each for each in parts if len(each)]
    are_their_own = len({id(each if each.base is None else each.base) for each in parts}) == len(parts)
    return are_their_own or all(map(_follows, parts, parts[1:]))


def _end_to_end(parts: list[Array], dtype: DTypeLike) -> Array:
    """A view if the parts are consecutive slices of one array. Else a copy, for which each is let go in turn."""
    size = sum(map(len, parts))
    parts[:] = [each for each in parts if len(each)]
    if parts and all(each.dtype == dtype for each in parts) and all(map(_follows, parts, parts[1:])):
        return parts[0] if len(parts) == 1 else as_strided(parts[0], (size,), (parts[0].itemsize,))
    whole, start = np.empty(size, dtype), 0
    while parts:
        part = parts.pop(0)
        whole[start : start + len(part)] = part
        start += len(part)
    return whole


def _follows(first: Array, second: Array) -> bool:
    if first.base is None or first.base is not second.base or not (first.flags.contiguous and second.flags.contiguous):
        return False
    return first.ctypes.data + first.nbytes == second.ctypes.data
