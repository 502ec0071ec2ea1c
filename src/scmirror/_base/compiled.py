"""Compiles a loop that a profile has asked for, and tells the user of the wait.

The first run pays for every kernel that it calls. So a kernel holds plain loops, and its caller makes the arrays: an
array expression, or a function of NumPy's, takes numba as long to compile as a whole loop.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from . import kernel_cache
from .log import is_watched, say

_Function = TypeVar("_Function", bound=Callable[..., Any])
_KERNELS: set[Any] = set()
_FIRST_RUN = "scmirror is compiling its code, which takes up to about 15 seconds. Later runs skip this."
_NO_CACHE = (
    "scmirror is compiling its code, and has no folder to keep it in. "
    "Set NUMBA_CACHE_DIR to a folder that you can write to, and later runs will skip this wait."
)


def compiled(function: _Function) -> _Function:
    """It runs without Python's lock, so the halves' threads really run side by side."""
    return _with(function)


def compiled_in_any_order(function: _Function) -> _Function:
    """As `compiled`, and a sum may add several terms at once. The order is the same in every call."""
    return _with(function, fastmath={"reassoc", "contract"})


def _with(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    kernel = numba.njit(**options)(function)
    if kernel is not function:  # as it is under NUMBA_DISABLE_JIT
        kernel_cache.enable(kernel)
        _KERNELS.add(kernel)
    return cast(_Function, kernel)


class _Announcer(event.Listener):
    """numba compiles one function at a time, and does not call this for one that it finds in the cache."""

    has_spoken = False

    def __init__(self, progress: bool | None) -> None:
        self._progress = progress

    def on_start(self, event: Any) -> None:
        kernel = event.data["dispatcher"]
        if _Announcer.has_spoken or kernel not in _KERNELS or self._progress is False:
            return
        # A wait in every run belongs in a pipeline's log too.
        is_kept = kernel_cache.is_enabled(kernel)
        if is_watched(self._progress) or not is_kept:
            _Announcer.has_spoken = True
            say(_FIRST_RUN if is_kept else _NO_CACHE)

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def announcing_compilation(progress: bool | None) -> Iterator[None]:
    """Once in a process, where a progress bar would show."""
    with event.install_listener("numba:compile", _Announcer(progress)):
        yield
