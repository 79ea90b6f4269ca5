"""Sensor: push samples in, and they reach a concentrator."""

import contextlib
import logging
import math
import os
import queue
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self, get_args

import msgspec
import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.codec import Encoder, load_kernels
from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.event import Event
from asbc_stream.link import messages
from asbc_stream.link.endpoints import Endpoints, endpoint_list
from asbc_stream.link.keys import load_peer_key
from asbc_stream.link.messages import Burst, Hello, Mode, Order, RefusedError, Reply, Tune
from asbc_stream.link.names import checked_name
from asbc_stream.link.records import EventLane, gap_event, new_session, notice
from asbc_stream.link.uplink import LinkState, Uplink
from asbc_stream.sensor.bursts import Bursts
from asbc_stream.sensor.intake import Intake
from asbc_stream.sensor.live import LiveCoder
from asbc_stream.sensor.ring import DEFAULT_SECONDS, Ring
from asbc_stream.sensor.spool import Spool
from asbc_stream.sensor.stamper import Stamper
from asbc_stream.sensor.triggers import Triggers, TriggerSettings
from asbc_stream.sensor.tuning import check_coding, describe, tuned

log = logging.getLogger("asbc_stream")

DEFAULT_SPOOL_MEGABYTES = 256.0
_SYNC_SECONDS = 1.0  # the most that a power cut takes from a spool on disk
_CLOSE_SECONDS = 10.0
_WAKE_SECONDS = 0.25
_STALL_SECONDS = 1.0  # past when the next block was due, triggers report what they have seen
_MAX_DETAIL = 1000  # characters; an event has a size limit
_Path = str | os.PathLike[str]


class SensorStatus(msgspec.Struct, frozen=True):
    """`backlog` counts records not yet sent; `refused` says that `trouble` will not pass."""

    name: str
    mode: Mode
    endpoint: str
    connected: bool
    delivered: bool
    refused: bool
    trouble: str
    backlog: int
    spool_bytes: int
    samples: int
    raw_bytes: int
    coded_bytes: int
    gaps: int
    events: int


