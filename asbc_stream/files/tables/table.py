"""Columns of numbers, from any kind of table, to Blocks: their times, phasors and kinds."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.files.description import timed_blocks
from asbc_stream.files.phasors import from_polar
from asbc_stream.files.reading.extent import FASTEST_REPORTS_HZ, Extent
from asbc_stream.files.reading.parsed_rows import Scratch
from asbc_stream.files.reading.request import Request
from asbc_stream.files.reading.sampling import infer_runs
from asbc_stream.files.tables.fractions import Chunk, with_fractions
from asbc_stream.files.tables.headings import Heading, kind_of, stems, unique
from asbc_stream.files.tables.notes import Notes
from asbc_stream.files.writing.staging import Run
from asbc_stream.limits import MAX_RATE_HZ, MIN_RATE_HZ

_OVERRANGE = 9.8e37  # SCPI instruments write 9.9e37 for it, and 9.91e37 for no value
_EXACT_IN_FLOAT = 2**53


class _ChannelColumns(NamedTuple):
    """The columns that make a channel. A phasor has two."""

    channel: Channel
    column: int
    second: int | None = None
    angle_unit: str | None = None  # None if the second is the imaginary part


def table_blocks(
    headings: Sequence[Heading],
    chunks: Iterable[Chunk],
    request: Request,
    real: type = np.float64,
    notes: Notes | None = None,
) -> Iterator[Block]:
    """Reading `chunks` counts as nine tenths of the progress. `real` holds every value.

    Rows with no time take their rate and start from the `notes`.
    """
    if not headings:
        raise request.error("has no column of values")
    request.check_channels(-(-len(headings) // 2))
    if notes and not request.rate and (line := notes.unequal_timing(len(headings))):
        raise request.error(
            f"its channels have different rates ({line}): "
            "choose those of one rate with --channels, and give it with --rate"
        )
    headings, chunks = with_fractions(headings, chunks)
    extent, stated = Extent(len(headings)), None
    with Scratch(1, np.int64) as times, Scratch(len(headings), float) as table:
        for stamps, values in chunks:
            if not len(values):
                continue
            if stamps is None:
                stated = stated or _stated_run(notes or Notes(), request)
            else:
                times.append(stamps)
            sizes = np.abs(values)
            values[np.isinf(sizes) | ((sizes > _OVERRANGE) & (sizes < 1e38))] = np.nan
            extent.add(values)
            table.append(values)
        if not table.rows:
            return
        runs = [replace(stated, rows=table.rows)] if stated else infer_runs(times, request)
        slow = runs[0].rate <= FASTEST_REPORTS_HZ
        sources = _sources(headings, extent, slow, request)
        request.check_channels(len(sources))
        channels = tuple(source.channel for source in sources)
        for channel, column, *_ in sources:
            if channel.kind == "status" and extent.peak(column) > _EXACT_IN_FLOAT:
                request.warn(f"{channel.name} has whole numbers past 2^53, which are rounded")
        kinds = {channel.kind for channel in channels}
        reports = kinds & {"frequency", "rocof", "angle"} and slow
        line_frequency = 0.0 if reports or "phasor" in kinds else None
        dtype, done = _sample_type(sources, extent, real), 0
        if dtype is np.int32 and stated and notes and (scale := notes.scale):
            request.warn(f"whole numbers may be raw counts; the scale {scale[:20]} is not applied")
        samples = (_samples(values, sources, dtype) for values in table.chunks())
        for block in timed_blocks(samples, runs, channels, line_frequency):
            yield block
            done += len(block)
            request.progress(0.9 + 0.1 * done / table.rows)


def _stated_run(notes: Notes, request: Request) -> Run:
    rate = notes.rate(request) or request.given_rate("has no time column")
    if not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        limits = f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:,.0f} Hz"
        rate = request.given_rate(f"its notes say {rate:,.10g} Hz, but rates run from {limits}")
    return Run(notes.clock_ns(request.date_order) + notes.offset_ns(), rate, 0)


def _sources(
    headings: Sequence[Heading], extent: Extent, slow: bool, request: Request
) -> list[_ChannelColumns]:
    empty = extent.least > extent.most
    free = [i for i, heading in enumerate(headings) if heading.name or not empty[i]]
    sources = []
    for name, first, second in _pairs(headings, free, "real", "imaginary"):
        sources.append(
            _ChannelColumns(Channel(name, headings[first].unit, "phasor"), first, second)
        )
    signed = [i for i in free if extent.least[i] < 0]
    # "V phase" may as well be a phase's voltage.
    doubtful = [i for i in free if not headings[i].unit and _is_bare_phase(headings[i].name)]
    no_angles = [i for i in doubtful if extent.peak(i) > 360]
    for name, first, second in _pairs(headings, free, "magnitude", "angle", signed, no_angles):
        if second in doubtful:
            request.warn(
                f"{headings[second].name} is read as the angle of {headings[first].name}; "
                "to settle it, add [deg] or its true unit to the name"
            )
        channel = Channel(name, headings[first].unit, "phasor")
        sources.append(_ChannelColumns(channel, first, second, ""))
    for i in free:
        kind = kind_of(headings[i], bool(extent.whole[i]))
        if kind == "analog" and extent.whole[i] and (extent.least[i], extent.most[i]) == (0, 1):
            kind = "analog" if headings[i].unit else "status"
        if kind == "analog" and not headings[i].unit:
            kind = extent.kind(i, slow)
        sources.append(_ChannelColumns(Channel(*headings[i], kind), i))
    sources.sort(key=lambda source: min(source.column, source.second or source.column))
    sources = _with_angle_units(sources, headings, extent, request)
    names = unique(s.channel.name or f"ch{number}" for number, s in enumerate(sources, 1))
    return [
        source._replace(channel=replace(source.channel, name=name))
        for source, name in zip(sources, names, strict=True)
    ]


def _is_bare_phase(name: str) -> bool:
    return "phase" in name.lower() and not re.search("ang|deg|rad", name, re.I)


def _pairs(
    headings: Sequence[Heading],
    free: list[int],
    first_part: str,
    second_part: str,
    never_first: Sequence[int] = (),
    never_second: Sequence[int] = (),
) -> Iterator[tuple[str, int, int]]:
    """Columns whose names differ only in the part they are. They are taken out of `free`."""
    firsts: dict[str, list[tuple[str, int]]] = {}
    for index in free:
        for stem in stems(headings[index].name, first_part) if index not in never_first else ():
            firsts.setdefault(stem.casefold(), []).append((stem, index))
    for second in [index for index in free if index not in never_second]:
        name, unit = headings[second]
        if second_part == "angle" and unit and kind_of(headings[second], False) != "angle":
            continue
        for stem in stems(name, second_part):
            candidates = firsts.get(stem.casefold(), [])
            if second_part == "angle" and "ang" in name.lower() and not candidates:
                # "VA" beside "VA angle"
                same = (i for i in free if headings[i].name == stem and i not in never_first)
                candidates = [(stem, i) for i in same]
            match = next(((s, i) for s, i in candidates if i in free and i != second), None)
            if match and second in free:
                free.remove(match[1])
                free.remove(second)
                yield match[0], match[1], second


def _with_angle_units(
    sources: list[_ChannelColumns], headings: Sequence[Heading], extent: Extent, request: Request
) -> list[_ChannelColumns]:
    """Angles that do not say are in degrees, unless their range suggests radians."""
    angles = {
        index: source.column if source.second is None else source.second
        for index, source in enumerate(sources)
        if source.angle_unit is not None or source.channel.kind == "angle"
    }
    stated = {
        column: re.search(r"(?<![a-z])(rad|deg|°)", " ".join(headings[column]).lower())
        for column in angles.values()
    }
    bare, guess = [column for column, unit in stated.items() if not unit], "deg"
    if bare and 0 < (peak := extent.peak(bare)) < 6.3:
        guess = "rad" if peak > 2 else "deg"
        request.warn(
            f"angles have no unit and stay within ±{peak:.3g}; they are read as [{guess}]. "
            "To settle it, add [deg] or [rad] to their names"
        )
    for index, column in angles.items():
        source, unit = sources[index], match[1] if (match := stated[column]) else guess
        if source.second is not None:
            sources[index] = source._replace(angle_unit=unit)
        elif not source.channel.unit:
            sources[index] = source._replace(channel=replace(source.channel, unit=unit))
    return sources


def _sample_type(sources: list[_ChannelColumns], extent: Extent, real: type) -> type:
    if any(source.second is not None for source in sources):
        return np.complex128
    used = [source.column for source in sources]
    peak = max(extent.most[used].max(), -extent.least[used].min() - 1)
    return np.int32 if (extent.whole & extent.complete)[used].all() and peak < 2**31 else real


def _samples(values: np.ndarray, sources: list[_ChannelColumns], dtype: type) -> np.ndarray:
    samples: np.ndarray = values[:, [source.column for source in sources]].astype(dtype, order="C")
    for index, (_, first, second, angle_unit) in enumerate(sources):
        if second is None:
            continue
        if angle_unit is None:
            samples[:, index].imag = values[:, second]
        else:
            samples[:, index] = from_polar(values[:, first], values[:, second], angle_unit == "rad")
    return samples
