"""Makes a scheduler's request to stop unwind the run as Ctrl-C does, so that scratch files are removed."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Windows has no SIGHUP, which a terminal sends as it closes.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# Shells report death by a signal as this plus its number.
SIGNALLED = 128
INTERRUPTED = "scmirror: interrupted; nothing was written"


class Terminated(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def exiting_at_once() -> Iterator[None]:
    """While there is nothing to clean up. A library that is being imported can turn Ctrl-C into an ImportError."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def leave(number: int, _: object) -> None:
        try:
            os.write(2, f"{INTERRUPTED}\n".encode())
        finally:
            os._exit(SIGNALLED + number)

    signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def stoppable() -> Iterator[None]:
    # A signal that is ignored, as under nohup, or that the caller handles, stays so.
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]

    def stop(number: int, _: object) -> None:
        for each in taken:  # a second request must not cut the cleaning short
            signal.signal(each, signal.SIG_IGN)
        raise Terminated(number)

    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
