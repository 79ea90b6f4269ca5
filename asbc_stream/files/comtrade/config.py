"""The configuration of a COMTRADE record, in any revision. Lines are judged by their shape."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from asbc_stream.dates import UNIT_NS, clock_ns, date_ns
from asbc_stream.errors import FileError
from asbc_stream.files.comtrade import NO_UNIT
from asbc_stream.files.reading.request import Request
from asbc_stream.files.text import label
from asbc_stream.origin import Origin, Wiring

DATA_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
MAX_RATES = 999  # the standard's own limits
_MAX_SAMPLES = 9_999_999_999
_ANALOG_FIELDS = 13
_NOMINAL_HZ = (50.0, 60.0, 16.7, 400.0)


class Analog(NamedTuple):
    """An analog channel: its values are a·x + b, with x declared to lie from `least` to `most`."""

    name: str
    phase: str
    unit: str
    a: float
    b: float
    least: float
    most: float
    wiring: Wiring


class Status(NamedTuple):
    name: str
    phase: str
    wiring: Wiring


@dataclass(slots=True)
class Config:
    station: str = ""
    device: str = ""
    is_1991: bool = False
    analog: list[Analog] = field(default_factory=list)
    status: list[Status] = field(default_factory=list)
    line_frequency: float | None = None
    sections: list[tuple[float, int]] = field(default_factory=list)  # rate, last sample's number
    stamped: bool = False  # time comes from the stamps, not from the rates
    start_ns: int = 0
    trigger_ns: int | None = None
    data_type: str = "ASCII"
    tick_ns: float = 1000.0  # what one count of a stamp is worth
    clock_code: int | None = None
    leap_second: int = 0

    @property
    def declared(self) -> int:
        return self.sections[-1][1]

    @property
    def origin(self) -> Origin:
        channels: list[Analog | Status] = [*self.analog, *self.status]
        origin = Origin(
            self.station,
            self.device,
            self.trigger_ns,
            clock_code=self.clock_code,
            leap_second=self.leap_second,
            nanoseconds=bool(self.start_ns % 1000),
        )
        return origin.with_wiring([c.name for c in channels], [c.wiring for c in channels])


class _Lines:
    """The fields of one line after another, and errors that name the line."""

    def __init__(self, text: str, request: Request) -> None:
        numbered = enumerate(re.split(r"\r*\n|\r", text.rstrip("\x1a\0 \t\r\n")), 1)
        self._lines = [(number, line.strip()) for number, line in numbered][::-1]
        self._number, self._request = 0, request

    def peek(self) -> str:
        """The next line that is not blank."""
        return next((line for _, line in reversed(self._lines) if line), "")

    def take(self, what: str) -> list[str]:
        if not self.peek():
            raise self._request.error(f"the configuration ends before {what}")
        line = ""
        while not line:
            self._number, line = self._lines.pop()
        return [part.strip() for part in line.split(",")]

    def number(self, text: str, what: str, default: float | None = None) -> float:
        if not text and default is not None:
            return default
        if math.isnan(value := _number(text, math.nan)):
            raise self.error(f"{what} should be a number, not {text[:40]!r}")
        return value

    def error(self, message: str) -> FileError:
        return self._request.error(f"line {self._number}: {message}")


def parse_config(text: str, request: Request) -> Config:
    lines, config = _Lines(text, request), Config()
    identity = lines.take("the station's name")
    config.station, config.device = map(label, [*identity, ""][:2])
    year = identity[-1] if len(identity) > 2 else ""
    config.is_1991 = not re.fullmatch(r"\d\d|\d{4}", year) or year in ("1991", "91")
    counts = re.fullmatch(
        r"(?:\d+ *[A-Z]{0,2})?,(\d{0,12}) *A,(\d{0,12}) *D,*",
        ",".join(lines.take("the channel counts")),
        re.I,
    )
    if not counts:
        raise lines.error("not COMTRADE: expected channel counts such as 8,4A,4D")
    analog, status = int(counts[1] or 0), int(counts[2] or 0)
    request.check_channels(analog + status)
    config.analog = [_analog(lines, number) for number in range(1, analog + 1)]
    config.status = [_status(lines, number) for number in range(1, status + 1)]
    _read_rates(lines, config)
    _read_times(lines, config, request)
    return config


def _analog(lines: _Lines, number: int) -> Analog:
    fields = lines.take(f"analog channel {number}")
    while len(fields) > _ANALOG_FIELDS and not fields[-1]:
        fields.pop()
    extra = len(fields) - _ANALOG_FIELDS
    if extra > 0 and fields[_ANALOG_FIELDS - 1].upper() not in ("P", "S"):
        fields[1 : 2 + extra] = [",".join(fields[1 : 2 + extra])]  # commas in the name
        if re.fullmatch(r"[-+]?\d+", fields[4]):
            raise lines.error("too many fields; do its numbers have decimal commas?")
    if len(fields) < 7:
        raise lines.error(f"expected analog channel {number}; are the counts on line 2 right?")
    fields += [""] * _ANALOG_FIELDS
    _, name, phase, circuit, unit, a, b, skew, least, most, primary, secondary, side, *_ = fields
    wiring = Wiring(
        label(circuit),
        _number(skew, 0.0),
        _number(primary, 1.0),
        _number(secondary, 1.0),
        "S" if side.upper() == "S" else "P",
    )
    return Analog(
        label(name) or f"A{number}",
        label(phase),
        "" if unit == NO_UNIT else label(unit),
        lines.number(a, "the multiplier a", 1.0),
        lines.number(b, "the offset b", 0.0),
        lines.number(least, "the minimum", -32767.0),
        lines.number(most, "the maximum", 32767.0),
        wiring,
    )


def _status(lines: _Lines, number: int) -> Status:
    fields = lines.take(f"status channel {number}")
    if not 2 <= len(fields) < 10:
        raise lines.error(f"expected status channel {number}; are the counts on line 2 right?")
    if len(fields) < 5:
        fields = [*fields[:2], "", "", fields[-1] if len(fields) > 2 else ""]
    elif fields[-1]:
        fields[1:-3] = [",".join(fields[1:-3])]  # commas in the name
    name, phase, circuit, normal = map(label, fields[1:5])
    return Status(name or f"D{number}", phase, Wiring(circuit, normal=1 if normal == "1" else 0))


def _number(text: str, default: float) -> float:
    try:
        value = float(text.upper().replace("D", "E"))  # Fortran's exponent
    except ValueError:
        return default
    return value if math.isfinite(value) else default


def _read_rates(lines: _Lines, config: Config) -> None:
    """The line frequency (which may be left blank), the number of rates, and the rates."""
    heads = [lines.take("the line frequency")]
    if any(heads[0][1:]):
        raise lines.error("expected the line frequency; are the counts on line 2 right?")
    if not any(lines.peek().split(",")[1:]):
        heads.append(lines.take("the number of rates"))
        hz = lines.number(heads[0][0].lower().removesuffix("hz"), "the line frequency", 0.0)
        nominal = (nominal for nominal in _NOMINAL_HZ if abs(hz - nominal) < nominal / 20)
        config.line_frequency = next(nominal, hz if 10 <= hz <= 1000 else None)
    count = lines.number(heads[-1][0], "the number of rates", 0.0)
    if not 0 <= count <= MAX_RATES:
        raise lines.error(f"declares {count:,.0f} rates; COMTRADE allows {MAX_RATES}")
    if count == 0 and ":" in lines.peek():
        config.sections = [(0.0, 0)]
    for _ in range(int(count) or 1 - len(config.sections)):
        rate, last, *_ = [*lines.take("the sample rates"), ""]
        section = lines.number(rate, "the rate", 0.0), int(lines.number(last, "the length", 0.0))
        if not 0 <= section[1] <= _MAX_SAMPLES:
            raise lines.error(f"declares {last[:40]} samples, which is absurd")
        config.sections.append(section)
    config.stamped = count == 0 or any(rate == 0 for rate, _ in config.sections)


def _read_times(lines: _Lines, config: Config, request: Request) -> None:
    """The two dates (which may be left blank), the data type, and what later revisions add."""
    dates = []
    while (kind := lines.take("the data type"))[0].upper() not in DATA_TYPES:
        dates.append(kind)
        if len(dates) > 2:
            raise lines.error(f"the data type should be one of {', '.join(DATA_TYPES)}")
    config.data_type = kind[0].upper()
    in_ns = any(re.search(r"\.\d{7,}$", date[-1]) for date in dates)
    multiplier = 1.0
    if re.match(r"[-+.\d]", lines.peek()):
        multiplier = lines.number(lines.take("")[0], "the time multiplier")
    config.tick_ns = (multiplier if multiplier > 0 else 1.0) * (1 if in_ns else 1000)
    zone_ns = 0
    if zone := re.match(r"([-+]?)(\d\d?)(?:[h:](\d\d?)?)?\s*t?\s*,", lines.peek(), re.I):
        minutes = 60 * int(zone[2]) + int(zone[3] or 0)
        zone_ns = int(zone[1] + "1") * minutes * UNIT_NS["m"]
    if "," in lines.peek():
        lines.take("the time code")
        if clock := re.match(r"([\dA-F]) *, *([0-3]?)", lines.peek(), re.I | re.A):
            config.clock_code, config.leap_second = int(clock[1], 16), int(clock[2] or 0)
    _place(config, [*dates, [""], [""]][:2], zone_ns, request)


def _place(config: Config, dates: list[list[str]], zone_ns: int, request: Request) -> None:
    """Set the times of the start and the trigger, whose dates are written in the same order."""
    standard = "mdy" if config.is_1991 else "dmy"
    orders = [request.date_order] if request.date_order else [standard, "dmy", "mdy"]
    for order in orders:
        start_ns, trigger_ns = (_time_ns(fields, order) for fields in dates)
        if start_ns is None:
            continue
        if order != orders[0]:
            request.warn(f"the date {dates[0][0]} only makes sense in {order} order")
        config.start_ns = start_ns - zone_ns
        # Recorders with no trigger to report write 1970.
        config.trigger_ns = trigger_ns - zone_ns if trigger_ns else None
        return
    request.warn(f"the start time {','.join(dates[0])[:40]!r} is unreadable; time counts from 1970")


def _time_ns(fields: list[str], order: str) -> int | None:
    date, *clock = fields if len(fields) > 1 else fields[0].rsplit(" ", 1)
    try:
        return date_ns(date, order) + clock_ns(".".join(clock))
    except ValueError:
        return None
