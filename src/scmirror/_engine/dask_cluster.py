"""Passes over a matrix that stays spread on a Dask cluster: the work goes to the blocks."""

import asyncio
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, islice, zip_longest
from typing import Any
from weakref import WeakSet

import numpy as np
from scipy import sparse

from .._base.log import warn
from .._data.matrix import Fit, Parts, Request, Sums
from .._data.source import Conversion, Piece, Source
from . import tasks

# By judgement: a worker that dies this often in one pass is out of memory, not unlucky.
_MAX_TRIES = 6
# In seconds, by judgement: a local worker starts well within the first, and a batch queue may take the second.
_WAIT_QUIETLY, _WAIT_FOR_WORKERS = 10, 600
# In seconds: how long to wait for a block to be sent, and how often to look whether sent blocks are still there.
_WAIT_FOR_SENDING, _POLL = 30, 1
# Blocks that must be computed share a task up to about 200 MB of typical counts.
_ROWS_PER_TASK = 16_384
# One task returns at most about 16 MB of sums, and a cell's part of a result counts as so many sums.
_SUMS_PER_TASK, _SUMS_PER_CELL = 2_000_000, 4


class _Lost(Exception):
    """Data that only a worker had went with it."""


def require_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ImportError(
            'Running on a cluster needs scmirror\'s `dask` extra: in a clone, run `pip install ".[dask]"`.'
        ) from error
    return distributed


def client_holding(source: Source) -> Any:
    """The client on whose workers the matrix is persisted, if it is."""
    return getattr(source.pieces[0].delayed, "client", None) if _is_future(source.pieces[0]) else None


def _is_future(piece: Piece) -> bool:
    return "distributed" in sys.modules and isinstance(piece.delayed, sys.modules["distributed"].Future)


def check_sendable(argument: str, step: object) -> None:
    import cloudpickle  # comes with Dask

    try:
        cloudpickle.dumps(step)
    except Exception as error:
        raise TypeError(
            f"The {argument} callable can't be sent to the workers ({error}). "
            "Make locks, files and connections inside it, or run without `client`."
        ) from error