class Sensor:
    """One stream to a concentrator, from any DAQ.

        with Sensor("feeder-1", "tcp://127.0.0.1:7700", rate=4800, channels=3, rmse=0.5) as sensor:
            while True:
                sensor.push(daq.read())

    `to` is one endpoint, or several to try in turn. `rate` and `channels` (a count, names or
    Channels) describe plain arrays; Blocks describe themselves. The bound, `latency` and
    `line_frequency` are named as for Encoder. The other arguments are the settings of the same
    names in docs/settings.md.

    The network never holds up `push`: what cannot be sent waits in the spool. The exception is
    `in_order`, for a recording, which sends strictly in order and waits rather than drop any.
    """

    def __init__(
        self,
        name: str,
        to: Endpoints,
        *,
        rate: float | None = None,
        channels: int | Sequence[str | Channel] | None = None,
        key: _Path | None = None,
        mode: Mode = "continuous",
        spool: _Path | None = None,
        spool_megabytes: float = DEFAULT_SPOOL_MEGABYTES,
        ring_seconds: float = DEFAULT_SECONDS,
        triggers: TriggerSettings | None = None,
        in_order: bool = False,
        coding: Coding | None = None,
        **bound: Any,
    ) -> None:
        try:
            coding = msgspec.structs.replace(coding or Coding(), **bound)
        except TypeError as problem:
            raise SettingsError(f"Sensor: {problem}") from problem
        check_coding(coding)
        if mode not in get_args(Mode):
            raise SettingsError(f"mode must be one of {get_args(Mode)}, not {mode!r}")
        self.name, self._mode = checked_name(name), mode
        endpoints, peer_key = endpoint_list(to), load_peer_key(key)
        self._stamper = Stamper(rate, channels)
        self._trigger_settings, self._in_order = triggers, in_order
        self._triggers: Triggers | None = None
        self._samples = self._gaps = self._events = 0
        spool_bytes = int(spool_megabytes * 1e6)
        self._spool = Spool(None if spool is None else Path(spool), spool_bytes, name)
        self._on_disk = spool is not None
        self._finished, self._closed = threading.Event(), False
        self._ring_seconds, self._stalled_at = ring_seconds, math.inf
        load_kernels()

        session = new_session()
        resumed_ns = self._spool.last_end_ns if mode == "continuous" else None
        self._intake = Intake(coding.line_frequency, resumed_ns)
        self._live, self._event_lane = LiveCoder(session, coding), EventLane(session)
        self._ring = Ring(ring_seconds)
        self._latest: Block | None = None
        self._lock = threading.Lock()  # taken before the uplink's, never after
        self._orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self._failure: Exception | None = None
        hello = Hello(messages.VERSION, name, session, 0, mode, resumed_ns is not None)
        self._uplink = Uplink(hello, self._spool, endpoints, peer_key, self._orders.put, in_order)
        self._bursts = Bursts(session, self._ring, self._uplink)
        self._threads = [
            threading.Thread(target=self._guard, args=(work,), name=label, daemon=True)
            for work, label in ((self._attend, "asbc-sensor"), (self._sync, "asbc-spool"))
        ]
        for thread in self._threads:
            thread.start()

    def push(self, samples: np.ndarray | Block, start_ns: int | None = None) -> None:
        """Add samples, shaped (n, channels). The array may be reused afterwards.

        Arrays follow one another in time. The first is taken to end now, unless `start_ns` gives
        its first sample's UTC time; giving one later marks a gap, or sets the time right.
        """
        if self._in_order:
            self.wait_for_room()
        with self._lock:
            if self._failure or self._finished.is_set():
                raise self._failure or SettingsError("this sensor is closed")
            block = self._stamper.block(samples, start_ns, time.time_ns())
            if len(block):
                now = time.monotonic()
                self._samples += len(block)
                self._report(self._intake.breaks(block))
                self._stalled_at = now + len(block) / block.rate + _STALL_SECONDS
                arrived = min(now, self._intake.held_since)
                self._take(self._intake.push(block, now, self._live.coding.latency), arrived)

    def flush(self, timeout: float | None = None) -> bool:
        """Send what is held, and wait until all is acknowledged. False if `timeout` came first.

        Raises LinkError if the concentrator refuses this sensor.
        """
        with self._lock:
            self._flush()
        return self._wait(lambda state: state.delivered, timeout)

    def wait_for_connection(self, timeout: float | None = None) -> bool:
        """Wait until a concentrator has welcomed this sensor. Otherwise like `flush`."""
        return self._wait(lambda state: state.connected, timeout)

    def wait_for_room(self, timeout: float | None = None) -> bool:
        """Wait until the spool is at most half full. Otherwise like `flush`."""
        return self._wait(lambda state: state.delivered or not self._spool.crowded, timeout)

    def keep_order(self) -> None:
        """The source has turned out to be a recording: after an outage, send it in order."""
        self._uplink.keep_order()

    def status(self) -> SensorStatus:
        link = self._uplink.state
        return SensorStatus(
            name=self.name,
            mode=self._mode,
            endpoint=link.endpoint,
            connected=link.connected,
            delivered=link.delivered,
            refused=link.refused,
            trouble=link.trouble,
            backlog=link.backlog,
            spool_bytes=self._spool.size_bytes,
            samples=self._samples,
            raw_bytes=self._live.raw_bytes,
            coded_bytes=self._live.coded_bytes,
            gaps=self._gaps,
            events=self._events,
        )

    def finish(self) -> None:
        """There are no more samples: spool what is held, with any event or burst under way."""
        if self._finished.is_set():
            return
        self._finished.set()
        self._orders.put(None)
        for thread in self._threads:
            thread.join()
        with self._lock, contextlib.closing(self._bursts):
            self._flush()
            self._flush_triggers()

    def close(self, timeout: float | None = _CLOSE_SECONDS) -> bool:
        """Finish, wait for acknowledgement, and disconnect. Says whether all was delivered."""
        if self._closed:
            return self._uplink.state.delivered
        self._closed = True
        with contextlib.ExitStack() as closing:
            closing.callback(self._spool.close)
            closing.callback(self._uplink.close)
            self.finish()
            self._uplink.wait(lambda state: state.delivered or state.refused, timeout)
            delivered = self._uplink.state.delivered
        if not delivered:
            fate = "wait in the spool for the next start" if self._on_disk else "may be lost"
            log.warning("%s: some records were not acknowledged, and %s", self.name, fate)
        return delivered

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _wait(self, until: Callable[[LinkState], bool], timeout: float | None) -> bool:
        with self._uplink.lock:
            self._uplink.wait(lambda state: until(state) or state.refused, timeout)
            state = self._uplink.state
            if state.refused and not until(state):
                raise RefusedError(f"{state.endpoint}: {state.trouble}")
            return until(state)

    def _take(self, blocks: list[Block], arrived: float) -> None:
        for block in blocks:
            if self._mode == "continuous":
                self._uplink.add(self._live.push(block, arrived))
            self._latest = block
            self._ring.push(block)
            watching = self._mode == "triggered" or (
                self._mode == "continuous" and self._trigger_settings is not None
            )
            if not watching:
                self._flush_triggers()
                self._triggers = None
            elif self._triggers is None:
                settings = self._trigger_settings or TriggerSettings()
                self._triggers = Triggers(settings, block.line_frequency or 0.0)
            self._report_triggered(self._triggers.push(block) if self._triggers else [])
        self._bursts.cut(time.monotonic())

    def _flush_triggers(self) -> None:
        self._report_triggered(self._triggers.flush() if self._triggers else [])

    def _report_triggered(self, events: list[Event]) -> None:
        self._report(events)
        for event in events:
            self._bursts.around(event, time.monotonic())

    def _report(self, events: Iterable[Event]) -> None:
        for event in events:
            self._gaps += event.kind == "gap"
            self._events += event.kind != "gap"
            self._uplink.add([self._event_lane.record(event)])

    def _report_losses(self) -> None:
        with self._uplink.lock:
            self._report(map(gap_event, self._spool.take_losses()))

    def _flush(self) -> None:
        self._take(self._intake.flush(), time.monotonic())
        self._uplink.add(self._live.flush())
        self._report_losses()

    def _guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as failure:
            self._failure = failure

    def _attend(self) -> None:
        """All that cannot wait for the next push: a stalled source, and orders."""
        while not self._finished.is_set():
            with self._lock:
                now = time.monotonic()
                if now >= self._deadline():
                    self._flush()
                if now >= self._stalled_at:
                    self._stalled_at = math.inf
                    self._flush_triggers()
                self._bursts.cut(now)
                # A push may start a deadline while we sleep, but none sooner than the latency.
                wake_at = min(self._deadline(), now + min(self._live.coding.latency, _WAKE_SECONDS))
            with contextlib.suppress(queue.Empty):
                if order := self._orders.get(timeout=max(0.0, wake_at - time.monotonic())):
                    self._obey(order)

    def _deadline(self) -> float:
        return min(self._intake.held_since + self._live.coding.latency, self._live.deadline)

    def _sync(self) -> None:
        """On a thread of its own, so that a slow disk holds up no sample."""
        while not self._finished.wait(_SYNC_SECONDS):
            with self._lock:
                # Left in the spool during an outage, losses join into one gap.
                if self._uplink.state.connected:
                    self._report_losses()
            self._spool.sync(self._uplink.lock)

    def _obey(self, order: Order) -> None:
        with self._lock:
            if isinstance(order.action, Burst):
                self._bursts.order(order, order.action, time.monotonic())
                return
            try:
                reply = Reply(order.ticket, True, self._tune(order.action))
            except SettingsError as problem:
                reply = Reply(order.ticket, False, f"the sensor refused: {problem}")
            self._uplink.reply(order, reply)

    def _tune(self, tune: Tune) -> str:
        coding = tuned(self._live.coding, tune)
        if self._latest is None:
            raise SettingsError("it has no samples yet, to check the change against")
        if tune.mode not in (None, "continuous") and not self._ring_seconds:
            raise SettingsError(f"with ring_seconds 0 it would send nothing in {tune.mode} mode")
        Encoder.for_block(self._latest, coding)  # raises before anything has changed
        self._uplink.add(self._live.recode(coding))
        self._mode = tune.mode or self._mode
        self._uplink.announce(self._mode)
        text = describe(coding, self._mode)[:_MAX_DETAIL]
        log.info("%s: tuned to %s", self.name, text)
        self._report([notice("tuned", self._latest.end_ns, text)])
        return text
