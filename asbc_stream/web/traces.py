"""Samples to something a page can draw: the lowest and highest value in each column of pixels."""

from typing import Any

import numpy as np

from asbc_stream.block import Block
from asbc_stream.web.channels import chosen, described
from asbc_stream.web.runs import same_channels

MAX_TRACES = 12
NS_PER_MS = 1e6
_DIGITS = 7


def values_of(block: Block, column: int) -> np.ndarray:
    """A channel as real numbers: for a phasor, its magnitude."""
    samples = block.samples[:, column]
    return np.abs(samples) if block.channels[column].kind == "phasor" else samples.real


def short(values: np.ndarray) -> list[Any]:
    """A list for JSON, with no more digits than a plot can show. NaN becomes null there."""
    finite = np.abs(values[np.isfinite(values)])
    largest = finite.max() if finite.size else 0
    if not 1e-15 < largest < 1e15:
        return values.tolist()
    return np.round(values, _DIGITS - 1 - int(np.log10(largest))).tolist()


class Envelope:
    """Takes the blocks of a range in order, in constant memory. Each point is a time, and for
    each channel the extremes from then until the next; a point of NaN breaks the line at a gap.
    """

    def __init__(self, start_ns: int, end_ns: int, columns: tuple[int, ...], points: int) -> None:
        self._start_ns, self._end_ns = start_ns, end_ns
        self._asked, self._step_ns = columns, (end_ns - start_ns) / points
        self._last: Block | None = None
        self._columns: list[int] = []
        self._points: dict[float, np.ndarray] = {}  # time in ms from the start: (2, channels)

    def add(self, block: Block) -> None:
        block = block.between(self._start_ns, self._end_ns)
        if not len(block):
            return
        last, self._last = self._last, block
        offset_ns, period_ns = block.start_ns - self._start_ns, 1e9 / block.rate
        if last is None or not same_channels(last, block):
            self._columns, self._points = chosen(block.channels, self._asked), {}
        elif block.start_ns - last.end_ns > period_ns / 2:
            gap_ms = (
                ((last.end_ns - self._start_ns) // self._step_ns + 0.5) * self._step_ns / NS_PER_MS
            )
            self._points[gap_ms] = np.full((2, len(self._columns)), np.nan)
        if period_ns >= self._step_ns:
            rows = np.arange(len(block))
            times_ns = offset_ns + rows * period_ns
        else:
            last_ns = offset_ns + (len(block) - 1) * period_ns
            times_ns = self._step_ns * np.arange(
                offset_ns // self._step_ns, last_ns // self._step_ns + 1
            )
            rows = np.ceil((times_ns - offset_ns) / period_ns).clip(0, len(block) - 1).astype(int)
        series = [values_of(block, column) for column in self._columns]
        extremes = [[extreme.reduceat(v, rows) for v in series] for extreme in (np.fmin, np.fmax)]
        fresh = np.array(extremes, float).transpose(2, 0, 1)
        times = (times_ns / NS_PER_MS).tolist()
        if (shared := self._points.get(times[0])) is not None:
            fresh[0] = np.fmin(fresh[0, 0], shared[0]), np.fmax(fresh[0, 1], shared[1])
        self._points.update(zip(times, fresh, strict=True))

    def picture(self) -> dict[str, Any]:
        """Times are in milliseconds: `start_ms` since 1970, and `times` since that."""
        if self._last is None:
            return {"traces": []}
        points = np.array(list(self._points.values()))
        return {
            "channels": described(self._last.channels),
            "line_frequency": self._last.line_frequency,
            "start_ms": self._start_ns / NS_PER_MS,
            "span_ms": (self._end_ns - self._start_ns) / NS_PER_MS,
            "times": short(np.array(list(self._points))),
            "traces": [
                {"column": column, "low": short(points[:, 0, at]), "high": short(points[:, 1, at])}
                for at, column in enumerate(self._columns)
            ],
        }
