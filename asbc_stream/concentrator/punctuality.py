"""Whether a stream is on time and its stamps are right, and if not, why. No I/O or clock."""

import math
from typing import NamedTuple

from asbc_stream.codec import Header
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.link.messages import Ping
from asbc_stream.link.records import Record
from asbc_stream.operations.health import DEFAULT_DELAY_TOLERANCE, Delays, Troubles, duration
from asbc_stream.timebase import NS_PER_SECOND

_CLOCK_SECONDS = 50.0  # a little less than the time between a quiet sensor's readings
# A concentrator that was held up is asked only once it runs again, and has caught up; and its
# sensors blame their links for a while. So its delay is remembered for as long again, within these.
_SHORTEST_HOLD, _LONGEST_HOLD = 3.0, 15.0


class Tolerances(NamedTuple):
    """In seconds: beyond the latency, and between clocks."""

    delay: float = DEFAULT_DELAY_TOLERANCE
    clock: float = 2.0


class Promise(NamedTuple):
    """In seconds. `group_delay` is how long after its time a PMU can first know a phasor."""

    period: float
    latency: float
    group_delay: float = 0.0

    @classmethod
    def of(cls, header: Header) -> "Promise":
        pmus = header.origin.pmus.values() if header.origin else ()
        delay_us = max([0, *(pmu.group_delay_us for pmu in pmus)])
        return cls(1 / header.rate, header.latency, min(delay_us / 1e6, MAX_LATENCY_SECONDS))


class SensorClock:
    """How far a sensor's clock is ahead, by its messages; so less the time that they take."""

    def __init__(self) -> None:
        self.offset, self.wrong = 0.0, False
        self._offsets, self._offsets_from_ns = [0.0, 0.0], 0  # the best of two periods
        self._offset_at_most: float | None = None  # by the first reading after a welcome
        self._joined_ns, self._transit = 0, 0.0

    def join(self, sensor_ns: int, clock_ns: int) -> None:
        self._joined_ns = clock_ns
        self.forget(clock_ns)
        self.read(sensor_ns, clock_ns, 0.0)
        self._offset_at_most = None

    def forget(self, clock_ns: int) -> None:
        """The readings so far say nothing of a clock that has been set."""
        self._offsets, self._offsets_from_ns = [-math.inf, -math.inf], clock_ns
        self._offset_at_most = -math.inf

    def read(self, sensor_ns: int, clock_ns: int, transit: float) -> None:
        """A message that was held up makes a clock look slow, so the fastest of late counts."""
        offset = (sensor_ns - clock_ns) / NS_PER_SECOND
        if abs(clock_ns - self._offsets_from_ns) > _CLOCK_SECONDS * NS_PER_SECOND:
            self._offsets, self._offsets_from_ns = [self._offsets[1], offset], clock_ns
            self._offset_at_most = -math.inf
        if self._offset_at_most is None:
            self._offset_at_most = (sensor_ns - self._joined_ns) / NS_PER_SECOND
        self._offsets[1] = max(self._offsets[1], offset)
        self.offset, self._transit = max(self._offsets), transit

    def is_off(self, tolerance: float) -> bool:
        """When a fleet returns, every reading may be held up. But none predates its welcome."""
        latest = max(self.offset + self._transit, self._offset_at_most or 0.0)
        return self.offset > tolerance or latest < -tolerance

    def __str__(self) -> str:
        side = "ahead" if self.offset > 0 else "behind"
        return f"the sensor's clock is {abs(self.offset):.1f} s {side}"


class Punctuality:
    """Of one connection. What the sensor says of itself counts at once, frame or no frame."""

    def __init__(self) -> None:
        self._link = self._sensor = self._unread = 0.0
        self._overdue = self._ahead = 0.0
        self._unread_ns = 0

    def hear(self, ping: Ping) -> None:
        self._link, self._sensor = ping.behind, ping.starved

    def reported(self) -> Delays:
        return Delays(self._sensor, self._link)

    def arrived(
        self, record: Record, promise: Promise, clock_ns: int, offset: float, unread: float
    ) -> None:
        """`offset` is of the sensor's clock, and `unread` how long the frame may have lain here."""
        waited = (clock_ns - record.start_ns) / NS_PER_SECOND
        since_end = (clock_ns - record.end_ns) / NS_PER_SECOND
        overdue = min(waited - promise.period - promise.latency, since_end) - promise.group_delay
        ahead = -since_end - promise.period
        # Stamps come from the sensor's clock or from a better one: whichever makes more sense.
        self._overdue = max(0.0, min(overdue, overdue + offset))
        self._ahead = max(0.0, min(ahead, ahead - offset))
        unread = min(unread, self._overdue)
        hold = min(max(_SHORTEST_HOLD, self._unread), _LONGEST_HOLD)
        if unread >= self._unread or abs(clock_ns - self._unread_ns) > hold * NS_PER_SECOND:
            self._unread, self._unread_ns = unread, clock_ns

    def verdict(
        self, tolerances: Tolerances, undecoded: float, unread: float
    ) -> tuple[float, Troubles]:
        """How late it is, or 0 if within tolerance, and the troubles."""
        delays = Delays(self._sensor, self._link, max(self._unread, unread) + undecoded)
        troubles = delays.troubles(tolerances.delay)
        if self._ahead > tolerances.clock:
            ahead = {"stamps": f"its stamps are {duration(self._ahead)} ahead of the present"}
            if self._ahead > max(delays):  # a recording that outruns the clock is not late
                return 0.0, ahead
            troubles |= ahead
        if troubles:
            return max(*delays, self._overdue + undecoded), troubles
        if self._overdue > tolerances.clock:
            text = f"its stamps are {duration(self._overdue)} behind, or its source is that late"
            return self._overdue, {"stamps": text}
        if self._overdue > tolerances.delay:
            return self._overdue, {"late": f"{duration(self._overdue)} later than promised"}
        return 0.0, {}
