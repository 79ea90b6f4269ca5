"""What the page's timeline asks for: a stream's channels, and a picture of a range."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from asbc_stream.archive import Archive, ArchivedStream, Trend
from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.meters.circuits import find_circuits
from asbc_stream.meters.cycles import FREQUENCY, cycle_grid, read_cycles, trend_channels
from asbc_stream.timebase import NS_PER_SECOND
from asbc_stream.web.angles import ANGLE_SIGN, angle_channels, with_angles
from asbc_stream.web.channels import described, named, suggested
from asbc_stream.web.held import Held
from asbc_stream.web.job import StoredRange
from asbc_stream.web.runs import is_exact, same_channels
from asbc_stream.web.site import Stored
from asbc_stream.web.traces import NS_PER_MS, Envelope, short

_MAX_CHANGING = 16  # status channels that are shown unasked, because they change
_NEAR_NS = (NS_PER_SECOND // 5, 5 * NS_PER_SECOND, 3600 * NS_PER_SECOND)
_CONTEXT_NS = NS_PER_SECOND // 4  # takes in the window that a frequency is measured over
_MOST_MEASURED_NS = 60 * NS_PER_SECOND  # a frequency's samples are all held at once
_DECODED_HOURS = 6  # the longest trend of a store that keeps none

Span = tuple[int, int]


def catalogue(stored: Stored | Held, name: str, at_ns: int | None, focus: str) -> dict[str, Any]:
    """A stream's span, its channels near a time or at its end, and those to show first."""
    span = stored.stream(name)
    times = [time_ns for time_ns in (at_ns, span and span.end_ns) if time_ns is not None]
    near = _near(stored, name, times) if span else []
    block = near[0] if near else None
    channels: tuple[Channel, ...] = ()
    if span and block:
        start_ns, end_ns, channels = span.start_ns, span.end_ns, block.channels
    elif isinstance(stored, Archive):  # its trends may have outlived its samples
        try:
            trend = stored.trend(name, None, None, 1)
            start_ns, end_ns = int(min(trend.times_ns, default=0)), trend.end_ns
            channels = trend.channels
        except FileError:
            if span:  # without one, the stream is only unknown, as it is until its first reading
                raise
    if not channels:
        raise FileError(f"nothing of {name!r} has been stored yet")
    waveform = block is not None and cycle_grid(block.rate, block.line_frequency) is not None
    has_trend = not isinstance(stored, Held)
    if waveform:
        channels = trend_channels(channels, waveform)
    first = suggested(channels, focus, _peaks(near))
    frequencies = [at for at, each in enumerate(channels) if each.kind == "frequency"]
    about, angles = described(channels), angle_channels(channels)
    top = [at for at in first if about[at].lane == about[first[0]].lane]
    first += [len(channels) + place for place, at in enumerate(angles) if at in top]
    if not set(first) & set(frequencies):
        first += _nearest(frequencies, first[0])
    return {
        "channels": described((*channels, *angles.values())),
        "suggested": first,
        "start_ms": start_ns / NS_PER_MS,
        "end_ms": end_ns / NS_PER_MS,
        "rate": block and block.rate,
        "line_frequency": block.line_frequency if block and waveform else None,
        "trends": "kept" if isinstance(stored, Archive) else "decoded" if has_trend else "none",
    }


