"""One BLAS and OpenMP thread per half: no oversubscription, and the same rounding for any `n_jobs`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_LOCK = Lock()
_blas_limit = ExitStack()
_n_inside = 0


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """BLAS has one setting per process, so the last thread to leave restores it. OpenMP has one per thread."""
    global _n_inside
    with _LOCK:
        if not _n_inside:
            _blas_limit.enter_context(_pools().select(user_api="blas").limit(limits=1))
        _n_inside += 1
    try:
        with _pools().select(user_api="openmp").limit(limits=1):
            yield
    finally:
        with _LOCK:
            _n_inside -= 1
            if not _n_inside:
                _blas_limit.close()
