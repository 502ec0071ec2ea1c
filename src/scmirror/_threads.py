"""One BLAS and OpenMP thread per half: no oversubscription, and the same rounding for any `n_jobs`."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock, local
from typing import Any

import joblib
from threadpoolctl import ThreadpoolController

_LOCK = Lock()
_THREAD = local()
_n_inside = 0
_blas_before: list[int] = []


def n_threads(n_jobs: int | None) -> int:
    """As in joblib, except that with no `parallel_config` the default is every core the process may use."""
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1]
    n_jobs = -1 if n_jobs is None else n_jobs
    return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)


@contextmanager
def single_threaded() -> Iterator[None]:
    """BLAS has one setting per process, so the last thread to leave restores it. OpenMP has one per thread."""
    global _n_inside
    with _LOCK:
        if not _n_inside:
            _blas_before[:] = _set("blas", None)
        _n_inside += 1
    outermost = not hasattr(_THREAD, "openmp_before")
    try:
        if outermost:
            _THREAD.openmp_before = _set("openmp", None)
        yield
    finally:
        if outermost and hasattr(_THREAD, "openmp_before"):
            _set("openmp", vars(_THREAD).pop("openmp_before"))
        with _LOCK:
            _n_inside -= 1
            if not _n_inside:
                _set("blas", _blas_before)


@contextmanager
def users_threads() -> Iterator[None]:
    """Inside `single_threaded`, give a user's step the process's own settings. Such steps run one at a time."""
    ours = _set("blas", _blas_before), _set("openmp", _THREAD.openmp_before)
    try:
        yield
    finally:
        _set("blas", ours[0])
        _set("openmp", ours[1])


@cache
def _libraries(api: str) -> list[Any]:
    return ThreadpoolController().select(user_api=api).lib_controllers


def _set(api: str, counts: list[int] | None) -> list[int]:
    """Set each library's threads, to 1 by default, and return what they were."""
    libraries = _libraries(api)
    # Read all before setting any: a BLAS that is built on OpenMP shares its setting.
    before = [library.num_threads for library in libraries]
    for library, count in zip(libraries, counts or [1] * len(libraries), strict=True):
        library.set_num_threads(count)
    return before
