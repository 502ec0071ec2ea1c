"""The one way in which a file is written: whole or not at all, and with the mode of the one that it replaces.

Symbolic links, pipes and devices are written through. A hard link's other names keep the old file.
"""

import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

from .space import needing_room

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
    if path.exists() and descriptor(path) is None and not os.access(path, os.W_OK):
        raise ValueError(f"can't write {path}: it is not writable")


def check_folder(folder: Path) -> None:
    existing = next(each for each in (folder.absolute(), *folder.absolute().parents) if each.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise ValueError(f"can't write in {folder}: {existing} is not a writable folder")


def place(
    writers: Iterable[tuple[Path, Writer]],
    last_check: Callable[[], None] = lambda: None,
    before_replacing: Callable[[], None] = lambda: None,
) -> None:
    """Write each file under a scratch name, and put them all in place at the end. Either callable may prevent that."""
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
        files = [(written, path) for written, path in finished if not is_stream(path)]
        for written, path in finished:
            if is_stream(path):
                with _needing_room(path, path):
                    _pour(written, path)
        before_replacing()
        for written, path in files:
            with _needing_room(path, path):
                _replace(written, path.resolve())


def _needing_room(path: Path, folder: Path | None) -> AbstractContextManager[None]:
    if folder is None:
        return needing_room(f"a copy of {path} in {gettempdir()}", "set TMPDIR to a folder on another disk")
    return needing_room(str(path), "name a path on another disk")


def _replace(written: Path, path: Path) -> None:
    if path.exists():
        _inherit(written, path)
    if not written.is_dir():
        written.replace(path)
        return
    # A folder can't replace another in one step. The old one goes when the scratch folder does.
    old = written.with_name(f"{written.name}.old")
    try:
        if path.exists():
            path.rename(old)
        written.rename(path)
    except BaseException:
        if old.exists() and not path.exists():
            old.rename(path)
        raise


def _inherit(written: Path, old: Path) -> None:
    """Only root can give a file away, and some file systems have neither owners nor modes."""
    found = old.stat()
    for owners in ((-1, found.st_gid), (found.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(written, *owners)
    with suppress(OSError):
        shutil.copymode(old, written)


def _pour(written: Path, path: Path) -> None:
    # Opening /dev/stdout anew would cut off a log that the shell appends to.
    number = descriptor(path)
    with written.open("rb") as source, path.open("wb") if number is None else os.fdopen(os.dup(number), "wb") as target:
        shutil.copyfileobj(source, target)