def samples(stored_range: StoredRange, names: Sequence[str], points: int) -> dict[str, Any]:
    """Some channels' samples, and those of the status channels that change.

    Where a stream's channels change within the range, only the last ones are drawn.
    """
    _, start_ns, end_ns, _ = stored_range
    span = _known_span(stored_range)
    last: Block | None = None
    held: list[Span] = []
    exact: list[Span] = []
    references: list[Block] = []
    wider = stored_range._replace(start_ns=start_ns - _CONTEXT_NS, end_ns=end_ns + _CONTEXT_NS)
    for whole in map(with_angles, wider.blocks(needed=False)):
        if last is None or not same_channels(last, whole):
            if held and whole.start_ns >= end_ns:
                break
            asked, columns = _columns(whole.channels, names)
            envelope, first = Envelope(start_ns, end_ns, tuple(columns), points), whole
            brief = end_ns - start_ns <= _MOST_MEASURED_NS
            references, measuring = [], _measuring(whole.channels, names) if brief else []
        last, block = whole, whole.between(start_ns, end_ns)
        # A recorder may slow down, or a sensor be unsure of its line, and keep its channels.
        if measuring and cycle_grid(whole.rate, whole.line_frequency) is not None:
            channels = tuple(first.channels[column] for column in measuring)
            part = whole.samples[:, measuring]
            references.append(
                Block(part, whole.start_ns, whole.rate, channels, whole.line_frequency)
            )
        if len(block):
            envelope.add(block)
            for spans in (held, exact) if is_exact(block) else (held,):
                _extend(spans, block.start_ns, block.end_ns, 0.51 * NS_PER_SECOND / block.rate)
    traces, others = [], []
    if last is not None and columns and (drawn := envelope.picture())["traces"]:
        about = described(last.channels)
        traces = [
            {"channel": about[trace["column"]], "times": drawn["times"], **trace}
            for trace in drawn["traces"]
        ]
        traces, others = traces[:asked] + _frequency(references, start_ns), traces[asked:]
    period_ns = NS_PER_SECOND / last.rate if last else 0
    return _with_changing(traces, others) | _picture(stored_range, span, held, exact, period_ns)


def trend(stored_range: StoredRange, names: Sequence[str], points: int) -> dict[str, Any]:
    """Likewise, each channel's lowest, mean and highest reading."""
    _, start_ns, end_ns, stored = stored_range
    if isinstance(stored, Held):
        raise FileError("this concentrator keeps no archive: start it with --archive DIR")
    if not isinstance(stored, Archive) and end_ns - start_ns > _DECODED_HOURS * 3600e9:
        raise SettingsError(
            f"JetStream keeps no trends: zoom in to {_DECODED_HOURS} hours, or give this "
            "concentrator an --archive"
        )
    span = _known_span(stored_range)
    found = _trend_of(stored, stored_range, names, points)
    asked, columns = _columns(found.channels, names)
    traces = _trend_traces(found, columns, start_ns)
    edges = np.append(found.times_ns, found.end_ns)
    held, exact = (_spans(edges, mask) for mask in (found.coverage >= 1, found.exact > 0))
    # A cycle at either end of a stream has no reading, so two points there may be incomplete.
    blur_ns = 2 * int(np.diff(edges).max(initial=0))
    drawn = _with_changing(traces[:asked], traces[asked:])
    return drawn | _picture(stored_range, span, held, exact, blur_ns)


def _known_span(stored_range: StoredRange) -> ArchivedStream | None:
    """To be asked before reading, or what is written meanwhile would look missing."""
    stored = stored_range.origin
    return stored.stream(stored_range.name) if isinstance(stored, Archive) else None


def _measuring(channels: tuple[Channel, ...], names: Sequence[str]) -> list[int]:
    """The columns that a waveform's frequency comes from, if that is asked for."""
    gained = len(trend_channels(channels, True)) > len(channels)
    sets = find_circuits(channels).references[:2] if gained and FREQUENCY.name in names else ()
    return [column for each in sets for column in each.present]


def _frequency(blocks: list[Block], start_ns: int) -> list[dict[str, Any]]:
    """Its trace, if there is one. Asking for the trend would decode the samples again."""
    times_ns: list[float] = []
    hertz: list[Any] = []
    for each in read_cycles(blocks):
        if len(each.times_ns):
            after = (each.times_ns - start_ns).tolist()
            times_ns += [*after, after[-1] + each.period_ns]
            hertz += [*short(each.mean[-1]), math.nan]
    trace = {"channel": described((FREQUENCY,))[0], "times": [t / NS_PER_MS for t in times_ns]}
    return [trace | dict.fromkeys(("low", "mean", "high"), hertz[:-1])] if blocks else []


def _trend_of(
    stored: Stored, stored_range: StoredRange, names: Sequence[str], points: int
) -> Trend:
    """Of as few channels as may be, which is quicker. A trend has no phasors' angles."""
    names = [name for name in names if not name.startswith(ANGLE_SIGN)]
    for wanted in ([*names, "status"], names):
        try:
            return stored.trend(*stored_range[:3], points, channels=wanted)
        except SettingsError:  # it has no status channels, or lacks one of the names here
            continue
    return stored.trend(*stored_range[:3], points, channels=None)


