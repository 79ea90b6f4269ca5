"""Configuration frames: CFG-2 (CFG-1 has its form) and CFG-3, read and written."""

import math
import struct
from typing import Any, NamedTuple

from asbc_stream.errors import StreamError
from asbc_stream.limits import MAX_CHANNELS
from asbc_stream.protocols.c37118.frame import MAX_BODY, TIME_BASE, Kind

# The bits of FORMAT.
POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8

BITS_PER_WORD = 16
FIXED_CHANNELS = 3  # STAT, FREQ and ROCOF
_NAME_BYTES = 16  # in CFG-2
_PHUNIT_STEP = 1e-5
_CURRENT = 0x08  # in CFG-3's phasor type, beside the component
_COMPONENTS = {0: "0", 1: "+", 2: "-", 4: "A", 5: "B", 6: "C"}
_RESERVED = 7  # the standard has no code for a component that is not known
_PLACE_AND_CLASS = "3fc2i"  # the fields of a Measuring
MODIFIED = 0x8000  # among a phasor's flags: in a way that the standard has no name for
# CONT_IDX of a CFG-3 that fits one frame, and of the first and last of several.
_WHOLE, _FIRST, _LAST = 0, 1, 0xFFFF
_MAX_CFG3_BYTES = 1 << 20


class Phasor(NamedTuple):
    """Its value is `scale * sent * exp(-j angle)`."""

    name: str
    is_current: bool = False
    scale: float = 1.0
    angle: float = 0.0
    phase: str = ""
    modified: int = 0


class Analog(NamedTuple):
    name: str
    scale: float = 1.0
    offset: float = 0.0


class Measuring(NamedTuple):
    """Where and how a PMU measures, which only a CFG-3 says. Infinity is an unknown place."""

    latitude: float = math.inf
    longitude: float = math.inf
    elevation: float = math.inf
    performance: bytes = b"?"
    window_us: int = 0
    group_delay_us: int = 0


class Station(NamedTuple):
    """One PMU. `digitals` has a label for each bit, 16 to a word."""

    name: str
    idcode: int
    format: int
    phasors: tuple[Phasor, ...]
    analogs: tuple[Analog, ...] = ()
    digitals: tuple[str, ...] = ()
    nominal_hz: int = 50
    changes: int = 0
    measuring: Measuring = Measuring()

    @property
    def words(self) -> int:
        return len(self.digitals) // BITS_PER_WORD

    @property
    def channels(self) -> int:
        return FIXED_CHANNELS + len(self.phasors) + len(self.analogs) + self.words


class Configuration(NamedTuple):
    """`data_rate` is frames a second or, if negative, seconds a frame."""

    stations: tuple[Station, ...]
    data_rate: int
    time_base: int = TIME_BASE

    @property
    def rate(self) -> float:
        return self.data_rate if self.data_rate > 0 else -1 / self.data_rate


