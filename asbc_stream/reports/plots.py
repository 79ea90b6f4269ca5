"""A report's plots, as inline SVG. Only numbers and escaped text go into them."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from html import escape

import numpy as np

from asbc_stream.reports.verdicts import Series
from asbc_stream.timebase import NS_PER_SECOND

_WIDTH, _HEIGHT = 900, 210
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, _WIDTH - 24, 10, _HEIGHT - 26
_COLUMNS = 400
_COLOURS = ("#b45309", "#1d4ed8", "#047857", "#7e22ce")
_STEPS = (10, 60, 300, 1800, 3600, 3 * 3600, 12 * 3600, 86_400, 2 * 86_400, 7 * 86_400, 30 * 86_400)

Ticks = list[tuple[float, str]]


class _Canvas:
    def __init__(self, x: tuple[float, float], y: tuple[float, float], x_ticks: Ticks) -> None:
        self._x, self._y = x, y
        self.parts: list[str] = []
        for value in _round_values(*y):
            self.rule(value, "grid")
            self._text(_LEFT - 6, self.y(value) + 4, f"{value:g}", "end")
        for value, label in x_ticks:
            self._text(self.x(value), _BOTTOM + 17, label, "middle")

    def x(self, value: float) -> float:
        return _LEFT + (value - self._x[0]) / (self._x[1] - self._x[0]) * (_RIGHT - _LEFT)

    def y(self, value: float) -> float:
        return _BOTTOM - (value - self._y[0]) / (self._y[1] - self._y[0]) * (_BOTTOM - _TOP)

    def rule(self, value: float, style: str) -> None:
        self.parts.append(f'<path class="{style}" d="M{_LEFT} {self.y(value):.1f}H{_RIGHT}"/>')

    def box(self, left: float, right: float, low: float, high: float, style: str) -> None:
        x, y = self.x(left), self.y(high)
        size = f'width="{max(self.x(right) - x, 1):.1f}" height="{self.y(low) - y:.1f}"'
        self.parts.append(f'<rect class="{style}" x="{x:.1f}" y="{y:.1f}" {size}/>')

    def figure(self, title: str, names: Sequence[str] = ()) -> str:
        key = "".join(
            f' <span style="color:{_COLOURS[n % len(_COLOURS)]}">━ {escape(name)}</span>'
            for n, name in enumerate(names)
        )
        return (
            f"<figure><figcaption>{escape(title)}{key}</figcaption>"
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
            f"{''.join(self.parts)}</svg></figure>"
        )

    def _text(self, x: float, y: float, text: str, anchor: str) -> None:
        self.parts.append(
            f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
        )


def over_time(
    title: str, found: Series, names: Sequence[str], limits: list[float], span: tuple[int, int]
) -> str:
    """Each column of pixels shows its lowest and highest value. Flagged intervals are shaded."""
    values = np.where(found.flagged[:, None], np.nan, found.values)
    if not np.isfinite(values).any():
        return ""
    known = [*limits, np.nanmin(values), np.nanmax(values)]
    low, high = _padded(min(0, *known), max(0, *known))
    seconds = (span[1] - span[0]) / NS_PER_SECOND
    canvas = _Canvas((0, seconds), (low, high), _time_ticks(span))
    step = max(found.seconds, seconds / _COLUMNS)
    slots = ((found.times_ns - span[0]) / NS_PER_SECOND / step + 1e-9).astype(int)
    columns, starts = np.unique(slots, return_index=True)
    for column in columns[np.logical_or.reduceat(found.flagged, starts)]:
        canvas.box(column * step, (column + 1) * step, low, high, "flagged")
    for number, trace in enumerate(values.T):
        path, last = [], -2
        extremes = np.fmin.reduceat(trace, starts), np.fmax.reduceat(trace, starts)
        for column, least, most in zip(columns, *extremes, strict=True):
            if np.isfinite(least):  # the pen lifts over a gap
                x = canvas.x((column + 0.5) * step)
                pen = "L" if column == last + 1 else "M"
                path.append(f"{pen}{x:.0f} {canvas.y(least):.1f}V{canvas.y(most):.1f}")
                last = column
        colour = _COLOURS[number % len(_COLOURS)]
        canvas.parts.append(f'<path class="trace" stroke="{colour}" d="{"".join(path)}"/>')
    for limit in limits:
        canvas.rule(limit, "limit")
    return canvas.figure(title, names if values.shape[1] > 1 else ())


def spectrum(title: str, bars: list[tuple[int, float, float]]) -> str:
    """Each is a harmonic's order, what it reached, and its limit."""
    bars = [bar for bar in bars if math.isfinite(bar[1])]
    if not bars:
        return ""
    top = _padded(0, max(max(bar[1:]) for bar in bars))[1]
    ticks: Ticks = [(order, str(order)) for order, *_ in bars if order % 2 or len(bars) < 30]
    canvas = _Canvas((bars[0][0] - 1, bars[-1][0] + 1), (0, top), ticks)
    for order, reached, limit in bars:
        canvas.box(order - 0.3, order + 0.3, 0, reached, "over" if reached > limit else "bar")
        ends = f"M{canvas.x(order - 0.45):.1f} {canvas.y(limit):.1f}H{canvas.x(order + 0.45):.1f}"
        canvas.parts.append(f'<path class="limit" d="{ends}"/>')
    return canvas.figure(title)


def _padded(low: float, high: float) -> tuple[float, float]:
    margin = 0.08 * (high - low) or 1
    return low - margin * (low < 0), high + margin


def _round_values(low: float, high: float) -> list[float]:
    rough = (high - low) / 5
    unit = 10.0 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _time_ticks(span: tuple[int, int]) -> Ticks:
    start, end = (ns / NS_PER_SECOND for ns in span)
    step = next((each for each in _STEPS if (end - start) / each <= 9), 60 * 86_400)
    form = "%d %b" if step >= 86_400 else "%d %b %H:%M" if step >= 60 else "%H:%M:%S"
    ticks = range(math.ceil(start / step) * step, math.floor(end) + 1, step)
    return [(tick - start, datetime.fromtimestamp(tick, UTC).strftime(form)) for tick in ticks]
