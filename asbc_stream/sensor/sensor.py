"""Sensor: push samples in, and they reach a concentrator."""

import contextlib
import logging
import os
import queue
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, get_args

import msgspec
import numpy as np

from asbc_stream.block import Block, TimeQuality
from asbc_stream.channel import Channel
from asbc_stream.codec import load_kernels
from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.link import messages
from asbc_stream.link.endpoints import Endpoints, endpoint_list
from asbc_stream.link.limits import QUIET_HEARTBEAT_SECONDS
from asbc_stream.link.messages import Hello, Mode, Order, RefusedError
from asbc_stream.link.names import PHASORS, checked_name
from asbc_stream.link.records import new_session
from asbc_stream.link.security.keys import load_peer_key
from asbc_stream.link.sensor_end.uplink import LinkState, Uplink
from asbc_stream.meters.circuits import CircuitSettings
from asbc_stream.meters.settings import PhasorSettings, QualitySettings
from asbc_stream.meters.triggers import TriggerSettings
from asbc_stream.origin import Origin
from asbc_stream.sensor.attendant import Attendant
from asbc_stream.sensor.burst_coder import BurstCoder
from asbc_stream.sensor.coarse import Preference, TimelyCoder, check_preference
from asbc_stream.sensor.core import Core
from asbc_stream.sensor.origin import Labeller
from asbc_stream.sensor.readings import SPOOL_SHARES, Readings
from asbc_stream.sensor.ring import DEFAULT_MAX_BYTES, DEFAULT_SECONDS
from asbc_stream.sensor.spool import Spool
from asbc_stream.sensor.stamper import Stamper, Stamps
from asbc_stream.sensor.status import SensorStatus
from asbc_stream.sensor.tuning import check_coding

log = logging.getLogger("asbc_stream")

DEFAULT_SPOOL_MEGABYTES = 256.0
_CLOSE_SECONDS = 10.0
_Path = str | os.PathLike[str]


