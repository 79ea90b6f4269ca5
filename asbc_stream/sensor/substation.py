"""Many streams in one process, each on a thread of its own. One that fails is tried again."""

import contextlib
import ctypes
import logging
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from urllib.parse import quote

from msgspec.structs import replace

from asbc_stream.errors import AsbcError, FileError, SettingsError
from asbc_stream.operations import open_files
from asbc_stream.operations.stopping import Stop, stop_on_signal
from asbc_stream.sensor import process
from asbc_stream.sensor.chunk import SUFFIX
from asbc_stream.sensor.readings import SPOOL_SHARES
from asbc_stream.sensor.ring import DEFAULT_SECONDS
from asbc_stream.sensor.sensor import DEFAULT_SPOOL_MEGABYTES, Sensor
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sensor.spool import Spool
from asbc_stream.sensor.status import SensorStatus
from asbc_stream.sources import LONGEST_TICK, Source, StdinSettings
from asbc_stream.sources.stdin import StdinSource

log = logging.getLogger("asbc_stream")

SHARED_RING_MEGABYTES = 40.0  # among the streams that do not size their own ring
_TICK_SHARE = 0.05  # of the latency: dozens of sources that woke each 20 ms would fill a core
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
_POLL_SECONDS = 0.1
_M_ARENA_MAX = -8  # from glibc's malloc.h


def run(listed: Sequence[SensorSettings]) -> None:
    """Until every source has ended and all is acknowledged, or until a signal."""
    open_files.raise_limit()  # each stream, and each stream of readings, holds a dozen
    _share_one_heap()
    with stop_on_signal() as stop, contextlib.ExitStack() as closing:
        members = [_Member(settings, stop) for settings in arranged(listed)]
        _warn_of_stranded(listed, [member.settings for member in members])
        _serve(members, closing)
        process.load_kernels_leanly()
        for member in members:
            member.thread.start()
        for member in members:
            while member.thread.is_alive():
                member.thread.join(_POLL_SECONDS)  # a signal's handler runs only between these
    for member in members:
        if member.abandoned:
            raise AsbcError(f"{member.settings.name}: {member.status().trouble}")