def _near(stored: Stored | Held, name: str, times_ns: list[int]) -> list[Block]:
    """A moment's samples at the first of these times that has any near it."""
    for time_ns in times_ns:
        for reach_ns in _NEAR_NS:
            blocks = stored.read(name, time_ns - reach_ns, time_ns + reach_ns)
            if (first := next(blocks, None)) is not None:
                return [first, *takewhile(partial(_soon_after, first), blocks)]
    return []


def _soon_after(first: Block, block: Block) -> bool:
    return block.start_ns < first.start_ns + 2 * _NEAR_NS[0] and same_channels(first, block)


def _peaks(blocks: list[Block]) -> np.ndarray | None:
    peaks = [np.fmax.reduce(np.abs(block.samples * 1.0)) for block in blocks]
    return np.nan_to_num(np.fmax.reduce(peaks)) if peaks else None


def _nearest(frequencies: list[int], column: int) -> list[int]:
    """A PMU's frequency follows its phasors, which matters where several share a stream."""
    return [at for at in frequencies if at > column][:1] or frequencies[-1:]


def _columns(channels: tuple[Channel, ...], names: Sequence[str]) -> tuple[int, list[int]]:
    """How many were asked for; and those, followed by the other status channels."""
    asked = named(channels, names)
    others = [at for at, each in enumerate(channels) if each.kind == "status" and at not in asked]
    return len(asked), asked + others


def _with_changing(asked: list[dict[str, Any]], others: list[dict[str, Any]]) -> dict[str, Any]:
    """The traces to draw, and the names of those that change but have no room."""

    def changes(trace: dict[str, Any]) -> bool:
        return bool(np.fmin.reduce(trace["low"]) < np.fmax.reduce(trace["high"]))

    changing = [trace for trace in others if trace["low"] and changes(trace)]
    return {
        "traces": asked + changing[:_MAX_CHANGING],
        "left_out": [trace["channel"].name for trace in changing[_MAX_CHANGING:]],
    }


def _trend_traces(found: Trend, columns: Iterable[int], start_ns: int) -> list[dict[str, Any]]:
    """With a `mean`, each point lasts until the next time, of which there is one more."""
    about = described(found.channels)
    times = ((np.append(found.times_ns, found.end_ns) - start_ns) / NS_PER_MS).tolist()
    return [
        {"channel": about[column], "times": times}
        | {key: short(getattr(found, key)[:, column]) for key in ("low", "mean", "high")}
        for column in columns
    ]


def _extend(spans: list[Span], start_ns: int, end_ns: int, slack_ns: float) -> None:
    if spans and start_ns - spans[-1][1] <= slack_ns:
        start_ns = spans.pop()[0]
    spans.append((start_ns, end_ns))


def _spans(edges_ns: np.ndarray, mask: np.ndarray) -> list[Span]:
    turns = edges_ns[np.flatnonzero(np.diff(mask, prepend=False, append=False))].tolist()
    return list(zip(turns[::2], turns[1::2], strict=True))


def _picture(
    stored_range: StoredRange,
    span: ArchivedStream | None,
    held: list[Span],
    exact: list[Span],
    blur_ns: float,
) -> dict[str, Any]:
    """Times are milliseconds after `start_ms`. Before a stream and after it there is no gap."""
    _, start_ns, end_ns, _ = stored_range
    first_ns, last_ns = (held[0][0], held[-1][1]) if held else (end_ns, start_ns)
    if span:
        first_ns = min(first_ns, span.start_ns + round(blur_ns))
        last_ns = max(last_ns, span.end_ns - round(blur_ns))
    # The first sample of a range comes up to a period after its start.
    inner = start_ns + round(blur_ns), end_ns - round(blur_ns)
    edges = [start_ns, *(edge for each in held for edge in each), end_ns]
    holes = [
        (max(start, first_ns), min(end, last_ns))
        for start, end in zip(edges[::2], edges[1::2], strict=True)
        if end > inner[0] and start < inner[1]
    ]

    def relative(spans: list[Span]) -> list[list[float]]:
        return [[(t - start_ns) / NS_PER_MS for t in each] for each in spans if each[0] < each[1]]

    marks = {"held": relative(held), "exact": relative(exact), "gaps": relative(holes)}
    return {"start_ms": start_ns / NS_PER_MS, **marks}