class Sensor:
    """One stream to a concentrator, from any DAQ.

        with Sensor("feeder-1", "tcp://127.0.0.1:7700", rate=4800, channels=3, rmse=0.5) as sensor:
            while True:
                sensor.push(daq.read())

    `to` is one endpoint, or several to try in turn. `rate` and `channels` (a count, names or
    Channels) describe plain arrays; Blocks describe themselves. The bound, `latency` and
    `line_frequency` are named as for Encoder. The other arguments are the settings of the same
    names in docs/settings.md; docs/time.md has `time_quality`, `stamps` and `max_lag`.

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
        prefer: Preference = "accuracy",
        spool: _Path | None = None,
        spool_megabytes: float = DEFAULT_SPOOL_MEGABYTES,
        ring_seconds: float = DEFAULT_SECONDS,
        ring_megabytes: float | None = None,
        triggers: TriggerSettings | None = None,
        phasors: PhasorSettings | None = None,
        quality: QualitySettings | None = None,
        circuits: Sequence[CircuitSettings] = (),
        origin: Origin | None = None,
        in_order: bool = False,
        coding: Coding | None = None,
        time_quality: TimeQuality = "unknown",
        stamps: Stamps = "measured",
        max_lag: float | None = None,
        **bound: Any,
    ) -> None:
        try:
            coding = msgspec.structs.replace(coding or Coding(), **bound)
        except TypeError as problem:
            raise SettingsError(f"Sensor: {problem}") from problem
        check_coding(coding)
        if mode not in get_args(Mode):
            raise SettingsError(f"mode must be one of {get_args(Mode)}, not {mode!r}")
        check_preference(prefer, in_order)
        self.name = checked_name(name)
        endpoints, peer_key = endpoint_list(to), load_peer_key(key)
        self._stamper = Stamper(rate, channels, time_quality, stamps)
        self._labeller = Labeller(origin)
        self._in_order = in_order
        self._readings = Readings(name, coding, phasors, quality, circuits)
        spool_bytes = int(spool_megabytes * 1e6 * (1 - self._readings.spool_share))
        self._spool = Spool(None if spool is None else Path(spool), spool_bytes, name)
        self._on_disk = spool is not None
        self._closed = False
        load_kernels()

        session = new_session()
        resumed_ns = self._spool.last_end_ns if mode == "continuous" else None
        orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        hello = Hello(messages.VERSION, name, session, 0, mode, resumed_ns is not None)
        self._uplink = Uplink(
            self._greeting(hello), self._spool, endpoints, peer_key, orders.put, in_order
        )
        self._burst_coder = BurstCoder(session, self._uplink)
        self._core = Core(
            *(session, coding, mode, self._uplink.add, self._burst_coder),
            ring_seconds=ring_seconds,
            ring_bytes=DEFAULT_MAX_BYTES if ring_megabytes is None else int(ring_megabytes * 1e6),
            triggers=triggers,
            resumed_ns=resumed_ns,
            live=TimelyCoder(session, coding, self._uplink) if prefer == "latency" else None,
            max_lag=max_lag,
            measure=self._readings.push,
            circuits=circuits,
        )
        self._attendant = Attendant(
            name, self._core, self._readings, self._spool, self._uplink, orders, in_order
        )

        def derived(ending: str, latency: float) -> Sensor:
            return (Sensor if ending == PHASORS else _QuietSensor)(
                *(f"{name}/{ending}", to),
                key=key,
                spool=None if spool is None else Path(spool, ending),
                spool_megabytes=spool_megabytes * SPOOL_SHARES[ending],
                ring_seconds=0,
                in_order=in_order,
                stamps="exact",
                latency=latency,
            )

        try:
            self._readings.open(derived)
        except BaseException:
            self.close(0)
            raise

    @property
    def coding(self) -> Coding:
        """The bound and the latency now in force."""
        return self._core.live.coding

    @property
    def failed(self) -> bool:
        """Whether it can take no more samples, as it has finished or met a lasting error."""
        return self._attendant.failure is not None or self._attendant.finished.is_set()

    def push(self, samples: np.ndarray | Block, start_ns: int | None = None) -> None:
        """Add samples, shaped (n, channels). The array may be reused afterwards.

        Arrays follow one another in time. They are timed by the host's clock until `start_ns`
        gives a first sample's UTC time. Later stamps correct drift, or mark a gap or a step.
        """
        if self._in_order:
            self.wait_for_room()
        began = time.monotonic()
        with self._attendant.lock:
            if self.failed:
                raise self._attendant.failure or SettingsError("this sensor is closed")
            clock_ns, now = time.time_ns(), time.monotonic()
            block, basis = self._stamper.block(samples, start_ns, clock_ns)
            self._core.push(self._labeller.labelled(block), now, basis, clock_ns)
            self._attendant.pace.pushed(time.monotonic() - began, now, len(block) / block.rate)

    def flush(self, timeout: float | None = None) -> bool:
        """Send what is held, and wait until all is acknowledged. False if `timeout` came first.

        Raises LinkError if the concentrator refuses this sensor.
        """
        for each in self._family:
            with each._attendant.lock:
                each._core.flush(time.monotonic())
                each._readings.flush()
                each._attendant.report_losses()
        return self._wait(lambda _, state: state.delivered, timeout)

    def wait_for_connection(self, timeout: float | None = None) -> bool:
        """Wait until a concentrator has welcomed this sensor. Otherwise like `flush`."""
        return self._wait(lambda _, state: state.connected, timeout)

    def wait_for_room(self, timeout: float | None = None) -> bool:
        """Wait until the spool is at most half full. Otherwise like `flush`."""
        return self._wait(lambda spool, state: state.delivered or not spool.crowded, timeout)

    def keep_order(self) -> None:
        """The source has turned out to be a recording: after an outage, send it in order."""
        for each in self._family:
            each._uplink.keep_order()

    def status(self) -> SensorStatus:
        """The link's figures count the streams of readings too."""
        link, links = self._uplink.state, [each._uplink.state for each in self._family]
        refusal = next((each for each in links if each.refused), link)
        delays, troubles = self._attendant.assess(link)
        return SensorStatus(
            name=self.name,
            mode=self._core.mode,
            endpoint=link.endpoint,
            connected=link.connected,
            delivered=all(each.delivered for each in links),
            refused=refusal.refused,
            trouble=refusal.trouble or "; ".join(troubles.values()),
            backlog=sum(each.backlog for each in links),
            spool_bytes=sum(each._spool.size_bytes for each in self._family),
            samples=self._core.samples,
            raw_bytes=self._core.live.raw_bytes,
            coded_bytes=self._core.live.coded_bytes,
            gaps=self._core.gaps,
            events=self._core.events,
            late_by=max(delays) if troubles else 0.0,
        )

    def finish(self) -> None:
        """There are no more samples: spool what is held, with any event or burst under way."""
        if self._attendant.finished.is_set():
            return
        self._attendant.stop()
        with self._attendant.lock, contextlib.closing(self._burst_coder):
            self._core.finish(time.monotonic())
            self._attendant.report_losses()
            self._readings.finish()

    def close(self, timeout: float | None = _CLOSE_SECONDS, *, failed: bool = False) -> bool:
        """Finish, wait for acknowledgement, and disconnect. Says whether all was delivered.

        A stream that has `failed`, as when an error ends a `with`, is shown as offline, not ended.
        """
        if self._closed:
            return self.status().delivered
        self._closed = True
        failed = failed or self._attendant.failure is not None
        with contextlib.ExitStack() as closing:
            closing.callback(self._spool.close)
            closing.callback(self._uplink.close, failed)
            for stream in self._readings.streams.values():
                closing.callback(stream.close, 0, failed=failed)
            self.finish()
            left = _countdown(timeout)
            for each in self._family:
                each._uplink.wait(lambda state: state.delivered or state.refused, left())
            delivered = self._uplink.state.delivered
        if not delivered:
            fate = "wait in the spool for the next start" if self._on_disk else "may be lost"
            log.warning("%s: some records were not acknowledged, and %s", self.name, fate)
        return delivered and self.status().delivered

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close(failed=any(isinstance(raised, Exception) for raised in _))

    @property
    def _family(self) -> "list[Sensor]":
        return [self, *self._readings.streams.values()]

    def _greeting(self, hello: Hello) -> Hello:
        return hello

    def _wait(self, until: Callable[[Spool, LinkState], bool], timeout: float | None) -> bool:
        left = _countdown(timeout)
        return all(each._wait_alone(partial(until, each._spool), left()) for each in self._family)

    def _wait_alone(self, until: Callable[[LinkState], bool], timeout: float | None) -> bool:
        with self._uplink.lock:
            self._uplink.wait(lambda state: until(state) or state.refused, timeout)
            state = self._uplink.state
            if state.refused and not until(state):
                raise RefusedError(f"{state.endpoint}: {state.trouble}")
            return until(state)


class _QuietSensor(Sensor):
    """For readings so few that the usual heartbeat would outweigh them."""

    def _greeting(self, hello: Hello) -> Hello:
        return msgspec.structs.replace(hello, heartbeat=QUIET_HEARTBEAT_SECONDS)


def _countdown(timeout: float | None) -> Callable[[], float | None]:
    """What is left of one timeout that several waits share."""
    end = time.monotonic() + (timeout or 0.0)
    return lambda: None if timeout is None else max(0.0, end - time.monotonic())
