"""Warnings, log lines and the progress bar."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_LOGGER = logging.getLogger("scmirror")
_PACKAGE = str(Path(__file__).parents[1])
# By judgement: about when a person starts to wonder.
_QUIET_SECONDS = 2
# Each thread has its own, so runs side by side don't get each other's warnings.
_GIVEN: ContextVar[list[str] | None] = ContextVar("scmirror_warnings", default=None)


def warn(message: str, kind: type[UserWarning] = UserWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    if (given := _GIVEN.get()) is not None and (line := " ".join(message.splitlines())) not in given:
        given.append(line)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that gains a line for each warning of this thread. The user's filters act as ever, and hide none."""
    given: list[str] = []
    token = _GIVEN.set(given)
    try:
        yield given
    finally:
        _GIVEN.reset(token)


def info(message: str) -> None:
    """Log to the "scmirror" logger if that is turned on, else as `sc.settings.verbosity` says."""
    if _LOGGER.isEnabledFor(logging.INFO):
        _LOGGER.info("%s", message)
    elif "scanpy" in sys.modules:
        sys.modules["scanpy"].logging.info(message)


def tell(message: str) -> None:
    """Show what `info` was just given and did not show, unless `sc.settings.verbosity` asks for errors alone."""
    level = sys.modules["scanpy"].settings.verbosity.level if "scanpy" in sys.modules else logging.WARNING
    if not _LOGGER.isEnabledFor(logging.INFO) and level == logging.WARNING:
        _LOGGER.warning("%s", message)


def is_watched(progress: bool | None) -> bool:
    """Whether to show progress. By default only a person sees it, in a notebook or a terminal."""
    if progress is not None:
        return bool(progress)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def say(line: str) -> None:
    """Write a line where the progress bar is, and leave the bar whole."""
    from tqdm import tqdm

    if sys.stderr is not None:
        tqdm.write(line, sys.stderr)


@contextmanager
def progress_bar(total: int, progress: bool | None) -> Iterator[Callable[[float], object]]:
    """Yield a function that counts a share of the work. By default a bar shows only on long work."""
    if not is_watched(progress):
        yield lambda _: None
        return
    with warnings.catch_warnings():
        # Without ipywidgets tqdm warns, then draws a text bar, which will do.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    layout = "{desc}: {percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} halves [{elapsed}<{remaining}]"
    delay = 0 if progress else _QUIET_SECONDS
    with tqdm(total=total, desc="scmirror", bar_format=layout, delay=delay, leave=False) as bar:
        yield lambda share: bar.update(min(share * total, total - bar.n))