class _Fields:
    def __init__(self, body: bytes, extended: bool) -> None:
        self._body, self._at, self.extended = body, 0, extended

    def take(self, form: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(">" + form, self._body, self._at)
        except struct.error:
            raise StreamError("a configuration frame is shorter than its counts say") from None
        self._at += struct.calcsize(">" + form)
        return values

    def name(self) -> str:
        size = self.take("B")[0] if self.extended else _NAME_BYTES
        raw = self.take(f"{size}s")[0].partition(b"\0")[0]
        try:
            text = raw.decode()
        except UnicodeDecodeError:
            text = raw.decode("latin-1")
        return "".join(letter for letter in text if letter.isprintable()).strip()


def parse_configuration(kind: int, body: bytes) -> Configuration:
    """Read a CFG-2's body, or a CFG-3's as `Fragments` gives it."""
    fields = _Fields(body, extended=kind == Kind.CFG3)
    time_base, count = fields.take("IH")
    time_base &= 0xFFFFFF
    stations, room = [], MAX_CHANNELS - 1  # one channel is the time quality
    for _ in range(count):
        station = _parse_station(fields, room)
        room -= station.channels
        stations.append(station)
    (data_rate,) = fields.take("h")
    for name, value in (("NUM_PMU", count), ("TIME_BASE", time_base), ("DATA_RATE", data_rate)):
        if value == 0:
            raise StreamError(f"a configuration frame has a {name} of 0")
    if data_rate < -1000:
        raise StreamError(f"a frame every {-data_rate} s is too slow a stream")
    return Configuration(tuple(stations), data_rate, time_base)


def _parse_station(fields: _Fields, room: int) -> Station:
    name = fields.name()
    idcode, form, *counts = fields.take("H16x4H" if fields.extended else "5H")
    if FIXED_CHANNELS + sum(counts) > room:
        raise StreamError(f"a configuration frame declares more than {MAX_CHANNELS} channels")
    phasor_names, analog_names, labels = (
        [fields.name() for _ in range(count)]
        for count in (counts[0], counts[1], counts[2] * BITS_PER_WORD)
    )
    phasors = tuple(_parse_phasor(fields, label, form) for label in phasor_names)
    analogs = tuple(_parse_analog(fields, label) for label in analog_names)
    fields.take(f"{counts[2]}I")
    measuring = _parse_measuring(fields) if fields.extended else Measuring()
    nominal, changes = fields.take("HH")
    nominal_hz = 50 if nominal & 1 else 60
    return Station(
        name, idcode, form, phasors, analogs, tuple(labels), nominal_hz, changes, measuring
    )


def _parse_measuring(fields: _Fields) -> Measuring:
    *place, performance, window_us, group_delay_us = fields.take(_PLACE_AND_CLASS)
    latitude, longitude, elevation = (v if math.isfinite(v) else math.inf for v in place)
    return Measuring(latitude, longitude, elevation, performance, window_us, group_delay_us)


def _parse_phasor(fields: _Fields, name: str, form: int) -> Phasor:
    if fields.extended:
        modified, kind, scale, angle = fields.take("HBxff")
        phase = _COMPONENTS.get(kind & 0x07, "")
        return Phasor(name, bool(kind & _CURRENT), *_factors(scale, angle), phase, modified)
    (unit,) = fields.take("I")
    scale = 1.0 if form & FLOAT_PHASORS else (unit & 0xFFFFFF) * _PHUNIT_STEP
    return Phasor(name, unit >> 24 == 1, scale)


def _parse_analog(fields: _Fields, name: str) -> Analog:
    if fields.extended:
        return Analog(name, *_factors(*fields.take("ff")))
    fields.take("I")  # ANUNIT's scaling is the user's to define, so values stay as sent
    return Analog(name)


def _factors(scale: float, shift: float) -> tuple[float, float]:
    if not math.isfinite(scale + shift):
        raise StreamError("a CFG-3 frame has a scale factor that is not a number")
    return scale or 1.0, shift  # 0 is a field left unset


class Fragments:
    """Joins the frames of a CFG-3."""

    def __init__(self) -> None:
        self._joined, self._count = bytearray(), 0

    def push(self, body: bytes) -> bytes | None:
        """The whole configuration, once this frame's body completes it."""
        index = int.from_bytes(body[:2])
        if index in (_WHOLE, _FIRST):
            self._joined, self._count = bytearray(), 0
        elif self._count == 0 or index not in (self._count + 1, _LAST):
            self._count = 0
            raise StreamError("part of a CFG-3 frame is missing")
        if len(self._joined) + len(body) > _MAX_CFG3_BYTES:
            raise StreamError(f"a CFG-3 frame is over {_MAX_CFG3_BYTES} bytes")
        self._joined += body[2:]
        self._count = 0 if index in (_WHOLE, _LAST) else index
        return None if self._count else bytes(self._joined)


def configuration_bodies(configuration: Configuration, kind: Kind) -> list[bytes]:
    """The body of each frame. Only a CFG-3 can take several."""
    extended = kind == Kind.CFG3
    body = struct.pack(">IH", configuration.time_base, len(configuration.stations))
    body += b"".join(_pack_station(station, extended) for station in configuration.stations)
    body += struct.pack(">h", configuration.data_rate)
    if not extended:
        if len(body) > MAX_BODY:
            raise StreamError("there are too many channels for a CFG-2 frame: ask for CFG-3")
        return [body]
    parts = [body[at : at + MAX_BODY - 2] for at in range(0, len(body), MAX_BODY - 2)]
    indices = [_WHOLE] if len(parts) == 1 else [*range(_FIRST, len(parts)), _LAST]
    return [index.to_bytes(2) + part for index, part in zip(indices, parts, strict=True)]


def _pack_station(station: Station, extended: bool) -> bytes:
    counts = len(station.phasors), len(station.analogs), station.words
    names = [*(p.name for p in station.phasors), *(a.name for a in station.analogs)]
    parts = [
        _pack_name(station.name, extended),
        struct.pack(">H16x4H" if extended else ">5H", station.idcode, station.format, *counts),
        *(_pack_name(name, extended) for name in (*names, *station.digitals)),
        *(_pack_phasor(phasor, extended) for phasor in station.phasors),
        *(struct.pack(">ff", *a[1:]) if extended else (1).to_bytes(4) for a in station.analogs),
        struct.pack(">HH", 0, 0xFFFF) * station.words,  # normally 0; every bit is in use
        struct.pack(">" + _PLACE_AND_CLASS, *station.measuring) if extended else b"",
        struct.pack(">HH", station.nominal_hz == 50, station.changes),
    ]
    return b"".join(parts)


def _pack_phasor(phasor: Phasor, extended: bool) -> bytes:
    if not extended:
        return struct.pack(">I", phasor.is_current << 24 | round(phasor.scale / _PHUNIT_STEP))
    codes = {phase: code for code, phase in _COMPONENTS.items()}
    kind = codes.get(phasor.phase.upper(), _RESERVED) | _CURRENT * phasor.is_current
    return struct.pack(">HBxff", phasor.modified, kind, phasor.scale, phasor.angle)


def _pack_name(name: str, extended: bool) -> bytes:
    if not extended:
        return name.encode("ascii", "replace")[:_NAME_BYTES].ljust(_NAME_BYTES)
    raw = name.encode(errors="replace")[:255].decode(errors="ignore").encode()
    return bytes([len(raw)]) + raw
