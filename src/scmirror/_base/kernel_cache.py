"""Where compiled code is kept from one process to the next.

numba tries `NUMBA_CACHE_DIR`, the package's own folder, and the user's cache folder. After those comes a private
temporary one. numba's own files there share an index, which two processes can leave pointing at each other's code.
Ours need no index and no lock: each holds one signature, is replaced whole, and is checked before it is loaded.
"""

import os
import pickle
import stat
import sys
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import import_module
from inspect import getfile
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from .placing import place

_OWNER_ONLY = 0o700
_SEAL_BYTES = sha256().digest_size


def enable(dispatcher: Any) -> None:
    """With no folder at all, the function is compiled in every process."""
    with suppress(RuntimeError, OSError):
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        except (RuntimeError, OSError):
            dispatcher._cache = _cache_in(_private_folder(), dispatcher.py_func)


def is_enabled(dispatcher: Any) -> bool:
    return dispatcher.stats.cache_path is not None


def imported(name: str) -> Any:
    """A library that asks numba for a cache as it is imported, and would fail if there is no folder for one."""
    usual, Dispatcher.enable_caching = Dispatcher.enable_caching, enable  # type: ignore[method-assign, assignment]
    try:
        return import_module(name)
    finally:
        Dispatcher.enable_caching = usual  # type: ignore[method-assign]


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _Files(Path(self.cache_path), function)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A folder that is full or gone only costs the next run the time to compile.
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """Those of one function. numba's `key` holds a signature, the processor, and a digest of the function."""

    def __init__(self, folder: Path, function: Any) -> None:
        self._folder, self._name = folder, f"{function.__module__}.{function.__name__}"
        self._identity = function.__qualname__, function.__code__.co_firstlineno, sys.version, numba.__version__
        self._source = _package_digest() + sha256(Path(getfile(function)).read_bytes()).digest()

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if content[:_SEAL_BYTES] == self._seal(key, content[_SEAL_BYTES:]):
                return pickle.loads(content[_SEAL_BYTES:])
        return None

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        place([(self._path(key), lambda path: path.write_bytes(self._seal(key, code) + code))])

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}-{sha256(repr((self._identity, key)).encode()).hexdigest()[:16]}.nbc"

    def _seal(self, key: Any, code: bytes) -> bytes:
        """It fits only if the code is intact, and was compiled for this call from today's source."""
        return sha256(self._source + repr((self._identity, key)).encode() + code).digest()


@cache
def _package_digest() -> bytes:
    """A kernel holds the constants and the kernels that it uses, from whichever file."""
    digest = sha256()
    for path in sorted(Path(__file__).parents[1].rglob("[!.]*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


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


def _cache_in(folder: Path, function: Any) -> _Cache:
    """numba reads its setting only now, so other libraries' functions are not affected."""
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return _Cache(function)
    finally:
        config.CACHE_DIR = usual
