"""A sensor's meters, and the streams that carry their readings. It is handed the time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from asbc_stream.block import Block
from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.link.names import PHASORS, QUALITY, TEN_MINUTES, checked_name
from asbc_stream.meters.circuits import CircuitSettings
from asbc_stream.meters.flicker import PST_SECONDS
from asbc_stream.meters.phasors import PhasorMeter
from asbc_stream.meters.quality import QualityMeter
from asbc_stream.meters.selections import headline, within_limit
from asbc_stream.meters.settings import PhasorSettings, QualitySettings
from asbc_stream.timebase import duration_ns

if TYPE_CHECKING:
    from asbc_stream.sensor.sensor import Sensor

SPOOL_SHARES = {PHASORS: 0.3, QUALITY: 0.05, TEN_MINUTES: 0.05}
# NumPy's cost is in its calls, so small blocks are joined first, for this share of the latency.
_GATHERING = 0.2
_MOST_GATHERED_SECONDS = 0.25


class Readings:
    """Each derived stream is a Sensor of its own, with its own spool and connection."""

    def __init__(
        self,
        name: str,
        coding: Coding,
        phasors: PhasorSettings | None,
        quality: QualitySettings | None,
        circuits: Sequence[CircuitSettings],
    ) -> None:
        for given, kind in ((phasors, PhasorSettings), (quality, QualitySettings)):
            if not isinstance(given, kind | None):
                raise SettingsError(f"a {kind.__name__} is needed, not {given!r}")
        self.streams: dict[str, Sensor] = {}
        self.deadline = math.inf
        self._latencies: dict[str, float] = {}
        self._first: Block | None = None  # of those whose samples are held
        self._held: list[np.ndarray] = []
        self._held_rows = 0
        self._phasors = self._quality = None
        line = coding.line_frequency
        if phasors:
            self._phasors = PhasorMeter(
                phasors.performance, phasors.per_second, line_frequency=line, circuits=circuits
            )
            self._latencies[PHASORS] = (1 - _GATHERING) * (phasors.latency or coding.latency)
        if quality:
            if quality.seconds == PST_SECONDS:
                raise SettingsError("quality.seconds is for the quick readings: give under 600")
            lengths, lamp = (quality.seconds, PST_SECONDS), quality.lamp
            self._quality = QualityMeter(
                quality.nominal, lengths, lamp=lamp, line_frequency=line, circuits=circuits
            )
            self._latencies |= {QUALITY: quality.latency, TEN_MINUTES: MAX_LATENCY_SECONDS}
        for ending in self._latencies:
            checked_name(f"{name}/{ending}")
        self.spool_share = sum(SPOOL_SHARES[ending] for ending in self._latencies)

    def open(self, stream: Callable[[str, float], "Sensor"]) -> None:
        """`stream` is given the ending of a stream's name, and its latency."""
        for ending, latency in self._latencies.items():
            self.streams[ending] = stream(ending, latency)

    def push(self, block: Block, now: float) -> None:
        if not (self.streams and len(block)):
            return
        if self._first is not None and not self._joins(self._first, block):
            self.flush()
        if self._first is None:
            self._first = block
        self._held.append(block.samples.copy())
        self._held_rows += len(block)
        seconds = _MOST_GATHERED_SECONDS
        if pmu := self.streams.get(PHASORS):
            seconds = min(seconds, pmu.coding.latency * _GATHERING / (1 - _GATHERING))
        self.deadline = min(self.deadline, now + seconds)
        if self._held_rows + len(block) > seconds * block.rate:
            self.flush()

    def tick(self, now: float) -> None:
        if now >= self.deadline:
            self.flush()

    def flush(self) -> None:
        """Measure the samples that are held."""
        first, held = self._first, self._held
        self._first, self._held, self._held_rows, self.deadline = None, [], 0, math.inf
        if first is not None:
            block = replace(first, samples=np.concatenate(held))
            self._send(lambda meter: meter.push(block))

    def finish(self) -> None:
        self.flush()
        self._send(lambda meter: meter.flush())
        for stream in self.streams.values():
            stream.finish()

    def _joins(self, first: Block, block: Block) -> bool:
        due_ns = first.start_ns + duration_ns(self._held_rows, first.rate)
        return (
            abs(block.start_ns - due_ns) <= 2
            and (block.rate, block.line_frequency) == (first.rate, first.line_frequency)
            and (block.channels, block.time_quality) == (first.channels, first.time_quality)
        )

    def _send(self, read: Callable[[PhasorMeter | QualityMeter], list[Block]]) -> None:
        for block in read(self._phasors) if self._phasors else ():
            self.streams[PHASORS].push(block)
        for block in read(self._quality) if self._quality else ():
            if block.rate == 1 / PST_SECONDS:
                self.streams[TEN_MINUTES].push(within_limit(block))
            else:
                self.streams[QUALITY].push(within_limit(headline(block)))
