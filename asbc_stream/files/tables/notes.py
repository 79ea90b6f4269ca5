"""What an instrument writes around its numbers: the rate, the start, names and units.

Makers differ in where they put a setting, but hardly in what they call it.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import zip_longest

import numpy as np

from asbc_stream.dates import CLOCK, DATE, clock_ns, date_ns, order_matters
from asbc_stream.files.reading.request import Request
from asbc_stream.files.reading.sampling import plainest_rate
from asbc_stream.files.tables.cells import date_time_of
from asbc_stream.files.tables.headings import Heading, named_unit_ns
from asbc_stream.files.tables.spellings import doubtful_zone
from asbc_stream.timebase import NS_PER_SECOND

_RATE = (
    r"(sampl(e|ing)|scan|acquisition|data|frame|report(ing)?) ?(rate|freq(uency)?)|sampled at"
    r"|samples per sec(ond)?|abtastrate|^(rate|s ?rate)|fs|sps"
)
_PERIOD = (
    r"(sampl(e|ing)|time|log(ging)?|scan|[xth]) ?(interval|inc(rement)?|period|step|resolution)"
    r"|delta ?[xt]|^(interval|increment)|dt|ts"
)
_PER_CYCLE = r"sam(ples)? ?(/|per) ?cyc(le)?"
_LINE = r"((line|nominal|system|mains|grid) ?|^)freq(uency)?"
_OFFSET = r"[xt] ?(0|start|org|origin|zero)|h ?offset|^start"
_THINNING = r"(decimat(ion|ed?)|(down|sub)[ -]?sampl(ed?|ing)|sparsing)( ?(by|factor|ratio|rate))?"
_TIMING = re.compile(f"{_RATE}|{_PERIOD}", re.I)
_NAMES = re.compile(r"source( name)?|(trace|channel|signal) ?names?|name", re.I)
_UNITS = re.compile(r"((y|v|vertical) ?)?units?( label)?", re.I)
_TIME_UNIT = re.compile(r"(wf )?(x|h|horizontal|time) ?units?( label| string)?", re.I)
_SCALE = re.compile(r"(y|v|vertical) ?(scale|inc(rement)?|mult|resolution)", re.I)
_DAY = re.compile(r"((start|trigger) ?)?date", re.I)
_CLOCK = re.compile(r"((start|trigger) ?)?time", re.I)
_STARTED = re.compile(r"(?:start|trigger) ?(?:date ?time|date|time)?[ \t:=]+(.*)", re.I)
# A key, perhaps its unit in brackets or a channel's name, a number, and perhaps its unit.
_SETTING = (
    r"(?<![a-z])(?:{})(?: ?(?:per |/ ?)ch(?:annel)?)?\.?"
    r"(?: ?[(\[](?P<before>[^()\[\]]{{1,15}})[)\]]| (?:in )?(?P<suffix>k?hz|[mµμun]?s))? ?"
    r"[ \t:=\"']+(?:[a-z]\w{{0,9}}: ?)?"
    r"(?P<number>[-+]?(?:\d{{1,20}}(?: \d{{3}})*+(?:[.,]\d*)?|\.\d+)(?:e[-+]?0?\d{{1,2}})?)"
    r"(?![\d:/.,-])"
    r"(?=(?P<gap>[ \t]*[(\[]?)(?P<after>[^\W\d][^\s,;)\]]*(?: ?(?:per |/ )\w+)?)?)"
)
_ITS_UNIT = r"(?<![a-z])(?:{}) ?units?[ \t:=]+[(\[]?(?P<unit>[^\s)\]]+)"
_LONE_UNIT = re.compile(r" *(?i:units?[ \t:=]+)?[(\[]?([kM](?:Hz|Sa?/s|SPS)|[mµμun]s)[)\]]? *")
_NEXT_VALUE = re.compile(r" ?[:=]|\t[-+.\d]")
# The thousands of 12,800 Hz, which commas between cells have cut off.
_CUT_THOUSANDS = re.compile(
    r"([:=] ?\d{1,3}(?=\t\d{3}$)|(?<![\w.])\d{1,3}(?=\t(?:0\d\d\b|\d{3} ?[A-Za-z])))\t"
)
_HERTZ = re.compile(r"(?!m$)([kKMmG]?)(?i:hz|sps|(sa?|samples?) ?(/|per) ?s(ec(ond)?)?|samples?)?")
_SECONDS = re.compile(r"([mµμunp]?|milli|micro)s(ec(ond)?s?)?|(min|h)(utes?|ours?|r)?", re.I)
_FACTORS = {"": "1", "k": "1e3", "K": "1e3", "M": "1e6", "G": "1e9", "m": "1e-3", "n": "1e-9"}
_FACTORS |= dict.fromkeys([*"uµμ", "micro"], "1e-6")
_FACTORS |= {"milli": "1e-3", "p": "1e-12", "min": "60", "h": "3600"}
_POWER_RATES = [hz * 2.0**power for hz in (50, 60) for power in range(4, 12)]
_FINE_PERIOD = 1e-4  # rounding by less than this fraction leaves the rate in no doubt
_LONGEST = 400  # characters of a line that are looked at


class Notes:
    """Rows of cells. A setting is a key and a value, in one cell or in two.

    `mark` is the decimal mark of the table that they stand by, if it shows one.
    """

    def __init__(self, rows: Iterable[Sequence[str]] = (), mark: str | None = None) -> None:
        filled = ([cell.strip() for cell in cells if cell.strip()] for cells in rows)
        self._rows = [cells for cells in filled if cells]
        lines = ("\t".join(cells)[:_LONGEST].replace("_", " ") for cells in self._rows)
        self._lines, self._mark = [_CUT_THOUSANDS.sub(r"\1,", line) for line in lines], mark

    def rate(self, request: Request) -> float | None:
        """Samples a second. A period outranks a rate, which may be that before thinning."""
        rates = [float(value) for value in self._values(_RATE, per_second=True)]
        rate = rates[0] if rates else None
        period = next((value for value in self._values(_PERIOD) if value > 0), None)
        if not rate and (line_hz := self.line_frequency):
            rate = line_hz * float(next(self._values(_PER_CYCLE), 0))
        if period is not None:
            doubt = _doubt(period)
            least_ns, most_ns = (float((period + d) * NS_PER_SECOND) for d in (-doubt, doubt))
            if not (rate and least_ns <= NS_PER_SECOND / rate <= most_ns):
                other, rate = rate, _rate_of(period, least_ns, most_ns, request)
                if other and abs(other / rate - 1) > _FINE_PERIOD and request.rate is None:
                    request.warn(
                        f"its notes give a rate of {other:g} Hz, but a period of {period} s; "
                        f"if it is not {rate:g} Hz, give --rate"
                    )
        elif rate and request.rate is None and (doubt_of_rate := self._against(rate, rates)):
            request.warn(f"its notes {doubt_of_rate}; if it is not {rate:,.10g} Hz, give --rate")
        return rate if rate and rate > 0 else None

    def _against(self, rate: float, rates: list[float]) -> str | None:
        if others := set(rates) - {rate, 0}:
            return f"also give a rate of {min(others):,.10g} Hz"
        if factor := next((float(value) for value in self._values(_THINNING) if value > 1), None):
            return f"say that it was thinned by {factor:g}, perhaps to {rate / factor:,.10g} Hz"
        return None

    @property
    def line_frequency(self) -> float | None:
        found = (round(value) for value in self._values(_LINE, per_second=True))
        return next((float(hz) for hz in found if hz in (50, 60)), None)

    @property
    def period(self) -> float | None:
        return next((float(value) for value in self._values(_PERIOD)), None)

    @property
    def time_unit(self) -> str:
        """Of the times and periods that name none."""
        return next((u for u in self._after(_TIME_UNIT) if named_unit_ns(Heading("", u))), "")

    @property
    def scale(self) -> str | None:
        """Of the values, which may or may not have been applied to them."""
        return next(self._after(_SCALE), None)

    def unequal_timing(self, channels: int) -> str | None:
        """The line that gives several channels each a rate or a period, if these differ."""
        for key, *cells in self._rows:
            if _TIMING.fullmatch(key.replace("_", " ").rstrip(" :")) and len(cells) <= channels:
                with suppress(ValueError):
                    if len({float(cell.replace(",", ".")) for cell in cells} - {0}) > 1:
                        return f"{key} {', '.join(cells)}"[:_LONGEST]
        return None

    def offset_ns(self) -> int:
        """The first sample's time, from the trigger or from `clock_ns`."""
        offsets = (value for value in self._values(_OFFSET) if 0 < abs(value) < 2**32)
        return round(next(offsets, 0) * NS_PER_SECOND)

    def clock_ns(self, date_order: str | None) -> int:
        """The date and time of the recording, if both are there and beyond doubt; else 0."""
        days = [m[0] for cell in self._after(_DAY) if (m := DATE.fullmatch(cell))]
        clocks = [cell for cell in self._after(_CLOCK) if CLOCK.fullmatch(cell)]
        for started in filter(None, map(_STARTED.fullmatch, self._lines)):
            found = date_time_of(started[1].replace("\t", " "))
            if found and found["clock"] and not doubtful_zone(started[1]):
                days, clocks = [found["date"]], [found["clock"]]
        with suppress(ValueError):
            if days and order_matters(days[-1]) and not date_order:
                date_order = _only_order(days[-1])
            if days and clocks and (date_order or not order_matters(days[-1])):
                return date_ns(days[-1], date_order or "dmy") + clock_ns(clocks[-1])
        return 0

    def names(self) -> list[str]:
        """One for each channel, if they are given."""
        return list(self._after(_NAMES))

    def units(self) -> list[str]:
        return [cell.rpartition(":")[2] for cell in self._after(_UNITS)]

    def _after(self, key: re.Pattern[str]) -> Iterator[str]:
        for cells in self._rows:
            if key.fullmatch(cells[0].replace("_", " ").rstrip(" :")):
                yield from (cell for cell in cells[1:] if cell != cells[0])

    def _values(self, key: str, per_second: bool = False) -> Iterator[Decimal]:
        """In hertz or in seconds. A number in any other unit is some other setting's."""
        pattern = re.compile(_SETTING.format(key), re.I)
        pairs = zip_longest(self._lines, self._lines[1:], fillvalue="")
        for found, below in ((m, below) for line, below in pairs for m in pattern.finditer(line)):
            text = found["number"].replace(" ", "")
            unit = found["before"] or found["suffix"] or _unit_after(found)
            unit = unit or self._unit_apart(key, below, per_second)
            if grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", text):
                # The mark may be one of thousands, above all in a number of hertz.
                large = per_second and not unit.startswith(("k", "K", "M", "G"))
                if large and (grouped[1], self._mark) == (",", "."):
                    text = text.replace(",", "")
                elif (large and self._mark == ",") or (grouped[1] == "," != self._mark):
                    continue
            value = Decimal(text.replace(",", "."))
            hertz, seconds = _HERTZ.fullmatch(unit), _SECONDS.fullmatch(unit)
            if not unit:
                yield value
            elif hertz and per_second:
                yield value * Decimal(_FACTORS[hertz[1]])
            elif per_second and re.fullmatch(_PER_CYCLE, unit, re.I) and key != _LINE:
                yield value * Decimal(self.line_frequency or 0)
            elif seconds and value:  # loggers give a "sampling rate" of 100 ms
                value *= Decimal(_FACTORS.get((seconds[4] or seconds[1]).lower(), "1"))
                yield 1 / value if per_second else value

    def _unit_apart(self, key: str, below: str, per_second: bool) -> str:
        """A unit that is a setting of its own, or is all of the next line and of the right kind."""
        if key in (_RATE, _PERIOD):
            pattern = re.compile(_ITS_UNIT.format(key), re.I)
            units = (found["unit"] for line in self._lines if (found := pattern.search(line)))
            if unit := next((u for u in units if _HERTZ.fullmatch(u) or _SECONDS.fullmatch(u)), ""):
                return unit
            lone = _LONE_UNIT.fullmatch(below)
            if lone and (_HERTZ if per_second else _SECONDS).fullmatch(lone[1]):
                return lone[1]
        return "" if per_second else self.time_unit


