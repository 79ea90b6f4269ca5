"""Blocks as a C37.118 stream of floating-point polar values: the reverse of `data`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import StreamError
from asbc_stream.origin import Pmu
from asbc_stream.protocols.c37118.configuration import (
    BITS_PER_WORD,
    FLOAT_ANALOGS,
    FLOAT_FREQUENCY,
    FLOAT_PHASORS,
    MODIFIED,
    POLAR,
    Analog,
    Configuration,
    Phasor,
    Station,
    configuration_bodies,
)
from asbc_stream.protocols.c37118.data import DO_NOT_USE, STAT, TIME_QUALITY, body_dtype
from asbc_stream.protocols.c37118.description import measuring_of
from asbc_stream.protocols.c37118.frame import Frame, Kind

_FORMAT = POLAR | FLOAT_PHASORS | FLOAT_ANALOGS | FLOAT_FREQUENCY
_DATA_MODIFIED = 0x0200  # of STAT
_DRIFT = 900e-6  # of a crystal and its correction; 29.97 is not 30
_MAX_DATA_RATE = 0x7FFF
# A PDC takes phasors to be in volts and amperes.
_UNITS = {"kv": 1e3, "ka": 1e3}
_CURRENT_UNITS = ("a", "ka", "amp", "amps")


class _Columns(NamedTuple):
    """Which columns of a Block make one PMU."""

    prefix: str
    stat: list[int]
    phasors: list[int]
    frequency: list[int]
    rocof: list[int]
    analogs: list[int]
    digitals: list[int]


class Sender:
    """Writes the blocks that have the rate, channels, origin and lossy columns of `first`.

    A lone PMU takes the stream's name. Each has the IDCODE that `idcodes` gives its name, or else
    the one it had at the source, or else they are numbered from the stream's up. Without
    `nominal_hz`, each has the source's, or else what its frequency is nearest to. `phases`
    stand in for the channels' own labels.
    """

    def __init__(
        self,
        first: Block,
        name: str,
        idcode: int,
        *,
        idcodes: Mapping[str, int] | None = None,
        nominal_hz: int | None = None,
        changes: int = 0,
        phases: Sequence[str] = (),
    ) -> None:
        if not any(channel.kind in ("phasor", "frequency") for channel in first.channels):
            raise StreamError("it has no phasor or frequency channel")
        self._idcode, self._rate, self._channels = idcode, _data_rate(first.rate), first.channels
        if not self._rate:
            raise StreamError(f"C37.118 cannot state its rate of {first.rate:g} frames a second")
        self._origin, self._lossy = first.origin, _lossy(first)
        self._phases = phases or [channel.phase for channel in first.channels]
        self._pmus, self._time_quality = _group(first.channels)
        self._factors = np.array([_UNITS.get(c.unit.lower(), 1.0) for c in first.channels])
        stations = []
        for number, pmu in enumerate(self._pmus):
            label = pmu.prefix[:-1] or name
            said = (first.origin.pmus if first.origin else {}).get(pmu.prefix, Pmu())
            own = (idcode + number) & 0xFFFF if said.idcode is None else said.idcode
            station = Station(
                *(label, (idcodes or {}).get(label, own), _FORMAT, ()),
                nominal_hz=nominal_hz or said.nominal_hz or _nominal_hz(first, pmu),
                changes=changes,
                measuring=measuring_of(said),
            )
            stations.append(self._with_channels(station, pmu, said))
        self.configuration = Configuration(tuple(stations), self._rate)
        self._dtype = body_dtype(self.configuration)

    def suits(self, block: Block) -> bool:
        now = _data_rate(block.rate), block.channels, block.origin, _lossy(block)
        return now == (self._rate, self._channels, self._origin, self._lossy)

    def configuration_frames(self, kind: Kind, time_ns: int) -> bytes:
        bodies = configuration_bodies(self.configuration, kind)
        return b"".join(Frame.at(time_ns, kind, self._idcode, body).pack() for body in bodies)

    def data_frames(self, block: Block, stat_bits: int = 0) -> bytes:
        """A frame for each row, with `stat_bits` added to each STAT."""
        table = np.zeros(len(block), self._dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            for number, pmu in enumerate(self._pmus):
                self._fill(table[str(number)], pmu, block.samples, stat_bits)
            quality = _words(block.samples[:, self._time_quality]).sum(axis=1) & 0xFF
        rows = zip(block.times_ns().tolist(), table, quality.tolist(), strict=True)
        return b"".join(
            Frame.at(time_ns, Kind.DATA, self._idcode, body.tobytes(), flags).pack()
            for time_ns, body, flags in rows
        )

    def _with_channels(self, station: Station, pmu: _Columns, said: Pmu) -> Station:
        def label(column: int) -> str:
            return self._channels[column].name.removeprefix(pmu.prefix)

        def phasor(column: int) -> Phasor:
            channel = self._channels[column]
            flags = said.modified.get(channel.name, 0) | MODIFIED * (column in self._lossy)
            return Phasor(
                label(column), _is_current(channel), phase=self._phases[column], modified=flags
            )

        return station._replace(
            phasors=tuple(map(phasor, pmu.phasors)),
            analogs=tuple(Analog(label(c)) for c in pmu.analogs),
            digitals=tuple(
                f"{label(c)}.{bit}" for c in pmu.digitals for bit in range(BITS_PER_WORD)
            ),
        )

    def _fill(self, sent: np.ndarray, pmu: _Columns, samples: np.ndarray, stat_bits: int) -> None:
        phasors = samples[:, pmu.phasors] * self._factors[pmu.phasors]
        sent["phasors"] = np.stack([np.abs(phasors), np.angle(phasors)], axis=-1)
        for place, columns in enumerate((pmu.frequency, pmu.rocof)):
            sent["frequency"][:, place] = samples[:, columns[0]].real if columns else np.nan
        sent["analogs"] = samples[:, pmu.analogs].real
        sent["digitals"] = _words(samples[:, pmu.digitals])
        if pmu.stat:
            stat = _words(samples[:, pmu.stat[0]], missing=DO_NOT_USE)
        else:
            stat = DO_NOT_USE * np.isnan(samples[:, pmu.phasors + pmu.frequency]).any(axis=1)
        lossy = not self._lossy.isdisjoint(pmu.phasors + pmu.frequency + pmu.rocof + pmu.analogs)
        sent["stat"] = stat | stat_bits | _DATA_MODIFIED * lossy


def _group(channels: tuple[Channel, ...]) -> tuple[list[_Columns], list[int]]:
    """Each PMU's columns, and the time quality's. A STAT after the first starts another PMU."""
    pmus = [_Columns("", [], [], [], [], [], [])]
    time_quality: list[int] = []
    for column, channel in enumerate(channels):
        pmu = pmus[-1]
        if channel.kind == "status" and channel.name.rpartition(".")[2] == STAT:
            prefix = channel.name.removesuffix(STAT)
            if pmu.stat:
                pmus.append(_Columns(prefix, [column], [], [], [], [], []))
            else:
                pmus[-1] = pmu._replace(prefix=prefix, stat=[column])
        elif channel.kind == "status":
            (time_quality if channel.name == TIME_QUALITY else pmu.digitals).append(column)
        elif channel.kind == "phasor":
            pmu.phasors.append(column)
        elif channel.kind == "frequency" and not pmu.frequency:
            pmu.frequency.append(column)
        elif channel.kind == "rocof" and not pmu.rocof:
            pmu.rocof.append(column)
        else:
            pmu.analogs.append(column)
    return pmus, time_quality[:1]


def _lossy(block: Block) -> set[int]:
    return {column for column, bound in enumerate(block.bounds) if bound.kind != "lossless"}


def _is_current(channel: Channel) -> bool:
    if channel.unit:
        return channel.unit.lower() in _CURRENT_UNITS
    return channel.name.upper().startswith("I")


def _words(values: np.ndarray, missing: int = 0) -> np.ndarray:
    return np.nan_to_num(values.real, nan=missing).astype(np.int64) & 0xFFFF


def _nominal_hz(block: Block, pmu: _Columns) -> int:
    for column in pmu.frequency:
        for value in (block.channels[column].offset, *block.samples[:, column].real):
            if 45 <= value <= 65:
                return 50 if value < 55 else 60
    return 50 if block.rate % 25 == 0 else 60  # the standard's reporting rates for each


def _data_rate(rate: float) -> int:
    """The nominal one, where the rate follows a drifting clock. 0 if there is none."""
    value = rate if rate > 0.75 else -1 / rate
    return round(value) if abs(round(value) / value - 1) < _DRIFT and rate <= _MAX_DATA_RATE else 0
