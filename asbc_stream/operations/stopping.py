"""Ctrl-C and SIGTERM as a request to finish, for the commands that run until told to stop."""

import contextlib
import math
import signal
import time
from collections.abc import Iterator

# Windows never sends SIGTERM: a service's wrapper sends Ctrl-C or Ctrl-Break.
STOP_SIGNALS = (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGTERM))
_ECHO_SECONDS = 1.0  # a wrapper such as `timeout` may pass on a signal that we also got


class Stop:
    """Set by the first signal. A plain flag, as a handler must not take locks."""

    requested = False


@contextlib.contextmanager
def stop_on_signal() -> Iterator[Stop]:
    """A second Ctrl-C raises KeyboardInterrupt, for when finishing takes too long."""
    stop = Stop()
    insist_from = math.inf

    def handle(number: int, _: object) -> None:
        nonlocal insist_from
        if number == signal.SIGINT and time.monotonic() > insist_from:
            raise KeyboardInterrupt
        stop.requested, insist_from = True, min(insist_from, time.monotonic() + _ECHO_SECONDS)

    before = [signal.signal(number, handle) for number in STOP_SIGNALS]
    try:
        yield stop
    finally:
        for number, handler in zip(STOP_SIGNALS, before, strict=True):
            signal.signal(number, handler)
