"""What a column's name and unit say about it."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from asbc_stream.channel import ChannelKind
from asbc_stream.formats.request import Request
from asbc_stream.formats.text import from_spreadsheet, label
from asbc_stream.formats.times import UNIT_NS

_TIME_UNITS = {
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "us": "us µs μs usec micros microsecond microseconds",
    "ms": "ms msec millis millisecond milliseconds мс",
    "s": "s sec secs second seconds с",
    "min": "min minute minutes",
    "h": "h hour hours",
    "d": "day days",
}
_UNIT_NS = {word: UNIT_NS[unit] for unit, words in _TIME_UNITS.items() for word in words.split()}
_SPREADSHEET_DAYS = (36_526, 54_789)  # the years 2000 to 2049
_DOTNET_TICKS = (6.3e17, 6.5e17)  # the years 1997 to 2060, as openPDC counts them
_UNIT = re.compile(
    r"[mµμukmg]?(v|a|w|va|var|wh|hz|hz/s|ohms?|ω|volts?|amps?|amperes?|watts?|vrms|arms)|к?[ва]|гц"
    r"|deg|degrees?|°|rad|radians?|rad/s|rpm|p\.?u\.?|%|°?c|counts?|db|n\.?m|utc|-",
)
_TIME = re.compile(
    r"(date|sample|unix|utc|gps|local|rel|relative|abs|absolute|elapsed|record|system)?"
    r"(t|ts|time|times|timestamp|stamp|date|datum|epoch|utc|elapsed|soc|xaxis|xvalue|zeit|uhrzeit|"
    r"zeitstempel|temps|heure|tiempo|tempo|hora|fecha|czas|tid|tijd|время|дата|时间|時間|時刻|시간)"
    r"(utc|gmt|local|unix|epoch|stamp|elapsed|rel|offset)?"
)
_STATUS = re.compile(
    r"(status|stat|state|digitals?|dig|flags?|quality|id|code|index|counter|cnt|fracsec)\d*$"
    r"|^(status|digital|flag|quality)|^(n|no|sample|samples)$"
)
_ROCOF = re.compile(r"rocof|dfdt|dfreq|^df$")
_FREQUENCY = re.compile(r"freq|^f\d*$|частота|频率")

# Each pattern finds the word that tells a phasor's parts apart; what is left names the phasor.
_APART = r"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))(?:{})(?-i:(?![a-z]))"
PART_WORDS = {
    "magnitude": r"magnitude|magn?|amplitude|(?-i:(?<=P)M(?=\d*$))|"
    + _APART.format("ampl?|abs|rms|mod"),
    "angle": r"angle|ang|(?-i:(?<=P)A(?=\d*$))|" + _APART.format("phase|pha?|phi|arg|theta"),
    "real": _APART.format("real|re"),
    "imaginary": _APART.format("imaginary|imag|im"),
}


class Heading(NamedTuple):
    name: str
    unit: str = ""


def is_unit(text: str) -> bool:
    return text.lower() in _UNIT_NS or _UNIT.fullmatch(text.lower()) is not None


def parse_heading(name: str, unit: str = "") -> Heading:
    """Split "Va [kV]" or "Va (kV)". Round brackets count only around a known unit."""
    name = from_spreadsheet(name.strip().lstrip("\ufeff"))
    square = re.fullmatch(r"(.*\S)\s*\[([^\[\]]*[^\[\]\d][^\[\]]*)\]", name[:600], re.S)
    curved = re.fullmatch(r"(.*\S)\s*[(（]([^()]*)[)）]", name[:600], re.S)
    if match := square or (curved if curved and is_unit(curved[2].strip()) else None):
        name, unit = match[1], match[2]
    unit = unit.strip()
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit
    return Heading(label(name), label("" if unit == "-" else unit))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def is_time(heading: Heading) -> bool:
    """Whether it is named as a time column is: "t", "1-Time", "time_ms", but not "Timecode"."""
    words = _words(re.sub(r"\(.*\)", "", heading.name))
    if words in (["second"], ["seconds"], ["sec"], ["secs"], ["ms"], ["milliseconds"]):
        return True
    if re.fullmatch(r"t[\W_]*\d+", heading.name, re.I) or (
        is_unit(heading.unit) and heading.unit.lower() not in (*_UNIT_NS, "utc")
    ):
        return False
    bare = "".join(word for word in words if word not in _UNIT_NS and word != "in")
    return _TIME.fullmatch(bare) is not None


def time_unit_ns(heading: Heading, sample: np.ndarray, request: Request) -> int:
    """The unit that a time column names. Failing that, seconds, or what makes it an epoch time."""
    for word in (heading.unit.lower(), *reversed(_words(heading.name))):
        if word in _UNIT_NS:
            return _UNIT_NS[word]
    typical = sample.max(initial=0)
    if _SPREADSHEET_DAYS[0] < typical < _SPREADSHEET_DAYS[1] and (
        "dat" in heading.name.lower() or np.ptp(sample) < len(sample) / 50_000
    ):
        raise request.error(
            f"times such as {sample[0]} may be seconds or a spreadsheet's day numbers: "
            "add [s] to the column's name, or save it as dates and times"
        )
    if _DOTNET_TICKS[0] < typical < _DOTNET_TICKS[1]:
        raise request.error(
            f"times such as {typical:.0f} may be .NET ticks, or nanoseconds in 1990: "
            "add [ns] to the column's name, or save it as dates and times"
        )
    epoch_units = (("ns", 1e17), ("us", 1e14), ("ms", 1e11))  # each from the year 1973 on
    return next((UNIT_NS[unit] for unit, least in epoch_units if typical >= least), UNIT_NS["s"])


def kind_of(heading: Heading, whole: bool) -> ChannelKind:
    """The kind of a real column. `whole`: it holds only whole numbers."""
    name, unit = re.sub(r"[\W_]", "", heading.name.lower()), heading.unit.lower()
    if unit == "hz/s" or _ROCOF.search(name) or heading.name.endswith(":DF"):
        return "rocof"
    if unit == "hz" or (not unit and (_FREQUENCY.search(name) or heading.name.endswith(":F"))):
        return "frequency"
    named_angle = re.search(r"angle|(?:^|[^a-z])ang$", " ".join(_words(heading.name)))
    if re.fullmatch(r"deg|degrees?|°|rad|radians?", unit) or (named_angle and not unit):
        return "angle"
    counted = _STATUS.search(name) and not re.search(r"grid\d*$|^id\d*$", name)
    return "status" if whole and (counted or heading.name == "ID") else "analog"


def stems(name: str, part: str) -> Iterator[str]:
    """The names of the phasors that a column could be this part of."""
    for match in reversed(list(re.finditer(PART_WORDS[part], name, re.I))):
        before, after = name[: match.start()].rstrip(" _-.:/("), name[match.end() :].lstrip(")")
        yield (before + after).strip(" _-.:/")


def unique(names: Iterable[str]) -> list[str]:
    """The names, with _2, _3, … after those that repeat."""
    names = list(names)
    taken, result = set(names), []
    for name in names:
        if name in result:
            suffixed = (f"{label(name[:60])}_{number}" for number in range(2, 2 * len(names) + 2))
            name = next(other for other in suffixed if other not in taken)
            taken.add(name)
        result.append(name)
    return result
