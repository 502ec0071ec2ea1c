"""Puts finished files where the user asked for them. Links, pipes and devices are written through, never replaced."""

import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from .._base.space import needing_room

Writer = Callable[[Path], object]
STDOUT, STDERR = 1, 2


def is_stream(path: Path) -> bool:
    """A pipe, a device, or a name for a file that is open already."""
    if path.is_dir():
        return False
    is_open = path.absolute().parts[1:3] == ("dev", "fd") or path.absolute().parts[1:2] == ("proc",)
    return path.exists() and (is_open or not path.is_file() or (path.is_symlink() and descriptor(path) is not None))


def descriptor(path: Path) -> int | None:
    """`STDOUT` or `STDERR`, if that is where the path leads."""
    for number in (STDOUT, STDERR):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(number)):
                return number
    return None


def is_store(path: Path) -> bool:
    return any((path / name).exists() for name in (".zgroup", "zarr.json"))


def check_writable(path: Path, *, as_store: bool = False) -> None:
    """A store replaces only another store, or an empty folder."""
    if path.is_dir() and not (as_store and (is_store(path) or not any(path.iterdir()))):
        raise ValueError(f"can't write {path}: it is a folder")
    if not is_stream(path):
        check_folder(path.resolve().parent)
    elif descriptor(path) is None and not os.access(path, os.W_OK):
        raise ValueError(f"can't write {path}: it is not writable")


def check_folder(folder: Path) -> None:
    existing = next(each for each in (folder.absolute(), *folder.absolute().parents) if each.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise ValueError(f"can't write in {folder}: {existing} is not a writable folder")


def place(writers: Iterable[tuple[Path, Writer]], last_check: Callable[[], None]) -> None:
    """Write each file under a scratch name, and put them all in place at the end."""
    with ExitStack() as stack:
        scratch: dict[Path | None, Path] = {}
        finished = []
        for number, (path, writer) in enumerate(writers):
            folder = None if is_stream(path) else path.resolve().parent
            with _needing_room(path, folder):
                if folder not in scratch:
                    if folder is not None:
                        folder.mkdir(parents=True, exist_ok=True)
                    scratch[folder] = Path(stack.enter_context(TemporaryDirectory(prefix=".scmirror-", dir=folder)))
                # The name's ending chooses the format.
                written = scratch[folder] / str(number) / path.name
                written.parent.mkdir()
                writer(written)
            finished.append((written, path))
        last_check()
        # Streams go first: they can wait for ever or break, and the old files should then still be there.
        for written, path in sorted(finished, key=lambda each: not is_stream(each[1])):
            with _needing_room(path, path):
                _put(written, path)


def _needing_room(path: Path, folder: Path | None) -> AbstractContextManager[None]:
    if folder is None:
        return needing_room(f"a copy of {path} in {gettempdir()}", "set TMPDIR to a folder on another disk")
    return needing_room(str(path), "name a path on another disk")


def _put(written: Path, path: Path) -> None:
    if written.is_dir():
        # A folder can't replace another in one step. The old one goes when the scratch folder does.
        store, old = path.resolve(), written.with_name(f"{written.name}.old")
        try:
            if store.exists():
                store.rename(old)
            written.rename(store)
        except BaseException:
            if old.exists() and not store.exists():
                old.rename(store)
            raise
        return
    if not (is_stream(path) or (path.exists() and path.stat().st_nlink > 1)):
        written.replace(path.resolve())
        return
    # Opening /dev/stdout anew would cut off a log that the shell appends to.
    number = descriptor(path)
    with written.open("rb") as source, path.open("wb") if number is None else os.fdopen(os.dup(number), "wb") as target:
        shutil.copyfileobj(source, target)
