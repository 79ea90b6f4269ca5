"""`asbc sensor` and `asbc replay`: a source feeding a Sensor until it ends or a signal comes."""

import contextlib
import sys
import time
from collections.abc import Callable

from msgspec.structs import replace

from asbc_stream.codec import Encoder, detect_line_frequency, load_kernels
from asbc_stream.coding import Coding
from asbc_stream.errors import LinkError
from asbc_stream.operations.stopping import Stop, stop_on_signal
from asbc_stream.sensor.sensor import Sensor, SensorStatus
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sources import ReplaySettings, Source, open_source

_POLL_SECONDS = 0.1
_AHEAD_FACTOR, _AHEAD_SECONDS = 1.1, 10.0  # more than any sampling clock's error, or buffer
_STOP_SECONDS = 3.0  # for the last acknowledgement after a signal; well inside a supervisor's wait


def run(settings: SensorSettings, attended: bool = False) -> SensorStatus:
    """Stream until the source ends and all is acknowledged, or until a signal.

    A sensor in the field outlasts a refusal, since someone may yet allow its key. An `attended`
    one raises it; and unless it has a spool on disk, it does not start until it is connected.
    """
    coding = settings.coding
    if isinstance(settings.source, ReplaySettings):
        coding = _checked_against(settings.source, coding)
    # Faster than the clock, there is no "live" to put first, and every reason to wait.
    in_order = getattr(settings.source, "speed", 1) > 1
    with stop_on_signal() as stop, open_source(settings.source, coding.latency) as source:
        _load_kernels_leanly()
        sensor = Sensor(
            settings.name,
            settings.to,
            key=settings.key,
            mode=settings.mode,
            spool=settings.spool,
            spool_megabytes=settings.spool_megabytes,
            ring_seconds=settings.ring_seconds,
            triggers=settings.triggers,
            in_order=in_order,
            coding=coding,
        )
        with contextlib.ExitStack() as closing:
            closing.callback(sensor.close, _STOP_SECONDS)
            if access := settings.http_access():
                from asbc_stream.sensor import monitor

                closing.enter_context(monitor.serve(access, sensor.status))
            if attended and settings.spool is None:
                _wait(sensor.wait_for_connection, stop, attended)
            _feed(source, sensor, stop, attended, in_order)
            sensor.finish()
            _wait(sensor.flush, stop, attended)
    return sensor.status()


def _load_kernels_leanly() -> None:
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
            sensor.push(block)
            seconds += len(block) / block.rate
        if stop.requested:
            return


def _wait(until: Callable[[float], bool], stop: Stop, attended: bool) -> None:
    while not stop.requested:
        try:
            if until(_POLL_SECONDS):
                return
        except LinkError:
            if attended:
                raise
            time.sleep(_POLL_SECONDS)


def _checked_against(recording: ReplaySettings, coding: Coding) -> Coding:
    """A recording can be looked at first: its line frequency from more than a few cycles."""
    unpaced = replace(recording, speed=float("inf"), loop=False)
    with open_source(unpaced) as source:
        first = next(block for block in source if block is not None)
    if coding.line_frequency is None and first.line_frequency is None:
        coding = replace(coding, line_frequency=detect_line_frequency(first.samples, first.rate))
    Encoder.for_block(first, coding)
    return coding
