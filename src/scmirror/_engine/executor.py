"""Where the matrix is kept during a run, and how the halves take turns at it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from queue import SimpleQueue
from threading import Event
from typing import Any, Protocol, TypeVar

from .._data.joining import joined
from .._data.matrix import Chunk, Fit, Matrix, Request, answer
from .._data.source import Conversion, Source
from .threads import single_threaded

_T = TypeVar("_T")
_Item = TypeVar("_Item")


class Stopped(Exception):
    """The run was abandoned, so this thread's work is not needed."""


@dataclass(frozen=True)
class Stage:
    """For the progress bar: a step's share of a run, and about how many passes it takes."""

    share: float
    n_passes: int = 1


class Executor(Matrix, Protocol):
    def convert(self, conversion: Conversion) -> None:
        """Change the values of every block from now on. The user's own arrays stay as they are."""

    def each(self, work: Callable[[int], _T], n_items: int, stage: Stage) -> list[_T]:
        """Call `work` for 0, 1, ..., side by side. It may call `serve`."""

    def map(self, work: Callable[[_Item], _T], items: Iterable[_Item]) -> list[_T]:
        """Call `work` for each item, side by side. It may not call `serve`."""

    def sharing_passes(self, *steps: Callable[[], Any]) -> list[Any]:
        """The results of steps that don't depend on each other. Each may call any method here, but may not warn."""


@dataclass(frozen=True)
class Workers:
    """The threads of this process."""

    n_threads: int
    has_user_code: bool
    advance: Callable[[float], object]

    def map(
        self, work: Callable[[_Item], _T], items: Iterable[_Item], stop: Event, *, may_be_users: bool = False
    ) -> list[_T]:
        """On an error or Ctrl-C, set `stop` and wait for the threads that have started."""
        # Users' pipelines set global seeds and start numba's threads, so they get the calling thread.
        if self.n_threads == 1 or (may_be_users and self.has_user_code):
            return [work(item) for item in items]
        pool = ThreadPoolExecutor(self.n_threads, thread_name_prefix="scmirror")
        # Ctrl-C inside `submit` or `as_completed` can leave their locks broken, and busy threads keep this one there
        # for long. So the work starts once all is handed out, and is awaited on a queue that is safe to interrupt.
        handed_out, done = Event(), SimpleQueue[Future[_T]]()

        def in_turn(item: _Item) -> _T:
            handed_out.wait()
            return work(item)

        try:
            futures = [pool.submit(single_threaded()(in_turn), item) for item in items]
            for future in futures:
                future.add_done_callback(done.put)
            handed_out.set()
            for _ in futures:
                done.get().result()
            return [future.result() for future in futures]
        except BaseException:
            stop.set()
            raise
        finally:
            handed_out.set()
            pool.shutdown(cancel_futures=True)


class MemoryExecutor:
    """In memory a pass costs nothing by itself, so each half runs to its end without waiting for the others."""

    def __init__(self, chunks: list[Chunk], workers: Workers) -> None:
        self._chunks, self._workers, self._stop = chunks, workers, Event()
        self._whole: list[Chunk] = []

    @classmethod
    def read(cls, source: Source, workers: Workers) -> "MemoryExecutor":
        executor = cls(workers.map(lambda piece: (piece.start, piece.read()), source.pieces, Event()), workers)
        executor._whole = joined(executor._chunks)
        return executor

    def convert(self, conversion: Conversion) -> None:
        def replace(index: int) -> None:
            self._chunks[index] = self._chunks[index][0], conversion(self._chunks[index][1])

        self._whole = []
        self._workers.map(replace, range(len(self._chunks)), self._stop)
        self._whole = joined(self._chunks)

    def serve(self, requests: Sequence[Request]) -> list[Any]:
        return [answer(request, self._chunks_for(request)) for request in requests]

    def each(self, work: Callable[[int], _T], n_items: int, stage: Stage) -> list[_T]:
        def counted(index: int) -> _T:
            result = work(index)
            self._workers.advance(stage.share / n_items)
            return result

        return self._workers.map(counted, range(n_items), self._stop, may_be_users=True)

    def map(self, work: Callable[[_Item], _T], items: Iterable[_Item]) -> list[_T]:
        return self._workers.map(work, items, self._stop)

    def sharing_passes(self, *steps: Callable[[], Any]) -> list[Any]:
        return [step() for step in steps]

    def _chunks_for(self, request: Request) -> Iterator[Chunk]:
        for chunk in self._whole if isinstance(request, Fit) or request.in_place else self._chunks:
            if self._stop.is_set():
                raise Stopped
            yield chunk


def side_by_side(executor: Executor, stage: Stage, *steps: Callable[[], Any]) -> list[Any]:
    """The results of several steps, which share their passes over the matrix."""
    return executor.each(lambda index: steps[index](), len(steps), stage)
