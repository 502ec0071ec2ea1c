"""Compiles a loop that a profile has asked for."""

from collections.abc import Callable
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
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to cache in, as in a read-only container
        return cast(_Function, numba.njit(**options)(function))
