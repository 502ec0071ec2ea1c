"""Compiles a loop that a profile has asked for."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """It runs without Python's lock, so the halves' threads really run side by side."""
    return _with(function)


def compiled_in_any_order(function: _Function) -> _Function:
    """As `compiled`, and a sum may add several terms at once. The order is the same in every call."""
    return _with(function, fastmath={"reassoc", "contract"})


def _with(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # no folder to cache in, as in a read-only container
        return cast(_Function, numba.njit(**options)(function))
    # numba has no option for this. Without these names the loop works as before.
    cache = getattr(dispatcher, "_cache", None)
    for name in ("load_overload", "save_overload"):
        if hasattr(cache, name):
            setattr(cache, name, _forgiving(getattr(cache, name)))
    return cast(_Function, dispatcher)


def _forgiving(action: Callable[..., Any]) -> Callable[..., Any]:
    """A cache that is full, gone or cut short only costs the time to compile."""

    def attempt(*args: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            return action(*args)
        return None

    return attempt


def imported(name: str) -> Any:
    """A library that asks numba for a cache as it is imported, and would fail if there is no folder for one."""
    from numba.core.dispatcher import Dispatcher

    usual = Dispatcher.enable_caching

    def if_possible(dispatcher: Any) -> None:
        with suppress(RuntimeError, OSError):
            usual(dispatcher)

    Dispatcher.enable_caching = if_possible  # type: ignore[method-assign, assignment]
    try:
        return import_module(name)
    finally:
        Dispatcher.enable_caching = usual  # type: ignore[method-assign]
