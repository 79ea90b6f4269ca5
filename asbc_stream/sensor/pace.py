"""Whether a sensor's processor keeps up with its source. No I/O or clock: it is handed the time.

Stamps cannot tell, as a wrong clock also makes them look old. What counts is how much more time
than signal has passed since the sensor last had time to spare.
"""

_WINDOW_SECONDS = 1.0
_BUSY = 0.3  # of the time; reading the source takes a share too, which is not seen here


class Pace:
    """`starved` is how many seconds it has fallen behind for want of a processor."""

    def __init__(self, now: float) -> None:
        self.starved = 0.0
        self._opened, self._busy = now, 0.0
        self._lag = self._frozen = 0.0
        self._pushed_at: float | None = None

    def pushed(self, took: float, now: float, signal_seconds: float) -> None:
        self._busy += took
        if self._pushed_at is not None:
            self._lag = max(0.0, self._lag + now - self._pushed_at - signal_seconds)
            self._frozen = max(self._frozen, took - signal_seconds)
        self._pushed_at = now

    def tick(self, now: float, overslept: float) -> None:
        """A timer has fired, `overslept` seconds late."""
        self._busy += overslept
        if self._pushed_at is not None:  # it may have caught up by now, but samples were late
            self._frozen = max(self._frozen, overslept)
        if now - self._opened < _WINDOW_SECONDS:
            return
        if self._busy < _BUSY * (now - self._opened):
            self._lag = self._frozen = 0.0
            if self._pushed_at is not None and self._pushed_at < self._opened:
                self._pushed_at = None  # it is the source that has paused
        self.starved = max(self._lag, self._frozen)
        self._opened, self._busy, self._frozen = now, 0.0, 0.0
