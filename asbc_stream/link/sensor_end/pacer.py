"""How long a message sent now would wait in the link. No socket or clock.

Nothing can overtake what has been handed to ZeroMQ, so a sensor hands over only what the link is
about to carry. The link is modelled as one queue before a fixed round trip, and receipts correct
the model: a receipt that took `wait` longer than the round trip shows that whatever was sent in
the `d` seconds before its request crossed within `d + wait`. That bounds the rate from below,
however the receipts were bunched on their way back.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import IntEnum

from asbc_stream.timebase import NS_PER_SECOND

PACKET_BYTES = 90  # that TCP/IP, ZeroMQ and CURVE add to a message
# What 9,600 bit/s carries in a second, which is assumed of a link until it shows otherwise.
_THIN, _THIN_MESSAGES = 1000.0, 13.0
_LEAST_RATE = 200.0
_NOISE_SECONDS = 0.05  # in a round trip; a shorter wait tells nothing
_SURPRISE_SECONDS = 0.25  # a wait this much longer than expected: the link has slowed
_STALE_SECONDS = 15.0  # longer than from one key frame to the next
# A shaper lets a burst through at any speed, so the rate may only grow so much in a round trip.
# It is wary for long after a surprise, and while a full link queues: one receipt may be lucky.
_GROWTH, _WARY_GROWTH, _WARY_SECONDS = 4.0, 1.25, 15.0
_PROBE_NS, _DRAIN_SECONDS, _MOST_DETOUR_SECONDS = 10 * NS_PER_SECOND, 0.2, 2.0
# A probe slower than a satellite's route has probably met a neighbour's queue, so two must agree.
_LONG_ROUTE_SECONDS = 1.45
_HISTORY_SECONDS = 3.0
# On a link that has been busy for a while, small frames share packets. If it was their packets
# that filled it, they go on sharing for longer: to find out whether they still must costs delay.
# But on a link that has carried them apart it may be a hiccup, so there the time starts brief.
_BUSY_SECONDS, _MOST_SPACING = 1.0, 0.25
_BRIEF_GATHER_SECONDS, _GATHER_GROWTH, _LONG_GATHER_SECONDS = 2.0, 8, 120.0
_GRAIN_SECONDS = 0.02  # of the history, and between requests
# While the link has room, a receipt for this much, at most once a second, is under 7% more bytes.
_CALM_BYTES, _CALM_SECONDS = 1500, 1.0
# A fast stream asks sooner: if the link turns thin, an alarm waits for all sent before it shows.
_FAST_BYTES, _FAST_SECONDS = 3000, 0.1


class Drain(IntEnum):
    """What is held back so that the link can be timed with its queue empty."""

    NOTHING = 0
    BULK = 1  # bursts and backlog
    SAMPLES = 2  # live data too


@dataclass(slots=True)
class _Flight:
    """Messages sent at about one time. The model has them out of the queue by `clear_at`."""

    at: float
    size: int = 0
    count: int = 0
    clear_at: float = 0.0
    asked_at: float | None = None  # for a receipt, after the last of them
    expected_wait: float = 0.0
    expected_rate: float = 0.0
    drained: Drain = Drain.NOTHING  # what had been held back before it asked


class Pacer:
    """Tell it what is `sent`, when a receipt is `asked` for, and when each is `answered`."""

    def __init__(self, round_trip: float, now: float) -> None:
        self.round_trip = self._quickest = round_trip  # with nothing queued
        self._latest = round_trip  # what the last receipt took
        self._least_since_probe = round_trip
        self.rate = _THIN  # bytes a second
        self._message_rate = _THIN_MESSAGES  # which is the limit when frames are small
        self._proved_at = self._clear_at = now
        self._asked_at = self._wary_until = -math.inf
        self._flights: deque[_Flight] = deque()
        self._asks: deque[_Flight] = deque()
        self._unasked = 0  # bytes, with their packets
        self._busy_since, self._gather_until = math.inf, -math.inf
        self._gather_seconds = self._next_gather_seconds = _LONG_GATHER_SECONDS
        self.draining = self._drained = Drain.NOTHING
        self._doubted = False  # the round trip, by the last probe
        self._period, self._drain_from, self._drain_seconds = 0, now, 0.0

    def queue(self, now: float) -> float:
        """Seconds. It grows while a receipt is overdue, so a stalled link is soon given no more."""
        overdue = now - self.round_trip - self._asks[0].clear_at if self._asks else 0.0
        return max(0.0, self._clear_at - now) + max(0.0, overdue)

    def spacing(self, now: float) -> float:
        """Seconds between small messages, so that their packets take a quarter of a busy link."""
        return min(4 * PACKET_BYTES / self.rate, _MOST_SPACING) if now < self._gather_until else 0.0

    def probe_is_due(self, now: float, clock_ns: int, late: bool) -> bool:
        """A lasting wait may be no queue of ours, but a longer route or other traffic.

        So a busy link is left to drain now and then, and timed anew. That goes by the wall clock,
        so that connections which share it drain together, and do not time one another's queues.
        Live data is held back only if it is `late` anyway, or once a probe has raised a doubt.
        """
        period, self._period = self._period, clock_ns // _PROBE_NS
        if period != self._period and now - self._busy_since > _BUSY_SECONDS:
            self.draining = Drain.SAMPLES if late or self._doubted else Drain.BULK
            self._drain_from, self._drain_seconds = now + _DRAIN_SECONDS, self.queue(now)
        if not self.draining:
            return False
        # Receipts show the other connections' queues too, but late: so heed those still coming.
        shown = min(self._latest - self._quickest, 2 * _MOST_DETOUR_SECONDS)
        self._drain_seconds = max(self._drain_seconds, shown)
        if now <= self._drain_from + self._drain_seconds or self.queue(now):
            return False
        self.draining, self._drained = Drain.NOTHING, self.draining
        return True

    def sent(self, size: int, now: float) -> None:
        if now - self._proved_at > 2 * _STALE_SECONDS:
            self.rate = min(self.rate, _THIN)
        flight = self._flight(now)
        flight.size, flight.count = flight.size + size, flight.count + 1
        flight.clear_at = self._clear_at = max(self._clear_at, now) + self._seconds(size, 1)
        self._unasked += size + PACKET_BYTES

    def wants_receipt(self, now: float, full: bool, free: bool) -> bool:
        """`full`: something is waiting for room. `free`: asking would take no packet of its own."""
        unasked, since = self._unasked, now - self._asked_at
        if full and unasked and not self._asks:
            return True
        if full:
            return free and since >= max(_GRAIN_SECONDS, 2 * PACKET_BYTES / self.rate)
        pause = _FAST_SECONDS if unasked >= _FAST_BYTES else _CALM_SECONDS
        return free and unasked >= _CALM_BYTES and since >= pause

    def asked(self, now: float) -> None:
        flight = self._flight(now)
        flight.clear_at = max(self._clear_at, now)
        flight.asked_at, flight.expected_wait = now, flight.clear_at - now
        flight.expected_rate = self.rate
        flight.drained, self._drained = self._drained, Drain.NOTHING
        self._asks.append(flight)
        self._asked_at, self._unasked = now, 0

    @property
    def awaited(self) -> int:
        """Receipts asked for, and still to come."""
        return len(self._asks)

    def answered(self, now: float) -> None:
        """The oldest awaited receipt has come."""
        asking = self._asks.popleft()
        assert asking.asked_at is not None
        self._latest = seconds = now - asking.asked_at
        self._quickest = min(self._quickest, seconds)
        if asking.drained == Drain.SAMPLES:
            credible = max(self._least_since_probe, _LONG_ROUTE_SECONDS)
            self.round_trip = min(credible, self._quickest + _MOST_DETOUR_SECONDS)
        self.round_trip = min(seconds, self.round_trip)
        self._least_since_probe = min(seconds, self._least_since_probe)
        if asking.drained:
            self._least_since_probe = seconds
            self._doubted = seconds > self.round_trip + _SURPRISE_SECONDS
        left_at = now - self.round_trip
        flights = list(self._flights)
        stop = next(n for n, flight in enumerate(flights, 1) if flight is asking)
        self._learn(flights[:stop], left_at, left_at - asking.asked_at, now)
        for flight in flights[stop:]:
            left_at = max(left_at, flight.at) + self._seconds(flight.size, flight.count)
            flight.clear_at = left_at
        self._clear_at = left_at

    def _seconds(self, size: int, count: int) -> float:
        return max(size / self.rate, count / self._message_rate)

    def _flight(self, now: float) -> _Flight:
        flights = self._flights
        if not flights or flights[-1].asked_at is not None or now - flights[-1].at > _GRAIN_SECONDS:
            flights.append(_Flight(now))
            since = (self._asks[0].at if self._asks else now) - _HISTORY_SECONDS
            while flights[0].at < since:
                flights.popleft()
        return flights[-1]

    def _learn(self, flights: list[_Flight], left_at: float, wait: float, now: float) -> None:
        """From the flights up to one that asked, whose last byte left the queue after `wait`."""
        size = count = 0
        rate = message_rate = 0.0
        for flight in reversed(flights):
            size, count = size + flight.size, count + flight.count
            seconds = left_at - flight.at + _NOISE_SECONDS
            rate = max(rate, size / seconds)
            # The round trip includes one packet's time, which would flatter a short count.
            message_rate = max(message_rate, (count - 1) / (seconds + _SURPRISE_SECONDS))
        idle = wait < _NOISE_SECONDS  # so it could carry more than it was given
        mostly_packets = count * PACKET_BYTES > 2 * size
        self._busy_since = math.inf if idle else min(self._busy_since, now)
        if idle and count > _THIN_MESSAGES and now > self._gather_until + _STALE_SECONDS:
            self._next_gather_seconds = _BRIEF_GATHER_SECONDS
        queued = wait > 2 * _NOISE_SECONDS
        if full := queued and now - self._busy_since > _BUSY_SECONDS:
            self._gather(mostly_packets, now)
        if full or (queued and now <= self._wary_until):
            self._wary_until = max(self._wary_until, now + _BUSY_SECONDS)
        stale = now - self._proved_at > _STALE_SECONDS
        if wait - flights[-1].expected_wait > _SURPRISE_SECONDS:
            self._wary_until = now + _WARY_SECONDS
            # Small frames say little of how many bytes it would carry in fewer packets.
            least = min(self.rate, _THIN) if mostly_packets else _LEAST_RATE
            self.rate, self._proved_at = max(rate, least), now
            self._message_rate = max(message_rate, _THIN_MESSAGES)
            return
        self._message_rate = max(self._message_rate, (1 + idle) * message_rate)
        if rate >= self.rate:
            growth = _WARY_GROWTH if now < self._wary_until else _GROWTH
            self.rate = max(self.rate, min(rate, growth * flights[-1].expected_rate))
            self._proved_at = now
        elif stale:
            self.rate, self._proved_at = min(self.rate, max(_THIN, (1 + idle) * rate)), now
        if idle:  # by steps, as connections that share the link all find it idle at once
            self.rate = max(self.rate, min(_THIN, _WARY_GROWTH * self.rate))

    def _gather(self, mostly_packets: bool, now: float) -> None:
        if mostly_packets and now > self._gather_until:
            seconds = self._gather_seconds = self._next_gather_seconds
            self._next_gather_seconds = min(_GATHER_GROWTH * seconds, _LONG_GATHER_SECONDS)
        hold = self._gather_seconds if mostly_packets else _BUSY_SECONDS
        self._gather_until = max(self._gather_until, now + hold)
