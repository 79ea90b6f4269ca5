"""The link's timing and limits. Both ends rely on them, so they belong to the protocol version."""

from asbc_stream.limits import MAX_FRAME_BYTES

HEARTBEAT_SECONDS = 5.0  # also how often a concentrator acknowledges unasked
QUIET_HEARTBEAT_SECONDS = 60.0  # the longest that a slow stream may ask for instead
SILENT_HEARTBEATS = 3
SILENCE_SECONDS = SILENT_HEARTBEATS * HEARTBEAT_SECONDS

PART_BYTES = 8192  # crosses a 9,600 bit/s link well inside SILENCE_SECONDS
MAX_MESSAGE_BYTES = 256 << 10  # one ZeroMQ message; only an operator's request comes near
MAX_JOINED_BYTES = MAX_FRAME_BYTES + 1024  # a message put together from parts
MAX_BATCH_RECORDS = 256

# What a sensor may have sent that the concentrator has not yet reported as received.
WINDOW_RECORDS = 4096
WINDOW_BYTES = 8 << 20

MAX_MESSAGES_PER_SECOND = 10_000  # from one sensor; a PMU at 1,440 frames/s is the most in use
MAX_MESSAGE_BURST = 30_000  # a stalled path delivers a whole window at once
MAX_OPEN_REQUESTS = 16  # to one sensor


class Allowance:
    """A token bucket: `rate` a second, saving up at most `burst`. It may be overdrawn."""

    __slots__ = ("_burst", "_counted_at", "_rate", "_tokens")

    def __init__(self, rate: float, burst: float, now: float) -> None:
        self._rate, self._burst = rate, burst
        self._tokens, self._counted_at = burst, now

    def spend(self, tokens: int, now: float) -> bool:
        """Spend, and say whether any is left."""
        saved = self._tokens + (now - self._counted_at) * self._rate
        self._tokens, self._counted_at = min(saved, self._burst) - tokens, now
        return self._tokens > 0
