"""Opens a file that may be gzipped. Its first bytes tell, as browsers unpack a download and keep its name."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

_GZIP_MARK = b"\x1f\x8b"
# Deflate, the method of gzip, can pack no better.
_BEST_PACKING = 1032


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    if not path.is_file():  # a pipe would never end
        raise ValueError(f"{path.name} is not a file")
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as file:
            yield cast(IO[bytes], file)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"{path.name} is damaged or cut short; copy or download it again") from error


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_GZIP_MARK)) == _GZIP_MARK


def most_content(path: Path) -> int:
    """The most bytes that a file of this size can unpack to."""
    return path.stat().st_size * (_BEST_PACKING if is_gzipped(path) else 1)