class ClusterReader:
    def __init__(self, source: Source, client: Any, *, has_user_code: bool) -> None:
        self._client, self._pieces, self._has_user_code = client, source.pieces, has_user_code
        self._conversion: Conversion | None = None
        self._sent: dict[int, Any] = {}
        self._of_this_pass: WeakSet[Any] = WeakSet()

    def convert(self, conversion: Conversion) -> None:
        self._conversion = conversion

    def close(self) -> None:
        self._sent.clear()

    def read(self, requests: Sequence[Request], advance: Callable[[float], object]) -> list[Any]:
        answers: dict[int, Any] = {}
        for _ in range(_MAX_TRIES):
            self._wait_for_a_worker()
            with suppress(_Lost, CancelledError), self._tidying_up(), warnings.catch_warnings():
                # A request holds a few numbers per cell, and is sent once.
                warnings.filterwarnings("ignore", "Sending large graph")
                self._send_missing()
                self._pass({i: each for i, each in enumerate(requests) if i not in answers}, answers, advance)
                return [answers[index] for index in range(len(requests))]
            if any(_is_future(piece) and piece.delayed.cancelled() for piece in self._pieces):
                raise RuntimeError(
                    "Blocks of the persisted matrix are gone from the cluster, and Dask can't compute them again, as "
                    "after client.scatter and the loss of a worker. Load the matrix again."
                )
        raise RuntimeError(
            f"The cluster lost workers {_MAX_TRIES} times in one pass over the matrix. They may be short of memory: "
            "give them more, add workers, or run without `client`."
        )

    @contextmanager
    def _tidying_up(self) -> Iterator[None]:
        """Tracebacks keep futures alive, and with them rows on the workers and tasks that wait for a dead one."""
        try:
            yield
        finally:
            for future in list(self._of_this_pass):
                future.release()
            self._of_this_pass.clear()

    def _pass(self, requests: dict[int, Request], answers: dict[int, Any], advance: Callable[[float], object]) -> None:
        fits = {index: each for index, each in requests.items() if isinstance(each, Fit)}
        scans = {index: each for index, each in requests.items() if not isinstance(each, Fit)}
        aside = np.unique(np.concatenate([np.zeros(0, int), *(each.rows for each in fits.values())]))
        batches, groups, kept = [self._share(batch) for batch in _batches(scans)], self._groups(), {}
        sums = {index: np.zeros(each.shape) for index, each in scans.items() if isinstance(each, Sums)}
        parts: dict[int, list[Any]] = {index: [] for index, each in scans.items() if isinstance(each, Parts)}

        def scanning(holder: str | None, group: list[int]) -> Iterator[tuple[None, Any]]:
            # Left to the scheduler, an idle worker would take over a task, and copy all its blocks.
            submit = partial(self._submit, workers=holder)
            blocks, readers = self._blocks(group), self._share([self._reader(index) for index in group])
            for position, (index, block) in enumerate(zip(group, blocks, strict=True)):
                piece = self._pieces[index]
                first, last = np.searchsorted(aside, [piece.start, piece.stop])
                if last > first:
                    rows = aside[first:last] - piece.start
                    kept[first, last] = submit(tasks.set_aside, readers, position, block, rows)
                    yield None, submit(tasks.nothing, kept[first, last])
            for batch in batches:
                yield None, submit(tasks.scan, batch, readers, *blocks)

        def fitting() -> Iterator[tuple[int, Any]]:
            for index, request in fits.items():
                rows, slices = np.searchsorted(aside, request.rows), []
                for (first, last), block in sorted(kept.items()):
                    if len(own := rows[(rows >= first) & (rows < last)]):
                        slices.append(self._submit(tasks.take, block, own - first))
                yield index, self._submit(tasks.fit, self._share(request.apply), self._has_user_code, *slices)

        def holder_is_gone() -> bool:
            """Tasks that are tied to it would wait for ever."""
            return bool({holder for holder, _ in groups if holder} - set(self._client.nthreads()))

        def rows_are_gone() -> bool:
            """A worker that was retired has handed its rows on."""
            return holder_is_gone() and not all(self._client.who_has(list(kept.values())).values())

        n_tasks = len(groups) * len(batches) + len(self._pieces) * bool(fits)
        # Holders get tasks in turn, so that all are busy. Other blocks go group by group, so that few are in memory.
        in_turn = filter(None, chain.from_iterable(zip_longest(*(scanning(*each) for each in groups if each[0]))))
        in_order = chain.from_iterable(scanning(*each) for each in groups if not each[0])
        for _, partials in self._results(chain(in_turn, in_order), holder_is_gone):
            for index, part in partials.items():
                if index in sums:
                    sums[index][part[0]] += part[1]
                else:
                    parts[index] += part
            advance(1 / n_tasks / (len(fits) + 1))
        answers |= sums | {
            index: [part for _, part in sorted(own, key=lambda each: each[0])] for index, own in parts.items()
        }
        for index, result in self._results(fitting(), rows_are_gone):
            answers[index] = result
            advance(1 / (len(fits) + 1))

    def _results(self, submitted: Iterator[tuple[Any, Any]], is_stuck: Callable[[], bool]) -> Iterator[tuple[Any, Any]]:
        """Results as they come. Few tasks are out at a time, so that neither blocks nor results pile up."""
        distributed, pending = require_distributed(), dict[Any, Any]()
        try:
            while True:
                room = 1 + max(1, sum(self._client.nthreads().values())) - len(pending)
                pending |= {future: name for name, future in islice(submitted, max(0, room))}
                if not pending:
                    return
                try:
                    with self._client.as_current():
                        distributed.wait(list(pending), timeout=_POLL, return_when="FIRST_COMPLETED")
                except TimeoutError:
                    if self._missing() or not self._client.nthreads() or is_stuck():
                        raise _Lost from None
                for future in [future for future in pending if future.done()]:
                    yield pending[future], self._client.sync(_fetch, future)
                    del pending[future]
        except (CancelledError, asyncio.CancelledError, distributed.KilledWorker) as error:
            raise _Lost from error
        finally:
            self._client.cancel(list(pending))

    def _groups(self) -> list[tuple[str | None, list[int]]]:
        """Blocks that share a task: those that one worker holds, with its address, or else a few neighbours."""
        futures = [
            [self._sent[index]] if self._sent else [piece.delayed] * _is_future(piece)
            for index, piece in enumerate(self._pieces)
        ]
        holders = self._client.who_has([each for own in futures for each in own]) if any(futures) else {}
        groups: dict[Any, list[int]] = {}
        for index, (piece, own) in enumerate(zip(self._pieces, futures, strict=True)):
            where = holders.get(own[0].key) if own else None
            groups.setdefault(min(where) if where else piece.start // _ROWS_PER_TASK, []).append(index)
        return [(name if isinstance(name, str) else None, own) for name, own in groups.items()]

    def _blocks(self, group: list[int]) -> list[Any]:
        if self._sent:
            return [self._sent[index] for index in group]
        blocks = [self._pieces[index].delayed for index in group]
        return blocks if all(_is_future(self._pieces[index]) for index in group) else self._client.compute(blocks)

    def _reader(self, index: int) -> Piece:
        """What a worker needs to know of a block. Blocks that were sent are tidy already."""
        piece = self._pieces[index]
        piece = Piece(piece.start, piece.stop, list, tasks.unchanged if self._sent else piece.tidy)
        return piece if self._conversion is None else piece.then(self._conversion)

    def _missing(self) -> list[int]:
        if self._pieces[0].delayed is not None:
            return []
        alive = [future for future in self._sent.values() if not future.cancelled()]
        holders = self._client.who_has(alive) if alive else {}
        return [i for i in range(len(self._pieces)) if i not in self._sent or not holders.get(self._sent[i].key)]

    def _send_missing(self) -> None:
        """A block at a time and each to one worker, so that no process ever has the whole matrix."""

        async def send(chunk: sparse.csr_array, worker: str) -> Any:
            sending = self._client.scatter([chunk], workers=[worker], hash=False, asynchronous=True, timeout=_POLL)
            return (await asyncio.wait_for(sending, _WAIT_FOR_SENDING))[0]

        for index in self._missing():
            chunk, workers = self._pieces[index].read(), sorted(self._client.nthreads())
            if not workers:
                raise _Lost
            try:
                self._sent[index] = self._client.sync(send, chunk, workers[index % len(workers)])
            except (OSError, KeyError, CancelledError) as error:  # the worker died meanwhile
                raise _Lost from error

    def _wait_for_a_worker(self) -> None:
        if self._client.nthreads():
            return
        # An adaptive cluster grows only when it has a task.
        task = self._submit(tasks.nothing, None)
        try:
            task.result(timeout=_WAIT_QUIETLY)
        except TimeoutError:
            warn(f"The Dask cluster has no workers. Waiting up to {_WAIT_FOR_WORKERS // 60} minutes for one.")
            task.result(timeout=_WAIT_FOR_WORKERS)

    def _share(self, value: object) -> Any:
        """A future of `value`, which the scheduler can make again if it is lost."""
        import cloudpickle

        return self._submit(tasks.Shared, cloudpickle.dumps(value))

    def _submit(self, function: Callable[..., Any], *arguments: Any, workers: str | None = None) -> Any:
        future = self._client.submit(function, *arguments, workers=workers, pure=False)
        self._of_this_pass.add(future)
        return future


async def _fetch(future: Any) -> Any:
    """`future.result()` would wait for ever if the worker that a finished task is tied to has just died."""
    fetching = asyncio.ensure_future(future.client.gather(future, asynchronous=True))
    while not (await asyncio.wait([fetching], timeout=_POLL))[0]:
        if not future.done():
            fetching.cancel()
            raise _Lost
    return fetching.result()


def _batches(scans: dict[int, Sums | Parts]) -> Iterable[dict[int, Sums | Parts]]:
    batches: dict[int, dict[int, Sums | Parts]] = {}
    size = 0
    for index, request in scans.items():
        batches.setdefault(size // _SUMS_PER_TASK, {})[index] = request
        size += int(np.prod(request.shape)) if isinstance(request, Sums) else _SUMS_PER_CELL * len(request.rows)
    return batches.values()
