"""Data frames as rows of a Block.

Each PMU gives STAT, its phasors, FREQ, ROCOF, its analogs and DIGITAL1, DIGITAL2, … in that order,
named STATION.NAME where there are several PMUs. TIME_QUALITY comes last.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from asbc_stream.block import TimeQuality
from asbc_stream.channel import Channel
from asbc_stream.protocols.c37118.configuration import (
    FLOAT_ANALOGS,
    FLOAT_FREQUENCY,
    FLOAT_PHASORS,
    POLAR,
    Configuration,
    Station,
)

STAT, TIME_QUALITY = "STAT", "TIME_QUALITY"
# Bits of STAT.
DO_NOT_USE, CONFIGURATION_CHANGE = 0x8000, 0x0400
_OUT_OF_SYNC = 0x2000 | 0x1000 | 0x0030  # sync error, sorted by arrival, and the unlocked time
_TIME_ERROR, _TEN_MICROSECONDS = 0x01C0, 0x00C0  # the PMU's own estimate; 0 if it gives none
_CLOCK_UNLOCKED = 0x0F  # of the frame's time quality byte

_ABSENT = -0x8000  # a PDC's filler for an integer that it did not receive
_RADIANS_PER_COUNT, _HZ_PER_COUNT, _ROCOF_PER_COUNT = 1e-4, 1e-3, 1e-2
_STATION_BYTES, _NAME_BYTES = 80, 160  # so that STATION.NAME stays within a channel's limit


def body_dtype(configuration: Configuration) -> np.dtype:
    """A data frame's body, with a field "0", "1", … for each PMU."""
    return np.dtype([(str(n), _station_dtype(s)) for n, s in enumerate(configuration.stations)])


def _station_dtype(station: Station) -> np.dtype:
    def number(bit: int) -> str:
        return ">f4" if station.format & bit else ">i2"

    return np.dtype(
        [
            ("stat", ">u2"),
            ("phasors", number(FLOAT_PHASORS), (len(station.phasors), 2)),
            ("frequency", number(FLOAT_FREQUENCY), (2,)),
            ("analogs", number(FLOAT_ANALOGS), (len(station.analogs),)),
            ("digitals", ">u2", (station.words,)),
        ]
    )


def channels_of(configuration: Configuration) -> tuple[Channel, ...]:
    stations = configuration.stations
    prefixes = _distinct([_cut(s.name, _STATION_BYTES) or f"PMU{s.idcode}" for s in stations])
    channels = []
    for prefix, station in zip(prefixes, stations, strict=True):
        own = _station_channels(station)
        for name, channel in zip(_distinct([c.name for c in own]), own, strict=True):
            channels.append(replace(channel, name=f"{prefix}.{name}" if stations[1:] else name))
    return (*channels, Channel(TIME_QUALITY, kind="status"))


def _station_channels(station: Station) -> list[Channel]:
    frequency, rocof = Channel("FREQ", "Hz", "frequency"), Channel("ROCOF", "Hz/s", "rocof")
    if not station.format & FLOAT_FREQUENCY:
        frequency = replace(frequency, scale=_HZ_PER_COUNT, offset=float(station.nominal_hz))
        rocof = replace(rocof, scale=_ROCOF_PER_COUNT)
    channels = [Channel(STAT, kind="status")]
    for number, phasor in enumerate(station.phasors, 1):
        name, unit = _cut(phasor.name, _NAME_BYTES), "A" if phasor.is_current else "V"
        channels.append(Channel(name or f"PHASOR{number}", unit, "phasor", phase=phasor.phase))
    channels += [frequency, rocof]
    for number, analog in enumerate(station.analogs, 1):
        channel = Channel(_cut(analog.name, _NAME_BYTES) or f"ANALOG{number}")
        if not station.format & FLOAT_ANALOGS:
            channel = replace(channel, scale=analog.scale, offset=analog.offset)
        channels.append(channel)
    return channels + [Channel(f"DIGITAL{n + 1}", kind="status") for n in range(station.words)]


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


class DataReader:
    """A row is a data frame's body, followed by its time quality byte."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration, self.channels = configuration, channels_of(configuration)
        body = body_dtype(configuration)
        self.body_bytes = body.itemsize
        self._row = np.dtype([("body", body), ("time_quality", "u1")])
        self._stat_offsets = [field[1] for field in (body.fields or {}).values()]

    def announces_change(self, body: bytes) -> bool:
        return any(body[at] & CONFIGURATION_CHANGE >> 8 for at in self._stat_offsets)

    def time_quality(self, body: bytes, code: int) -> TimeQuality:
        """Locked if the frame's `code` and every PMU say so. A PDC's absent PMUs have no say."""
        words = [int.from_bytes(body[at : at + 2]) for at in self._stat_offsets]
        present = [word for word in words if not word & DO_NOT_USE] or words
        loose = any(w & _OUT_OF_SYNC or w & _TIME_ERROR > _TEN_MICROSECONDS for w in present)
        return "unknown" if loose or code & _CLOCK_UNLOCKED else "locked"

    def decode(self, rows: bytes) -> np.ndarray:
        table = np.frombuffer(rows, self._row)
        columns = []
        with np.errstate(invalid="ignore"):  # NaN is how a PDC marks absent floats
            for number, station in enumerate(self.configuration.stations):
                sent = table["body"][str(number)]
                columns += [sent["stat"], _phasors(station, sent["phasors"])]
                columns += [_frequency(station, sent["frequency"]), _analogs(station, sent)]
                columns += [sent["digitals"]]
            return np.column_stack([*columns, table["time_quality"]])


def _phasors(station: Station, sent: np.ndarray) -> np.ndarray:
    first, second = sent[..., 0].astype(float), sent[..., 1].astype(float)
    if not station.format & FLOAT_PHASORS:
        second[second == _ABSENT] = np.nan
        if station.format & POLAR:
            first, second = first % 0x10000, second * _RADIANS_PER_COUNT  # magnitude is unsigned
        else:
            first[first == _ABSENT] = np.nan
    values = first * np.exp(1j * second) if station.format & POLAR else first + 1j * second
    return values * np.array([p.scale * np.exp(-1j * p.angle) for p in station.phasors])


def _frequency(station: Station, sent: np.ndarray) -> np.ndarray:
    if station.format & FLOAT_FREQUENCY:
        return sent
    counts = np.where(sent == _ABSENT, np.nan, sent)
    return counts * [_HZ_PER_COUNT, _ROCOF_PER_COUNT] + [station.nominal_hz, 0]


def _analogs(station: Station, sent: np.ndarray) -> np.ndarray:
    values = sent["analogs"].astype(float)
    if not station.format & FLOAT_ANALOGS:
        # An analog may truly be at the bottom of its range, so STAT has to agree.
        values[(values == _ABSENT) & (sent["stat"] & DO_NOT_USE != 0)[:, None]] = np.nan
    return values * [a.scale for a in station.analogs] + [a.offset for a in station.analogs]
