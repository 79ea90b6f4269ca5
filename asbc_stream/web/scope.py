"""A live stream as the page shows it: its latest samples, its trends and its subbands. No I/O."""

import itertools
import time
from collections import deque
from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.meters.triggers.levels import PhasorLevels, Readings, WaveformLevels
from asbc_stream.timebase import NS_PER_SECOND, duration_ns
from asbc_stream.web.channels import chosen
from asbc_stream.web.runs import goes_on
from asbc_stream.web.traces import NS_PER_MS, Envelope, short, values_of

_HELD_SECONDS = 20  # the longest view, and a frame that is still being played out
HELD_BYTES = 64 << 20
_TREND_SECONDS = 0.1
_HISTORY = 4000  # rows of trend and of subbands: over a minute at the least latency
_CYCLES_SHOWN, _PHASOR_SECONDS_SHOWN = 5, 10
_METER_VALUES = 1 << 16
_SINUSOIDAL = 0.5  # with less of the power in its fundamental, a channel shows no frequency

# Rows are numbered across scopes and restarts, so that a page's cursor never skips new ones.
_numbers = itertools.count(time.time_ns() // 1000)


class Scope:
    def __init__(self, columns: tuple[int, ...]) -> None:
        self._asked = columns
        self._blocks: deque[Block] = deque()
        self._bytes, self._seconds = 0, 0.0
        self._came = 0.0
        self._trend: deque[dict[str, Any]] = deque(maxlen=_HISTORY)
        self._subbands: deque[dict[str, Any]] = deque(maxlen=_HISTORY)

    def add(self, block: Block, came: float) -> None:
        """Take a block that came at that time of a monotonic clock."""
        last = self._blocks[-1] if self._blocks else None
        if last is None or not goes_on(last, block):
            if last and (last.channels != block.channels or block.start_ns < last.start_ns):
                for rows in (self._blocks, self._trend, self._subbands):
                    rows.clear()
                self._bytes, self._seconds = 0, 0.0
            self._columns = chosen(block.channels, self._asked)
            self._trender = _Trender(block, self._columns)
        self._blocks.append(block)
        self._came = came
        self._weigh(block, +1)
        while len(self._blocks) > 1 and (self._bytes > HELD_BYTES or self._seconds > _HELD_SECONDS):
            self._weigh(self._blocks.popleft(), -1)
        self._trend.extend(self._trender.push(block))
        if block.subbands and self._trender.waveform:
            self._subbands.append(
                {
                    "number": next(_numbers),
                    "from": block.start_ns / NS_PER_MS,
                    "to": block.end_ns / NS_PER_MS,
                    "active": [list(map(int, block.subbands[column])) for column in self._columns],
                    "interharmonic": [bool(block.interharmonic[c]) for c in self._columns],
                }
            )

    def picture(self, seconds: float, points: int, after: int, now: float) -> dict[str, Any]:
        """The last `seconds` (0 to suit the stream), and the rows numbered above `after`."""
        if not self._blocks:
            return {"traces": []}
        newest = self._blocks[-1]
        line = newest.line_frequency if self._trender.waveform else None
        seconds = seconds or (_CYCLES_SHOWN / line if line else _PHASOR_SECONDS_SHOWN)
        span_ns = max(round(seconds * NS_PER_SECOND), duration_ns(4, newest.rate))
        # A frame comes all at once; playing it out until the next makes the picture move evenly.
        end_ns = min(newest.start_ns + round((now - self._came) * NS_PER_SECOND), newest.end_ns)
        end_ns = max(end_ns, min(self._blocks[0].start_ns + 2 * span_ns, newest.end_ns))
        start_ns = end_ns - span_ns
        if line:
            start_ns = self._rising_before(start_ns, round(NS_PER_SECOND / line))
        if not self._within(start_ns, end_ns):
            start_ns = newest.end_ns - span_ns
        envelope = Envelope(start_ns, start_ns + span_ns, tuple(self._columns), points)
        for block in self._within(start_ns, start_ns + span_ns):
            envelope.add(block)
        return envelope.picture() | {
            "waveform": bool(line),
            "now_ms": end_ns / NS_PER_MS,
            "cursor": next(_numbers),
            "trend": _newer(self._trend, after),
            "subbands": _newer(self._subbands, after),
        }

    def _weigh(self, block: Block, sign: int) -> None:
        self._bytes += sign * block.samples.nbytes
        self._seconds += sign * len(block) / block.rate

    def _within(self, start_ns: int, end_ns: int) -> list[Block]:
        recent = itertools.takewhile(lambda block: block.end_ns > start_ns, reversed(self._blocks))
        return [block for block in recent if block.start_ns < end_ns][::-1]

    def _rising_before(self, time_ns: int, cycle_ns: int) -> int:
        """When the first channel last rose through zero, which holds the picture still."""
        start_ns, phasor = time_ns - cycle_ns, 0j
        for whole in self._within(start_ns, time_ns):
            block = whole.between(start_ns, time_ns)
            turns = (block.times_ns() - start_ns) / cycle_ns
            # Not a dot product: BLAS would keep its threads spinning after each.
            phasor += np.sum(values_of(block, self._columns[0]) * np.exp(-2j * np.pi * turns))
        if not phasor or not np.isfinite(phasor):
            return time_ns
        return start_ns + round((-0.25 - np.angle(phasor) / (2 * np.pi)) % 1 * cycle_ns)


class _Trender:
    """One gap-free run to rows of level, angle and frequency, ten a second."""

    def __init__(self, first: Block, columns: list[int]) -> None:
        self._first, self._columns = first, columns
        line = first.line_frequency or 0
        self.waveform = first.samples.dtype.kind != "c" and 0 < 4 * line <= first.rate
        self._meter = (
            WaveformLevels(first.rate, line, len(columns))
            if self.waveform
            else PhasorLevels(first.rate)
        )
        # A PMU's own frequency goes through the meter as one more column.
        stated = [at for at, channel in enumerate(first.channels) if channel.kind == "frequency"]
        self._stated = [] if self.waveform else stated[:1]
        self._steps = max(1, round(_TREND_SECONDS / self._meter.step_seconds))
        self._waiting: Readings | None = None
        self._angle = np.nan
        self._broken = True
        # Rows are put in time by the latest block, since a drifting clock changes the rate.
        self._latest, self._latest_row, self._rows_seen = first, 0, 0

    def push(self, block: Block) -> list[dict[str, Any]]:
        self._latest, self._latest_row = block, self._rows_seen
        self._rows_seen += len(block)
        rows, size = [], _METER_VALUES // len(self._columns)
        for start in range(0, len(block), size):
            part = block.samples[start : start + size, self._columns + self._stated]
            if readings := self._meter.push(part.astype(np.result_type(part, np.float64))):
                rows += self._rows(readings)
        return rows

    def _rows(self, readings: Readings) -> list[dict[str, Any]]:
        if self._waiting:
            readings = Readings(*map(np.concatenate, zip(self._waiting, readings, strict=True)))
        whole = len(readings.rows) // self._steps * self._steps
        self._waiting = Readings(*(field[whole:] for field in readings))
        starts = range(0, whole, self._steps)
        return [self._row(Readings(*(f[at : at + self._steps] for f in readings))) for at in starts]

    def _row(self, readings: Readings) -> dict[str, Any]:
        shown = len(self._columns)
        signed = readings.level * np.cos(readings.angle)
        kinds = [self._first.channels[column].kind for column in self._columns]
        phasors = np.array([self.waveform or kind == "phasor" for kind in kinds])
        level = np.where(phasors, readings.level[:, :shown], signed[:, :shown])
        turns = np.diff(readings.angle[:, 0], prepend=self._angle)
        self._angle = readings.angle[-1, 0]
        hertz = np.median(np.angle(np.exp(1j * turns))) / (2 * np.pi * self._meter.step_seconds)
        if self._stated:
            hertz = signed[:, -1].mean()
        elif self.waveform and readings.purity[:, 0].min() > _SINUSOIDAL:
            hertz = (hertz + self._first.line_frequency) * self._latest.rate / self._first.rate
        else:
            hertz = np.nan
        broken, self._broken = self._broken, False
        after = readings.rows[0] - self._latest_row
        time_ns = self._latest.start_ns + after * NS_PER_SECOND / self._latest.rate
        return {
            "number": next(_numbers),
            "time": float(time_ns / NS_PER_MS),
            "after_gap": broken,
            "low": short(level.min(axis=0)),
            "high": short(level.max(axis=0)),
            "angle": short(np.where(phasors, np.degrees(readings.angle[-1, :shown]), np.nan)),
            "hertz": round(float(hertz), 5),
        }


def _newer(rows: deque[dict[str, Any]], after: int) -> list[dict[str, Any]]:
    return list(itertools.takewhile(lambda row: row["number"] > after, reversed(rows)))[::-1]