def is_timing_unit(cell: str) -> bool:
    """Of a rate or a period, and so spelt that it cannot be a channel's name."""
    return _LONE_UNIT.fullmatch(cell) is not None


def _unit_after(found: re.Match[str]) -> str:
    """The word after a number, unless it is a remark or the key of the next setting."""
    word, gap = found["after"] or "", found["gap"]
    known = any(re.fullmatch(unit, word) for unit in (_HERTZ, _SECONDS, f"(?i){_PER_CYCLE}"))
    keyed = word.endswith(":") or "=" in word or _NEXT_VALUE.match(found.string, found.end("after"))
    if gap == "\t":
        return word if known or not keyed else ""
    return word if gap in ("", " ") or (known and not keyed) else ""


def _doubt(period: Decimal) -> Decimal:
    """Half its last digit, or a step of the binary number whose every digit was written."""
    _, digits, exponent = period.as_tuple()
    with np.errstate(over="ignore"):
        single = len(digits) > 9 and float(np.float32(period)) == float(period)
    return max(Decimal(5).scaleb(int(exponent) - 1), period / 2 ** (23 if single else 50))


def _only_order(day: str) -> str | None:
    """Day first or month first, if only one of them makes it a date."""
    first, second = map(int, re.findall(r"\d+", day)[:2])
    return "dmy" if first > 12 else "mdy" if second > 12 else None


def _rate_of(period: Decimal, least_ns: float, most_ns: float, request: Request) -> float:
    """A period that is no plain rate's was rounded: 0.000130 s is 128 samples a cycle at 60 Hz."""
    rate, rough = float(1 / period), most_ns - least_ns > _FINE_PERIOD * most_ns
    if rough and (rate.is_integer() or period >= 1 or len(period.as_tuple().digits) == 1):
        return rate
    fitting = (hz for hz in _POWER_RATES if least_ns <= NS_PER_SECOND / hz <= most_ns)
    rate = next(fitting, None) or plainest_rate(least_ns, most_ns)
    if rough and request.rate is None:
        request.warn(
            f"a period of {period} s may be rounded; if it is not {rate:g} Hz, give --rate"
        )
    return rate
