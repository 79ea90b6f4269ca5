"""`prefer = "latency"`: a coarser stream for subscribers while the link is too slow. No I/O.

The promised stream is coded and spooled all along, and becomes backlog. The coarse one is coded
from the same raw samples under a bitrate, so each of its frames says the error that it reached.
It has a session of its own, takes over at the very sample where the other left off, and back.
"""

import math
from collections import deque
from collections.abc import Iterable
from typing import Literal, Protocol, get_args

from asbc_stream.block import Block
from asbc_stream.codec import Encoder
from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.event import Event
from asbc_stream.link.records import Lane, Record, new_session, notice
from asbc_stream.link.sensor_end.sender import Lag
from asbc_stream.sensor.lanes import unbounded
from asbc_stream.sensor.live import LiveCoder
from asbc_stream.sensor.ring import Ring
from asbc_stream.timebase import duration_ns, samples_in

Preference = Literal["accuracy", "latency"]

_LATE_SECONDS = 1.0  # that a frame may wait for the link; twice that if the stream does fit
_COARSE_SHARE = 0.5  # of the link; the rest is for packets, events and catching up
_FITTING_SHARE = 0.75  # of the link, at most, for the promised stream to return
_HEADER_ROOM = 2  # a header counts against the second that it is sent in, and must stay whole
_REFIT_FACTOR = 1.5  # a new bitrate costs a header and a key frame
_HOLD_SECONDS, _LONGEST_HOLD_SECONDS = 5.0, 80.0  # coarse; doubled each time it is soon back
_NEED_SECONDS = 3.0  # and two frames: over which the stream's own rate is taken


def check_preference(prefer: str, in_order: bool) -> None:
    if prefer not in get_args(Preference):
        raise SettingsError(f'prefer must be "accuracy" or "latency", not {prefer!r}')
    if prefer == "latency" and in_order:
        raise SettingsError("a source that runs faster than real time has no latency to prefer")


class Link(Protocol):
    """See `Uplink`."""

    def add(self, records: Iterable[Record]) -> None: ...
    def lag(self, now: float) -> Lag | None: ...
    def divert(self, now: float) -> int | None: ...
    def restore(self, first: int, now: float) -> None: ...


