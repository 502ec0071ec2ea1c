"""Warnings, log lines and the progress bar."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_LOGGER = logging.getLogger("scmirror")
_PACKAGE = str(Path(__file__).parent)
_QUIET_SECONDS = 2


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def info(message: str) -> None:
    """Log to the "scmirror" logger if that is turned on, else as `sc.settings.verbosity` says."""
    if _LOGGER.isEnabledFor(logging.INFO):
        _LOGGER.info("%s", message)
    elif "scanpy" in sys.modules:
        sys.modules["scanpy"].logging.info(message)


@contextmanager
def progress_bar(total: int, progress: bool | None) -> Iterator[Callable[[], object]]:
    """Yield a function that counts one half. By default a bar shows only to a person, and only on long work."""
    in_notebook = "ipykernel" in sys.modules
    if not (progress or (progress is None and (in_notebook or (sys.stderr is not None and sys.stderr.isatty())))):
        yield lambda: None
        return
    with warnings.catch_warnings():
        # Without ipywidgets tqdm warns, then draws a text bar, which will do.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    with tqdm(total=total, desc="scmirror", unit="half", delay=0 if progress else _QUIET_SECONDS, leave=False) as bar:
        yield bar.update
