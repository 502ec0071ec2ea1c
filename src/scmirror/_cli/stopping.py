"""Makes Ctrl-C, or a scheduler's request to stop, unwind the run so that scratch files are removed."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# Windows has no SIGHUP, which a terminal sends as it closes.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
# Shells report death by a signal as this plus its number.
SIGNALLED = 128
INTERRUPTED = "scmirror: interrupted; nothing was written"
# By judgement: nobody notices this wait.
_REPEAT_SECONDS = 0.1


class Terminated(KeyboardInterrupt):
    pass


class Stop:
    """A request to stop, which stands until the run has ended.

    Python drops an exception that is raised in a finaliser or in a callback from C, as numba's compiler has many of.
    """

    def __init__(self) -> None:
        self.number: int | None = None
        self.is_too_late = False
        self._has_ended = False

    def last_chance(self) -> None:
        """Stop now, or else once all the outputs are in place."""
        if self.number is not None:
            raise Terminated
        self.is_too_late = True

    @contextmanager
    def listening(self) -> Iterator[None]:
        ended, usual_hook = threading.Event(), sys.unraisablehook
        repeater = threading.Thread(target=self._repeat, args=(ended,), daemon=True)
        with _handled_by(self._handle):
            try:
                repeater.start()
                sys.unraisablehook = lambda lost: None if lost.exc_type is Terminated else usual_hook(lost)
                yield
            finally:
                self._has_ended, sys.unraisablehook = True, usual_hook
                ended.set()
                repeater.join()
                # Also in place of whatever error a library has made of it.
                if self.number is not None:
                    raise Terminated

    def _handle(self, number: int, _: object) -> None:
        self.number = self.number or number
        if not (self.is_too_late or self._has_ended or _is_unwinding(sys.exception())):
            raise Terminated

    def _repeat(self, ended: threading.Event) -> None:
        while not ended.wait(_REPEAT_SECONDS):
            if self.number is None:
                continue
            if hasattr(signal, "pthread_kill"):  # this also wakes a thread that waits
                signal.pthread_kill(threading.main_thread().ident or 0, self.number)
            else:
                signal.raise_signal(self.number)


@contextmanager
def exiting_at_once() -> Iterator[None]:
    """While there is nothing to clean up. A library that is being imported can turn Ctrl-C into an ImportError."""

    def leave(number: int, _: object) -> None:
        try:
            os.write(2, f"{INTERRUPTED}\n".encode())
        finally:
            os._exit(SIGNALLED + number)

    with _handled_by(leave):
        yield


@contextmanager
def _handled_by(handler: Callable[[int, Any], None]) -> Iterator[None]:
    """A signal that is ignored, as under nohup, or that the caller handles, stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    free = [each for each in _SIGNALS if signal.getsignal(each) in (signal.SIG_DFL, signal.default_int_handler)]
    usual = {number: signal.signal(number, handler) for number in free if is_main}
    try:
        yield
    finally:
        for number, before in usual.items():
            signal.signal(number, before)


def _is_unwinding(error: BaseException | None) -> bool:
    """A second request must not cut the cleaning short."""
    return error is not None and (isinstance(error, Terminated) or _is_unwinding(error.__context__))