class TimelyCoder(LiveCoder):
    """Gives the records of both lanes. Call `steer` a few times a second."""

    def __init__(self, session: int, coding: Coding, link: Link) -> None:
        super().__init__(session, coding)
        self._link = link
        self._coarse = LiveCoder(new_session(), coding, Lane.COARSE)
        self._recent = self._new_ring()
        self._latest: Block | None = None
        self._coded: deque[tuple[float, int]] = deque()  # (time, bytes coded by then)
        self._coarse_since: float | None = None
        self._fitted_at = self._restored_at = -math.inf
        self._asked_bitrate = 0.0
        self._hold = _HOLD_SECONDS
        self._obstacle = ""  # the last that was reported

    @property
    def deadline(self) -> float:
        return min(super().deadline, self._coarse.deadline)

    def push(self, block: Block, now: float) -> list[Record]:
        records = super().push(block, now)
        if self._latest and samples_in(block.start_ns - self._latest.end_ns, block.rate) < 0:
            self._recent = self._new_ring()  # or a time would name two samples
        self._latest = block = unbounded(block)
        self._recent.push(block)
        if self._coarse_since is not None:
            records += self._push_coarse(block, now)
        return records

    def flush(self) -> list[Record]:
        return super().flush() + self._coarse.flush()

    def recode(self, coding: Coding) -> list[Record]:
        longer = coding.latency > self.coding.latency
        records = super().recode(coding) + self._coarse.flush()
        if longer:
            self._recent = self._new_ring()
        return records

    def steer(self, now: float) -> list[Event]:
        need, lag = self._need(now), self._link.lag(now)
        if lag is None or self._latest is None:
            return []
        # A frame that fits may still be on its way until the next is ready.
        late = lag.waited > (
            _LATE_SECONDS if need > lag.rate else 2 * _LATE_SECONDS + self.coding.latency
        )
        bitrate = 8 * _COARSE_SHARE * min(lag.rate, need)
        if self._coarse_since is None:
            return self._coarsen(lag, need, bitrate, now) if late else []
        fits = need < _FITTING_SHARE * lag.rate or not lag.backlog
        if lag.obstacle or (fits and not lag.waited and now - self._coarse_since > self._hold):
            return self._restore(now)
        settled = now - self._fitted_at > _LATE_SECONDS + self.coding.latency
        if not lag.diverted or self._coarse.coding.latency != self.coding.latency:
            self._fit(bitrate, now)
        elif settled and lag.waited > 2 * _LATE_SECONDS + self.coding.latency:
            self._fit(min(bitrate, self._asked_bitrate / _REFIT_FACTOR), now)
        elif settled and (
            8 * _FITTING_SHARE * lag.rate < self._asked_bitrate
            or (
                bitrate > _REFIT_FACTOR * self._asked_bitrate and now - self._fitted_at > self._hold
            )
        ):
            self._fit(bitrate, now)
        return []

    def _new_ring(self) -> Ring:
        """Enough for a late frame and those since. Older samples are past being live."""
        return Ring(3 * self.coding.latency + 3 * _LATE_SECONDS)

    def _need(self, now: float) -> float:
        """The promised stream's bytes a second, of late."""
        coded = self._coded
        coded.append((now, self.coded_bytes))
        while len(coded) > 1 and now - coded[1][0] > _NEED_SECONDS + 2 * self.coding.latency:
            coded.popleft()
        return (self.coded_bytes - coded[0][1]) / max(now - coded[0][0], self.coding.latency)

    def _coarsen(self, lag: Lag, need: float, bitrate: float, now: float) -> list[Event]:
        if lag.obstacle:
            reported, self._obstacle = self._obstacle, lag.obstacle
            text = f"the link is too slow, but accuracy has to win: {lag.obstacle}"
            return [] if reported == lag.obstacle else self._notice("slow link", text)
        soon = now - self._restored_at < _LONGEST_HOLD_SECONDS
        self._hold = min(2 * self._hold, _LONGEST_HOLD_SECONDS) if soon else _HOLD_SECONDS
        self._coarse_since = now
        start_ns = self._fit(bitrate, now)
        text = (
            f"the link carries {8 * lag.rate / 1000:.1f} kbit/s and the stream takes "
            f"{8 * need / 1000:.1f}: subscribers get a coarser one, the archive the promised one"
        )
        return self._notice("coarse", text, start_ns)

    def _fit(self, bitrate: float, now: float) -> int | None:
        """Start the coarse stream afresh, from the first sample that has not been sent."""
        self._asked_bitrate, self._fitted_at = bitrate, now
        assert self._latest is not None
        self._coarse.restart(self._coding_for(self._latest))
        if (due_ns := self._link.divert(now)) is not None:
            due_ns -= duration_ns(1, self._latest.rate) // 2  # as an encoder rounds times
        blocks = self._recent.between(due_ns, None)
        for block in blocks:
            self._link.add(self._push_coarse(block, now))
        return blocks[0].start_ns if blocks else None

    def _push_coarse(self, block: Block, now: float) -> list[Record]:
        try:
            return self._coarse.push(block, now)
        except SettingsError:  # the stream has changed, and its framing takes more
            records = self._coarse.flush()
            self._coarse.restart(self._coding_for(block))
            return records + self._coarse.push(block, now)

    def _coding_for(self, block: Block) -> Coding:
        """At the bitrate asked, or near the least that can carry the framing."""
        latency, line = self.coding.latency, self.coding.line_frequency
        least = _HEADER_ROOM * 8 * len(self._lane.header) / max(latency, 1)
        bitrate = max(round(self._asked_bitrate), round(least), 1)
        for _ in range(100):
            coding = Coding(bitrate=bitrate, latency=latency, line_frequency=line)
            try:
                # Only samples complete the header, which has to fit too.
                Encoder.for_block(block, coding).push(block.rows(0, 1))
                break
            except SettingsError:
                bitrate += 1 + bitrate // 4
        return coding

    def _restore(self, now: float) -> list[Event]:
        self._link.add(self.flush())
        if self._encoder:
            self._encoder.request_key_frame()
        self._link.restore(self._lane.next_number, now)
        self._coarse_since, self._restored_at = None, now
        return self._notice("accurate", "subscribers get the promised accuracy again")

    def _notice(self, kind: str, text: str, time_ns: int | None = None) -> list[Event]:
        assert self._latest is not None
        return [notice(kind, self._latest.end_ns if time_ns is None else time_ns, text)]
