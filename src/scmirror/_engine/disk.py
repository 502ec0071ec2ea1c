"""Passes over a file or a lazy array, by the threads of this process."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from threading import Event
from typing import Any

import numpy as np
from scipy import sparse

from .._base.checks import StepError
from .._base.types import Array
from .._data.blocks import csr_view
from .._data.matrix import Chunk, Fit, Parts, Request, Sums, answer, blocks_of
from .._data.source import Conversion, Piece, Source
from .executor import Workers
from .passes import Failure

# Set by timing. Mapped pieces take no memory, and a half's sums stay in the processor's cache from one to the next.
_MAPPED_PER_THREAD = 4
# Each holds a file open, and macOS allows a process 256.
_MOST_MAPPED = 32


class DiskReader:
    """A file is unpacked once, into `scratch`. A lazy array is computed anew in each pass, and never copied whole.

    Windows can't replace a file that is mapped. So no name in `scratch` is used twice, and what can't be removed yet
    is left for the end of the run.
    """

    def __init__(self, source: Source, workers: Workers, scratch: Path) -> None:
        self._workers, self._scratch, self._stop = workers, scratch, Event()
        self._pieces, self._unpacked = source.pieces, source.kept_in == "file"
        self._folder: Path | None = None
        self._unpack()

    def convert(self, conversion: Conversion) -> None:
        self._pieces = [piece.then(conversion) for piece in self._pieces]
        self._unpack()

    def read(self, requests: Sequence[Request], advance: Callable[[float], object]) -> list[Any]:
        answers: list[Any] = [np.zeros(each.shape) if isinstance(each, Sums) else [] for each in requests]
        fits = {index: each for index, each in enumerate(requests) if isinstance(each, Fit)}
        # The halves' samples overlap, and together may not fit in memory. So each row of a lazy array is set aside
        # once, on disk. Those of an unpacked file can be fetched where they are.
        to_keep = [] if self._unpacked else [each.rows for each in fits.values()]
        aside = np.unique(np.concatenate([np.zeros(0, int), *to_keep]))
        folder, kept = Path(mkdtemp(dir=self._scratch)), list[Piece]()

        def set_aside(chunks: list[Chunk]) -> None:
            for block in blocks_of(aside, chunks):
                kept.append(_saved(block.copy(), folder / str(len(kept)), block.place.start))

        def serve(index: int, chunks: list[Chunk]) -> None:
            request = requests[index]
            if isinstance(request, Sums):
                for block in blocks_of(request.rows, chunks):
                    request.add(answers[index], block)
            elif isinstance(request, Parts):
                answers[index] += answer(request, chunks)

        failed: StepError | None = None

        def fit(request: Fit) -> Any:
            nonlocal failed
            advance(1 / (len(fits) + 1))
            if failed is None:
                try:
                    if self._unpacked:
                        return answer(request, _chunks_with(request.rows, self._pieces))
                    places = np.searchsorted(aside, request.rows)
                    return answer(replace(request, rows=places), _chunks_with(places, kept))
                except StepError as error:
                    failed = error
            return Failure(failed)

        scanned = [aside, *(each.rows for each in requests if not isinstance(each, Fit))]
        needed = [piece for piece in self._pieces if any(_touches(rows, piece) for rows in scanned)]
        for chunks in self._in_batches(needed):
            jobs = [set_aside, *(partial(serve, index) for index in range(len(requests)) if index not in fits)]
            self._workers.map(lambda job, chunks=chunks: job(chunks), jobs, self._stop)  # type: ignore[misc]
            advance(len(chunks) / len(needed) / (len(fits) + 1))
        fitted = self._workers.map(fit, fits.values(), self._stop, may_be_users=True)
        for index, result in zip(fits, fitted, strict=True):
            answers[index] = result
        shutil.rmtree(folder, ignore_errors=True)
        return answers

    def _in_batches(self, pieces: list[Piece]) -> Iterator[list[Chunk]]:
        size = self._workers.n_threads
        if self._unpacked:
            size = min(_MAPPED_PER_THREAD * size, _MOST_MAPPED)
        for first in range(0, len(pieces), size):
            yield self._workers.map(lambda piece: (piece.start, piece.read()), pieces[first : first + size], self._stop)

    def _unpack(self) -> None:
        if not self._unpacked:
            return
        earlier, folder = self._folder, Path(mkdtemp(dir=self._scratch))

        def unpack(piece: Piece) -> Piece:
            saved = _saved(piece.read(), folder / str(piece.start), piece.start)
            if earlier is not None:
                with suppress(PermissionError):
                    (earlier / str(piece.start)).unlink()
            return saved

        self._pieces, self._folder = self._workers.map(unpack, self._pieces, self._stop), folder


def _chunks_with(rows: Array, pieces: list[Piece]) -> Iterator[Chunk]:
    return ((piece.start, piece.read()) for piece in pieces if _touches(rows, piece))


def _touches(rows: Array, piece: Piece) -> bool:
    return bool(np.searchsorted(rows, piece.start) < np.searchsorted(rows, piece.stop))


def _saved(chunk: sparse.csr_array, path: Path, start: int) -> Piece:
    parts, layout = (chunk.indptr, chunk.indices, chunk.data), []
    with path.open("xb") as file:
        for part in parts:
            file.write(bytes(-file.tell() % part.itemsize))
            layout.append((part.dtype, file.tell(), part.nbytes))
            file.write(np.ascontiguousarray(part).data)
    return Piece(start, start + chunk.shape[0], partial(_mapped, path, layout, chunk.shape[1]), lambda chunk: chunk)


def _mapped(path: Path, layout: list[tuple[np.dtype[Any], int, int]], n_genes: int) -> sparse.csr_array:
    """The saved chunk, read by the system as it is touched."""
    content = np.asarray(np.memmap(path, mode="c"))
    indptr, indices, data = (content[offset : offset + size].view(dtype) for dtype, offset, size in layout)
    return csr_view(data, indices, indptr, n_genes)
