"""One BLAS and OpenMP thread per half: no oversubscription, and the same rounding for any `n_jobs`.

Some libraries have one setting per process, and others one per thread. threadpoolctl does not say which, and lets only
one thread at a time change OpenBLAS. So every thread enters a limit of its own, inside one that all threads share.
"""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from threading import Lock
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

_T = TypeVar("_T")
# By judgement: the threads that any machine bears. A larger one may have a thread for each core.
MOST_THREADS = 64


def n_threads(n_jobs: int | None) -> int:
    """As in joblib, except that with no `parallel_config` the default is every core the process may use."""
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1]
    n_jobs, n_cores = -1 if n_jobs is None else n_jobs, joblib.cpu_count()
    return min(n_jobs, max(MOST_THREADS, n_cores)) if n_jobs > 0 else max(1, n_cores + 1 + n_jobs)


class _SharedLimit:
    """Holds from when the first thread enters until the last one leaves, in whatever order they do."""

    def __init__(self) -> None:
        self._lock, self._n_inside = Lock(), 0
        self._limiter: Any = None
        self.libraries: Any = None
        self.before: list[dict[str, Any]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self.libraries = _libraries(len(sys.modules))
                self.before = self.libraries.info()
                self._limiter = _in_passing(lambda: self.libraries.limit(limits=1))
            self._n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                _in_passing(self._limiter.restore_original_limits)


_SHARED = _SharedLimit()


@contextmanager
def single_threaded() -> Iterator[None]:
    with _SHARED, _SHARED.libraries.limit(limits=1):
        yield


@contextmanager
def users_threads() -> Iterator[None]:
    """Inside `single_threaded`, give a user's step the process's own settings. Such steps run one at a time."""
    with _SHARED.libraries.limit(limits=_SHARED.before):
        yield


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> Any:
    """The search is slow, and finds only what is loaded. So it is made again whenever more has been imported."""
    return ThreadpoolController()


def _in_passing(change: Callable[[], _T]) -> _T:
    """In a thread that ends at once: only the settings of the whole process outlast it, and it holds on to none."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(change).result()
