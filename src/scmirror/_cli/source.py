"""What the output takes over from the input file: its compression, and with `--backed` its matrices."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from .._base.placing import is_store
from .unpacking import is_gzipped

_GZIP = {"compression": "gzip"}


@dataclass(frozen=True)
class Watched:
    """An input that is read again after the run, and so must stay what it was."""

    path: Path
    state: object

    @classmethod
    def of(cls, path: Path) -> "Watched":
        return cls(path, _state(path))

    def check(self) -> None:
        if _state(self.path) != self.state:
            raise ValueError(
                f"{self.path} was changed, replaced or removed during the run, so nothing was written. With --backed "
                "it must stay as it is until the end: run again, on a copy if something else writes to it."
            )


def _state(path: Path) -> object:
    with suppress(OSError):
        files = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
        return [(file, (stat := file.stat()).st_ino, stat.st_size, stat.st_mtime_ns) for file in files]
    return None


def compression(path: Path) -> dict[str, Any]:
    """h5py's options for an output that is packed as the input is."""
    if path.is_dir():
        return (
            _GZIP if is_store(path) or any(is_gzipped(file) for file in path.glob("*.mtx*") if file.is_file()) else {}
        )
    if not h5py.is_hdf5(path):
        return _GZIP if is_gzipped(path) else {}
    arrays: list[h5py.Dataset] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, each: arrays.append(each) if isinstance(each, h5py.Dataset) else None)
        largest = max(arrays, key=lambda each: each.size or 0, default=None)
        if largest is None or not largest.id.get_create_plist().get_nfilters():
            return {}
        if largest.compression not in ("gzip", "lzf"):  # a plugin's filter, which a reader may lack
            return _GZIP
        return {name: getattr(largest, name) for name in ("compression", "compression_opts", "shuffle")}
