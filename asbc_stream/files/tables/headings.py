"""What a column's name and unit say about it."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from asbc_stream.channel import ChannelKind
from asbc_stream.dates import UNIT_NS
from asbc_stream.files.text import from_spreadsheet, label

_TIME_UNITS = {
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds нс",
    "us": "us µs μs usec usecs µsec μsec micros microsec microsecond microseconds мкс 微秒",
    "ms": "ms msec msecs millis millisec millisecond milliseconds мс 毫秒",
    "s": "s sec secs second seconds sek с сек 秒",
    "min": "min mins minute minutes мин",
    "h": "h hr hrs hour hours",
    "d": "day days",
}
_UNIT_NS = {word: UNIT_NS[unit] for unit, words in _TIME_UNITS.items() for word in words.split()}
_CYCLES = {"cycle", "cycles", "cyc", "periods", "ciclos", "zyklen", "perioden"}
_CLOCK_WORDS = {"utc", "gmt", "local", "unix", "epoch", "posix", "rel", "relative", "elapsed"}
_UNIT = re.compile(
    r"[mµμukmg]?(v|a|w|va|var|wh|hz|hz/s|ohms?|ω|volts?|amps?|amperes?|watts?|vrms|arms)|к?[ва]|гц"
    r"|deg|degrees?|°|rad|radians?|rad/s|rpm|p\.?u\.?|%|°?c|counts?|db|n\.?m|utc|-",
)
_TIME = re.compile(
    r"(date|sample|unix|utc|gps|local|rel|relative|abs|absolute|elapsed|record|system)?"
    r"(t|ts|tout|time|times|timestamp|stamp|date|datum|epoch|utc|elapsed|soc|xaxis|xvalue|zeit|"
    r"uhrzeit|"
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
    if curved and unit.strip() and curved.end(1) + 1 == curved.start(2) and curved[2] not in unit:
        curved = None  # "average(A)" over "(V)" is a function of channel A
    if match := square or (curved if curved and is_unit(curved[2].strip()) else None):
        name, unit = match[1], match[2]
    unit = unit.strip()
    unit = unit[1:-1] if unit[:1] + unit[-1:] in ("()", "[]") else unit
    return Heading(label(name), label("" if unit == "-" else unit))


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<![^\W\d_])([mun])S(?=(ec(ond)?s?)?(?![a-z]))", r"\1s", name)  # uS, mSec
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def is_time(heading: Heading) -> bool:
    """Whether it is named as a time column is: "t", "1-Time", "time_ms", but not "Timecode"."""
    words = _words(re.sub(r"\(.*\)", "", heading.name))
    if " ".join(words) in ("second", "seconds", "sec", "secs", "ms", "milliseconds", "cycles"):
        return not re.match(r"[\d.,]+ \w", heading.name)  # "2 sec" is a setting's value
    if words == ["x"]:
        return heading.unit.lower() in _UNIT_NS
    if re.fullmatch(r"\d*t[\W_]*\d+", heading.name, re.I) or (
        is_unit(heading.unit) and heading.unit.lower() not in (*_UNIT_NS, "utc")
    ):
        return False
    bare = "".join(word for word in words if word not in (*_UNIT_NS, *_CYCLES, "in"))
    return _TIME.fullmatch(bare) is not None


def mentions_time(heading: Heading) -> bool:
    """As a channel's own column of times does: "Time - Plot 1"."""
    return is_time(heading) or "time" in _words(heading.name)


def named_unit_ns(heading: Heading) -> int | None:
    """The unit of time that a column names."""
    words = (heading.unit.lower(), *reversed(_words(heading.name)))
    return next((_UNIT_NS[word] for word in words if word in _UNIT_NS), None)


def doubtful_unit(heading: Heading) -> str | None:
    """What a time column has in its unit's place, if that is no unit or a multiple of one."""
    bracketed = re.search(r"[(（]([^()]+)[)）]$", heading.name)
    unit = heading.unit or (bracketed[1] if bracketed else "")
    if named_unit_ns(heading):
        multiple = re.fullmatch(r"[x×*]? ?\d[\d.,/e^-]* ?[^\W\d]+", unit)
        return unit if multiple else None
    return unit if set(_words(unit)) - _CLOCK_WORDS else None


def counted_in(heading: Heading) -> str | None:
    """For a time in cycles or in samples, which of the two."""
    words = [*_words(heading.name), heading.unit.lower()]
    if _CYCLES.intersection(words):
        return "cycle"
    return "sample" if "samples" in words else None


def kind_of(heading: Heading, whole: bool) -> ChannelKind:
    """The kind of a real column. `whole`: it holds only whole numbers."""
    name, unit = re.sub(r"[\W_]", "", heading.name.lower()), heading.unit.lower()
    counted = _STATUS.search(name) and not re.search(r"grid\d*$|^id\d*$", name)
    if whole and not unit and (counted or heading.name == "ID"):
        return "status"  # "FREQ quality" too
    if unit == "hz/s" or _ROCOF.search(name) or heading.name.endswith((":DF", "-DF")):
        return "rocof"
    if unit == "hz" or (
        not unit and (_FREQUENCY.search(name) or heading.name.endswith((":F", "-FQ", ":FQ")))
    ):
        return "frequency"
    named_angle = re.search(r"angle|(?:^|[^a-z])ang$", " ".join(_words(heading.name)))
    if re.fullmatch(r"deg|degrees?|°|rad|radians?", unit) or (named_angle and not unit):
        return "angle"
    return "status" if whole and counted else "analog"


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
