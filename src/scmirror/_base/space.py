"""A full disk, in words that say where it is."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager

# A full disk, a quota, and a limit on a file's size.
_NO_ROOM = {getattr(errno, name) for name in ("ENOSPC", "EDQUOT", "EFBIG") if hasattr(errno, name)}


@contextmanager
def needing_room(what: str, way_out: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _is_full(error):
            raise
        raise OSError(f"There is no room left for {what}. Free some space there, or {way_out}.") from error


def _is_full(error: BaseException | None) -> bool:
    """HDF5 has the number only in its text, and closing a file can raise a second error over the first."""
    if error is None:
        return False
    numbers = {getattr(error, "errno", None), *map(int, re.findall(r"errno = (\d+)", str(error)))}
    return bool(numbers & _NO_ROOM) or _is_full(error.__context__)
