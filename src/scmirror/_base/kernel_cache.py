"""Where compiled code is kept from one process to the next.

numba tries `NUMBA_CACHE_DIR`, the package's own folder, and the user's cache folder. After those comes a private
temporary one.
"""

import os
import stat
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import numba
from numba.core.dispatcher import Dispatcher

_enable_caching = Dispatcher.enable_caching
_OWNER_ONLY = 0o700


def enable(dispatcher: Any) -> None:
    """With no folder at all, the function is compiled in every process."""
    with suppress(RuntimeError, OSError):
        try:
            _enable_caching(dispatcher)
        except (RuntimeError, OSError):
            _enable_in(_private_folder(), dispatcher)
    # numba has no option for this. Without these names the function works as before.
    cache = getattr(dispatcher, "_cache", None)
    for name in ("load_overload", "save_overload"):
        if hasattr(cache, name):
            setattr(cache, name, _forgiving(getattr(cache, name), cache))


def is_enabled(dispatcher: Any) -> bool:
    return dispatcher.stats.cache_path is not None


def imported(name: str) -> Any:
    """A library that asks numba for a cache as it is imported, and would fail if there is no folder for one."""
    usual, Dispatcher.enable_caching = Dispatcher.enable_caching, enable  # type: ignore[method-assign, assignment]
    try:
        return import_module(name)
    finally:
        Dispatcher.enable_caching = usual  # type: ignore[method-assign]


def _private_folder() -> Path:
    """Loading a cache runs the code in it, so a folder that someone else could have filled is refused."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows each user has a temporary folder
    folder = Path(gettempdir()) / f"scmirror-kernels-{user}"
    folder.mkdir(_OWNER_ONLY, exist_ok=True)
    found = folder.lstat()
    is_private = user is None or (found.st_uid == user and not stat.S_IMODE(found.st_mode) & ~_OWNER_ONLY)
    if not (stat.S_ISDIR(found.st_mode) and is_private):
        raise PermissionError(f"{folder} is not private")
    return folder


def _enable_in(folder: Path, dispatcher: Any) -> None:
    """numba reads its setting only now, so other libraries' functions are not affected."""
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        _enable_caching(dispatcher)
    finally:
        config.CACHE_DIR = usual


def _forgiving(action: Callable[..., Any], cache: Any) -> Callable[..., Any]:
    """A cache that is full, gone or damaged only costs the time to compile. Its index is then started afresh."""

    def attempt(*args: Any) -> Any:
        # Unpickling damaged bytes can raise anything.
        with suppress(Exception):
            return action(*args)
        with suppress(Exception):
            cache.flush()
        return None

    return attempt
