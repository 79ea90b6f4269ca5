"""The volts, hertz and watts in the fleet's table, made only for the rows that a page shows."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import msgspec
import numpy as np

from asbc_stream.block import Block
from asbc_stream.errors import AsbcError
from asbc_stream.link.names import PHASORS, QUALITY
from asbc_stream.meters.instant import readings_at
from asbc_stream.meters.reported import reported_at
from asbc_stream.meters.roles import has_unit
from asbc_stream.timebase import NS_PER_SECOND
from asbc_stream.web.runs import as_one, runs
from asbc_stream.web.site import Site, Stored
from asbc_stream.web.workers import Workers

_CYCLES = 10
_READ_NS = 300_000_000
# Decoding starts at a key frame and stops after this long, so a costly stream's are a little old.
_DECODING_SECONDS = 0.008
# A glance is reused for this many times its cost: a screenful takes a twentieth of a processor.
_REUSE, _REUSE_SECONDS = 800, (2.0, 30.0)


class Glance(msgspec.Struct, frozen=True):
    """`volts` is the mean RMS of the first set of voltages. What is not known is NaN."""

    volts: float = math.nan
    hertz: float = math.nan
    watts: float = math.nan


class _Window(NamedTuple):
    sensor: str
    stream: str
    start_ns: int
    end_ns: int


class Glances:
    def __init__(self, concentrator: Site, workers: Workers) -> None:
        self._concentrator, self._workers = concentrator, workers
        self._kept: dict[str, tuple[float, Glance]] = {}  # and until when
        self._turn, self._thread = asyncio.Lock(), ThreadPoolExecutor(1, "asbc-fleet")

    async def of(self, sensors: Sequence[str]) -> dict[str, Glance]:
        """Of those that are streaming."""
        async with self._turn:
            now = time.monotonic()
            self._kept = {name: kept for name, kept in self._kept.items() if kept[0] > now}
            due = [
                each for name in sensors if name not in self._kept and (each := self._source(name))
            ]
            elsewhere = []
            for source in due:
                found, cost = await asyncio.get_running_loop().run_in_executor(
                    self._thread, _timed_glance, self._concentrator.recent(source.stream)
                )
                if found is None:
                    elsewhere.append(source)
                self._keep(source.sensor, found or Glance(), cost)
            # A cluster's concentrator holds only the frames of streams that are being watched.
            if elsewhere and (stored := self._concentrator.stored()):
                for sensor, found, cost in await self._workers.run(_read, stored, elsewhere):
                    self._keep(sensor, found or Glance(), cost)
            return {name: self._kept[name][1] for name in sensors if name in self._kept}

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _source(self, sensor: str) -> _Window | None:
        """The cheapest stream that tells."""
        for name in (f"{sensor}/{QUALITY}", sensor, f"{sensor}/{PHASORS}"):
            status = self._concentrator.stream_status(name)
            if status and status.state in ("live", "late") and status.end_ns and status.rate:
                reach_ns = max(_READ_NS, round(1.5 * NS_PER_SECOND / status.rate))
                return _Window(sensor, name, status.end_ns - reach_ns, status.end_ns)
        return None

    def _keep(self, sensor: str, found: Glance, cost: float) -> None:
        least, most = _REUSE_SECONDS
        self._kept[sensor] = time.monotonic() + min(max(_REUSE * cost, least), most), found


def glance(block: Block) -> Glance:
    """At the end of a waveform, of phasors, or of a quality stream."""
    with np.errstate(all="ignore"):
        waveform = readings_at(block, block.end_ns, _CYCLES) or readings_at(block, block.end_ns)
        instant = waveform or reported_at(block, len(block) - 1)
    found, values = instant.circuits, block.samples[-1]
    lone = [at for at, role in enumerate(found.roles) if role.quantity == "V"][:1]
    columns = found.voltages[0].present if found.voltages else lone
    if not all(has_unit(block.channels[column]) for column in columns) or not columns:
        return Glance(hertz=instant.frequency_hz)
    levels = instant.rms if waveform else np.abs(values)
    volts = np.mean([levels[column] * found.roles[column].to_si for column in columns])
    stated = [at for at, each in enumerate(block.channels) if (each.name, each.unit) == ("P", "W")]
    watts = values[stated[0]].real if stated else instant.power.get("", [math.nan])[0]
    return Glance(float(volts), instant.frequency_hz, float(watts))


def _timed_glance(blocks: Iterable[Block]) -> tuple[Glance | None, float]:
    began = time.thread_time()
    latest: deque[Block] = deque()
    with suppress(AsbcError):  # the concentrator reports damage when it decodes
        for block in filter(len, blocks):
            latest.append(block)
            while len(latest) > 1 and block.end_ns - latest[1].start_ns >= _READ_NS:
                latest.popleft()
            enough = block.end_ns - latest[0].start_ns >= _READ_NS
            if enough and time.thread_time() - began > _DECODING_SECONDS:
                break
    found = glance(as_one([*runs(latest)][-1])) if latest else None
    return found, time.thread_time() - began


def _read(stored: Stored, sources: list[_Window]) -> list[tuple[str, Glance | None, float]]:
    results = []
    for sensor, stream, start_ns, end_ns in sources:
        began, found = time.process_time(), None
        with suppress(AsbcError):
            found, _ = _timed_glance(stored.read(stream, start_ns, end_ns))
        results.append((sensor, found, time.process_time() - began))
    return results
