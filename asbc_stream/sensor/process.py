"""`asbc sensor` and `asbc replay`: a source feeding a Sensor until it ends or a signal comes."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable

from msgspec.structs import replace

from asbc_stream.codec import Encoder, load_kernels
from asbc_stream.coding import Coding
from asbc_stream.errors import LinkError
from asbc_stream.operations.stopping import Stop, stop_on_signal
from asbc_stream.sensor.adviser import Adviser
from asbc_stream.sensor.sensor import Sensor
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sensor.status import SensorStatus
from asbc_stream.sources import LONGEST_TICK, ReplaySettings, Source, open_source

_POLL_SECONDS = 0.1
_AHEAD_FACTOR, _AHEAD_SECONDS = 1.1, 10.0  # more than any sampling clock's error, or buffer
# Each stream that is in mid-frame holds megabytes of working space, and only one can run anyway.
_TURNS = threading.Semaphore(2)
STOP_SECONDS = 3.0  # for the last acknowledgement after a signal; well inside a supervisor's wait


def run(settings: SensorSettings, attended: bool = False) -> SensorStatus:
    """Stream until the source ends and all is acknowledged, or until a signal.

    A sensor in the field outlasts a refusal, since someone may yet allow its key. An `attended`
    one raises it; and unless it has a spool on disk, it does not start until it is connected.
    """
    with stop_on_signal() as stop, checked_source(settings) as source:
        load_kernels_leanly()
        sensor = open_sensor(settings, source)
        with contextlib.ExitStack() as closing:

            @closing.push
            def close(_type: object, problem: BaseException | None, _trace: object) -> None:
                sensor.close(STOP_SECONDS, failed=isinstance(problem, Exception))

            if access := settings.http_access():
                from asbc_stream.sensor import monitor

                closing.enter_context(
                    monitor.serve(access, lambda: status_of(sensor, source.trouble))
                )
            if attended and settings.spool is None:
                _wait(sensor.wait_for_connection, stop, attended)
            stream(settings, source, sensor, stop, attended)
    return sensor.status()


def checked_source(settings: SensorSettings, longest_tick: float = LONGEST_TICK) -> Source:
    if isinstance(settings.source, ReplaySettings):
        _check_against(settings.source, settings.coding)
    return open_source(settings.source, settings.coding.latency, longest_tick)


def open_sensor(settings: SensorSettings, source: Source) -> Sensor:
    return Sensor(
        settings.name,
        settings.to,
        key=settings.key,
        mode=settings.mode,
        prefer=settings.prefer,
        spool=settings.spool,
        spool_megabytes=settings.spool_megabytes,
        ring_seconds=settings.ring_seconds,
        ring_megabytes=settings.ring_megabytes,
        triggers=settings.triggers,
        phasors=settings.phasors,
        quality=settings.quality,
        circuits=settings.circuits,
        origin=settings.origin.origin() if settings.origin else None,
        in_order=_in_order(settings),
        coding=settings.coding,
        stamps="counted" if source.counted else "exact",
        max_lag=getattr(settings.source, "max_lag", None),
    )


def stream(
    settings: SensorSettings, source: Source, sensor: Sensor, stop: Stop, attended: bool = False
) -> None:
    """Until the source has ended and all is acknowledged, or until a signal."""
    _feed(source, sensor, stop, attended, _in_order(settings))
    sensor.finish()
    _wait(sensor.flush, stop, attended)


def status_of(sensor: Sensor, source_trouble: str) -> SensorStatus:
    status = sensor.status()
    return replace(status, trouble="; ".join(filter(None, (source_trouble, status.trouble))))


def _in_order(settings: SensorSettings) -> bool:
    """Faster than the clock, there is no "live" to put first, and every reason to wait."""
    return bool(getattr(settings.source, "speed", 1) > 1)


def load_kernels_leanly() -> None:
    """Numba imports SciPy's linear algebra just to see if it is there, which costs megabytes.

    Hiding a module is for a process of our own; a library must not do it to its user's threads.
    """
    modules: dict[str, object] = vars(sys)["modules"]
    hidden = modules.setdefault("scipy.linalg", None) is None
    try:
        load_kernels()
    finally:
        if hidden:
            del modules["scipy.linalg"]


def _feed(source: Source, sensor: Sensor, stop: Stop, attended: bool, in_order: bool) -> None:
    began, seconds, ahead = time.monotonic(), 0.0, in_order
    adviser = Adviser(sensor.name, sensor.coding)
    for block in source:
        # A file piped to standard input is known only by its pace. It can wait; a device cannot.
        if not ahead and seconds > _AHEAD_FACTOR * (time.monotonic() - began) + _AHEAD_SECONDS:
            ahead = True
            sensor.keep_order()
        if ahead:
            _wait(sensor.wait_for_room, stop, attended)
        if attended and (status := sensor.status()).refused:
            raise LinkError(f"{status.endpoint}: {status.trouble}")
        if block is not None and not (in_order and stop.requested):
            with contextlib.nullcontext() if in_order else _TURNS:  # one in order may wait
                sensor.push(block)
            adviser.push(block)
            seconds += len(block) / block.rate
        if stop.requested:
            break
    adviser.finish()


def _wait(until: Callable[[float], bool], stop: Stop, attended: bool) -> None:
    while not stop.requested:
        try:
            if until(_POLL_SECONDS):
                return
        except LinkError:
            if attended:
                raise
            time.sleep(_POLL_SECONDS)


def _check_against(recording: ReplaySettings, coding: Coding) -> None:
    """A recording can be looked at first, so a coding that cannot work is refused at once."""
    unpaced = replace(recording, speed=float("inf"), loop=False)
    with open_source(unpaced) as source:
        first = next(block for block in source if block is not None)
    Encoder.for_block(first, coding)
