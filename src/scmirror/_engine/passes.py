"""Lets one pass over a matrix that is not in memory serve all halves.

Each half has a thread, so that its code reads from top to bottom. A request puts that thread to sleep. When all
halves sleep, the calling thread makes one pass for all of them, and wakes them. Very many halves take turns, so that
the threads, and the sums that they wait for, stay bounded.
"""

import ctypes
import platform
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from threading import Condition, Event, Semaphore, Thread, local
from typing import Any, Protocol, TypeVar

from .._data.matrix import Request
from .._data.source import Conversion
from .executor import Stage, Stopped, Workers
from .threads import MOST_THREADS, single_threaded

_T = TypeVar("_T")
# From a profile: the share of a step's remaining time that its next pass takes.
_NEXT_PASS = 0.6


@dataclass(frozen=True)
class Failure:
    """Stands for the answer to a request whose function raised, so that the half that asked can raise it."""

    error: Exception


class Reader(Protocol):
    def convert(self, conversion: Conversion) -> None: ...

    def read(self, requests: Sequence[Request], advance: Callable[[float], object]) -> list[Any]:
        """Answer all requests in one pass, and report shares of it that add up to 1."""


class PassExecutor:
    def __init__(self, reader: Reader, workers: Workers) -> None:
        self._reader, self._workers, self._thread = reader, workers, local()

    def convert(self, conversion: Conversion) -> None:
        self._reader.convert(conversion)

    def serve(self, requests: Sequence[Request]) -> list[Any]:
        answers = self._read(requests, lambda _: None)
        for each in answers:
            if isinstance(each, Failure):
                raise each.error
        return answers

    def each(self, work: Callable[[int], _T], n_items: int, stage: Stage) -> list[_T]:
        size, results = max(MOST_THREADS, self._workers.n_threads), []
        for first in range(0, n_items, size):
            items = range(first, min(first + size, n_items))
            own_stage = replace(stage, share=stage.share * len(items) / n_items)
            results += self._together(work, items, own_stage, self._workers.n_threads)
        return results

    def sharing_passes(self, *steps: Callable[[], Any]) -> list[Any]:
        """The steps meet as halves do. Only one is awake at a time, since its own halves use all threads."""
        return self._together(lambda index: steps[index](), range(len(steps)), Stage(0), n_awake=1)

    def _together(self, work: Callable[[int], _T], items: range, stage: Stage, n_awake: int) -> list[_T]:
        meeting = _Meeting(len(items), n_awake)

        def attend(index: int) -> None:
            self._thread.ask = lambda requests: meeting.ask(index, requests)
            meeting.attend(index, work)

        threads = [Thread(target=attend, args=(index,), name=f"scmirror-{index}") for index in items]
        left = stage.share
        try:
            for thread in threads:
                thread.start()
            while asked := meeting.next_requests():
                # How many passes a step takes is not known beforehand, and the first is the longest.
                share = left * (_NEXT_PASS if stage.n_passes > 1 else 1)
                meeting.reply(self._pass(asked, share))
                left -= share
        finally:
            meeting.close()
            for thread in threads:
                if thread.ident is not None:
                    thread.join()
        self._workers.advance(left)
        return [meeting.results[index] for index in items]

    def map(self, work: Callable[[Any], _T], items: Iterable[Any]) -> list[_T]:
        return self._workers.map(work, items, Event())

    def _pass(self, asked: dict[int, Sequence[Request]], share: float) -> dict[int, list[Any]]:
        requests = [request for own in asked.values() for request in own]
        answers = iter(self._read(requests, lambda part: self._workers.advance(share * part)))
        return {index: [next(answers) for _ in own] for index, own in asked.items()}

    def _read(self, requests: Sequence[Request], advance: Callable[[float], object]) -> list[Any]:
        """A thread that attends a meeting hands its requests in there. Only the run's own thread reads."""
        if (ask := getattr(self._thread, "ask", None)) is None:
            return self._reader.read(requests, advance)
        answers = ask(requests)
        advance(1)
        return answers


def _release_memory() -> None:
    """glibc keeps what each thread has freed for that thread, and here there is a thread for every half."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


class _Meeting:
    def __init__(self, n_items: int, n_awake: int) -> None:
        self.results: dict[int, Any] = {}
        self._n_items, self._awake, self._changed = n_items, Semaphore(n_awake), Condition()
        self._errors: dict[int, BaseException] = {}
        self._asked: dict[int, Sequence[Request]] = {}
        self._answers: dict[int, list[Any]] = {}
        self._closed = False

    def attend(self, index: int, work: Callable[[int], Any]) -> None:
        try:
            with self._awake, single_threaded():
                self._check_open()
                outcomes, outcome = self.results, work(index)
        except BaseException as error:  # noqa: BLE001 - the calling thread raises it
            outcomes, outcome = self._errors, error
        _release_memory()
        with self._changed:
            outcomes[index] = outcome
            self._changed.notify_all()

    def ask(self, index: int, requests: Sequence[Request]) -> list[Any]:
        _release_memory()
        self._awake.release()
        try:
            with self._changed:
                self._asked[index] = requests
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._closed or index in self._answers)
        finally:
            self._awake.acquire()
        self._check_open()
        return self._answers.pop(index)

    def next_requests(self) -> dict[int, Sequence[Request]]:
        """Wait until every half sleeps or has ended, and take their requests, in order."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._asked) + len(self.results) + len(self._errors) == self._n_items)
            if self._errors:
                raise self._errors[min(self._errors)]
            asked, self._asked = dict(sorted(self._asked.items())), {}
            return asked

    def reply(self, answers: dict[int, list[Any]]) -> None:
        with self._changed:
            self._answers = answers
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _check_open(self) -> None:
        if self._closed:
            raise Stopped