def _share_one_heap() -> None:
    """glibc would give threads heaps of their own, and each would keep all it had ever needed."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)


def arranged(listed: Sequence[SensorSettings]) -> list[SensorSettings]:
    """Checked against one another, with what they would share divided among them."""
    name, count = Counter(each.name for each in listed).most_common(1)[0]
    if count > 1:
        raise SettingsError(f"{count} settings files name their stream {name!r}")
    if sum(isinstance(each.source, StdinSettings) for each in listed) > 1:
        raise SettingsError("only one stream of a process can read standard input")
    spools = Counter(Path(each.spool).resolve() for each in listed if each.spool)
    unsized = [e for e in listed if (e.ring_seconds, e.ring_megabytes) == (DEFAULT_SECONDS, None)]
    in_memory = [
        e for e in listed if (e.spool, e.spool_megabytes) == (None, DEFAULT_SPOOL_MEGABYTES)
    ]
    shared = []
    for each in listed:
        shares: dict[str, object] = {}
        if each in unsized:
            shares["ring_megabytes"] = SHARED_RING_MEGABYTES / len(unsized)
        if each in in_memory:
            shares["spool_megabytes"] = DEFAULT_SPOOL_MEGABYTES / len(in_memory)
        if each.spool:
            spool = Path(each.spool)
            shares["spool"] = str(_own_spool(spool, each.name, spools[spool.resolve()] > 1))
        shared.append(replace(each, **shares))
    return shared


def _own_spool(spool: Path, name: str, is_shared: bool) -> Path:
    """A stream keeps the folder that it had when its fellows go, or its backlog would be left."""
    own = spool / quote(name, safe="").replace(".", "%2E")
    return own if is_shared or (own.is_dir() and name not in SPOOL_SHARES) else spool


def _warn_of_stranded(given: Sequence[SensorSettings], used: Sequence[SensorSettings]) -> None:
    """A sensor that ran alone kept its records in the folder that now has one for each stream."""
    named, taken = ({Path(e.spool) for e in listed if e.spool} for listed in (given, used))
    for folder in named - taken:
        if not any(folder.glob(f"*{SUFFIX}")):
            continue
        # A sensor that still has it locked will send them itself.
        with contextlib.suppress(FileError), contextlib.closing(Spool(folder, sys.maxsize)) as left:
            if left.spans():
                log.warning("%s holds a lone sensor's records: run it alone to send them", folder)


class _NoSource(Source):
    """In the place of one that has yet to open."""

    def __iter__(self) -> Iterator[None]:
        return iter(())


class _Member:
    """Its Sensor runs whether or not its source does.

    So the spool is still delivered, and the concentrator reports a stream that has stalled.
    """

    def __init__(self, settings: SensorSettings, stop: Stop) -> None:
        self.settings, self._stop = settings, stop
        self.abandoned = False
        self._sensor: Sensor | None = None
        self._source: Source = _NoSource(LONGEST_TICK)
        self._failure = "starting"
        self.thread = threading.Thread(target=self._run, name=settings.name, daemon=True)

    def status(self) -> SensorStatus:
        sensor, trouble = self._sensor, self._failure or self._source.trouble
        if sensor:
            with contextlib.suppress(Exception):  # its own thread reports that; others must answer
                return process.status_of(sensor, trouble)
        name, mode = self.settings.name, self.settings.mode
        return SensorStatus(name, mode, "", False, False, False, trouble, 0, 0, 0, 0, 0, 0, 0)

    def _run(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stop.requested:
            began = time.monotonic()
            try:
                self._stream()
                break
            except Exception as problem:
                self._note(problem)
            if self.abandoned:
                break
            pause = _FIRST_PAUSE if time.monotonic() - began > _LONGEST_PAUSE else pause
            resume_at, pause = time.monotonic() + pause, min(2 * pause, _LONGEST_PAUSE)
            while time.monotonic() < resume_at and not self._stop.requested:
                time.sleep(_POLL_SECONDS)
        if self._sensor:
            self._sensor.close(process.STOP_SECONDS, failed=self.abandoned)

    def _stream(self) -> None:
        tick = max(LONGEST_TICK, min(_TICK_SHARE * self.settings.coding.latency, _POLL_SECONDS))
        try:
            source = process.checked_source(self.settings, tick)
        except Exception:
            self._sensor_for(self._source)
            raise
        with source:
            sensor, self._failure = self._sensor_for(source), ""
            process.stream(self.settings, source, sensor, self._stop)

    def _sensor_for(self, source: Source) -> Sensor:
        """The one that it has, unless that has failed, or takes stamps for what they are not."""
        if self._sensor and (self._sensor.failed or source.counted != self._source.counted):
            sensor, self._sensor = self._sensor, None
            sensor.close(process.STOP_SECONDS)
        self._sensor = self._sensor or process.open_sensor(self.settings, source)
        self._source = source
        return self._sensor

    def _note(self, problem: Exception) -> None:
        self._failure = str(problem) or repr(problem)
        # A pipe that was read from cannot be taken up again: its rows and its count are lost.
        self.abandoned = isinstance(self._source, StdinSource)
        unforeseen = not isinstance(problem, AsbcError | OSError)
        plan = "giving up" if self.abandoned else "trying again"
        log.error("%s: %s; %s", self.settings.name, self._failure, plan, exc_info=unforeseen)


def _serve(members: list[_Member], closing: contextlib.ExitStack) -> None:
    """Streams that have the same `http` share one port."""
    ports: dict[str | None, list[_Member]] = defaultdict(list)
    for member in members:
        ports[member.settings.http].append(member)
    for sharing in ports.values():
        if access := sharing[0].settings.http_access():
            if len({(each.settings.http_token, each.settings.http_hosts) for each in sharing}) > 1:
                raise SettingsError("streams that share an http port need the same token and hosts")
            from asbc_stream.sensor import monitor

            closing.enter_context(monitor.serve(access, partial(_statuses, sharing)))


def _statuses(members: list[_Member]) -> list[SensorStatus]:
    return [member.status() for member in members]
