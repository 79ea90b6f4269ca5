"""A date-time as some program spells it, rewritten as a date, a space and a time with colons."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

from asbc_stream.dates import MONTH, date_ns, format_time

_LONGEST = 80
# Hours east of UTC. Other letters, such as CST and IST, name several zones.
_ZONES = {
    **dict.fromkeys(("utc", "gmt", "wet"), "+0"),
    **dict.fromkeys(("cet", "mez", "west", "bst"), "+1"),
    **dict.fromkeys(("cest", "mesz", "eet", "sast"), "+2"),
    **dict.fromkeys(("eest", "msk"), "+3"),
    **dict.fromkeys(("awst", "hkt", "sgt"), "+8"),
    **dict.fromkeys(("jst", "kst"), "+9"),
    **{"acst": "+9:30", "aest": "+10", "acdt": "+10:30", "aedt": "+11", "nzst": "+12"},
    **{"nzdt": "+13", "edt": "-4", "est": "-5", "cdt": "-5", "mdt": "-6", "mst": "-7"},
    **{"pdt": "-7", "pst": "-8"},
}
_DOUBTFUL_ZONES = ("ast", "cst", "ist")
_ZONE = "|".join([*_ZONES, *_DOUBTFUL_ZONES])
_HALVES = {"오전": "am", "오후": "pm", "上午": "am", "下午": "pm", "午前": "am", "午後": "pm"}
# What follows a time of day, perhaps in a cell of its own.
SUFFIX = re.compile(rf"[AP]M|[ap]m|{_ZONE.upper()}|[-+](0\d|1[0-4]):?(00|30|45)", re.A)
_NAMED_ZONE = re.compile(rf"(?<![A-Z])(?:(?:UTC|GMT) ?([-+]\d\d?(?::?\d\d)?)|({_ZONE.upper()}))\b")
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
_DATE = rf"\d{{1,4}}[-/. ](?:\d\d?|{MONTH})[-/. ]\d{{1,4}}"
_DIGITS = {"y": r"((?:19|20)?\d\d)", "m": r"(\d\d)", "d": r"(\d\d)"}


def _day_of_year(found: re.Match[str]) -> str:
    year = int(found[1])
    day = date(year, 1, 1) + timedelta(int(found[2]) - 1)
    return f"{day} " if day.year == year else found[0]


def _days_elapsed(found: re.Match[str]) -> str:
    return f"{date(1970, 1, 1) + timedelta(int(found[1]))} "


# In this order, each mends one habit and leaves the rest to the next.
_HABITS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"^\[(.*)\]$|^'(.*?)'?$", r"\1\2"),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +", ""),
    (r"([ap])\. ?m\.", r"\1m"),
    ("|".join(_HALVES), lambda found: f"{_HALVES[found[0]]} "),
    (rf"\b([ap]m) +({_CLOCK})", r"\2 \1"),
    (r" (?:@|at|-) (?=\d)|(?<=\d)\. (?=\d\d?:)", " "),
    (r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?", r"\1-\2-\3 "),
    (rf"^({MONTH} +\d\d?) ({_CLOCK}(?: \S+)*) (\d{{4}})$", r"\1 \3 \2"),  # as C's ctime
    (rf"^({_CLOCK}(?: ?[ap]m)?),? +({_DATE})$", r"\2 \1"),
    (rf"^(\d\d?)({MONTH})(\d\d|\d{{4}})(?=[: ])", r"\1-\2-\3"),
    (r"^((?:19|2[01])\d\d)(_?)(\d\d)\2(\d\d)(?=[-t_ ])", r"\1-\3-\4"),
    (r"^((?:19|2[01])\d\d)[-:/ ](\d{3})[-:t_ ]", _day_of_year),
    (r"^(-?\d{1,4}) days?,? \+?", _days_elapsed),  # as pandas writes a time from the start
    (rf"^({_DATE})(?:[-:t_]| +)(\d\d?)([-.:_])(\d\d)\3(\d\d)(?!\d)", r"\1 \2:\4:\5"),
    (rf"^({_DATE})(?:[-t_]| +)(\d\d)(\d\d)(\d\d)(?:[.,_]?(\d+))?", r"\1 \2:\3:\4.\5"),
    (r"(:\d\d:\d\d)\.?[-_ ](\d{3}|\d{6})$", r"\1.\2"),
    (
        r"(:\d\d[\d.,]* ?(?:gmt)?[-+]\d\d:?\d\d) ?(?:[a-z]{3,5}|\(.*\)|\[?[a-z]+/[\w/+-]+\]?)$",
        r"\1",
    ),
    (rf" ({_ZONE})$", lambda found: _ZONES.get(found[1], "")),
]
_RULES = [(re.compile(pattern, re.A), mended) for pattern, mended in _HABITS]


def respelt(text: str) -> str:
    """`text` is in lower case. What is no date-time does not become one."""
    if len(text) <= _LONGEST and sum(map(str.isdigit, text)) > 5:
        for pattern, mended in _RULES:
            text = pattern.sub(mended, text)
    return text


@lru_cache(maxsize=64)
def date_of_digits(cell: str, order: str) -> str | None:
    """Such as 040321 or 4032021, whose zero a spreadsheet dropped, as 2021-03-04."""
    digits = cell.zfill(8) if len(cell) == 7 else cell
    if found := re.fullmatch("".join(_DIGITS[part] for part in order), digits, re.A):
        with suppress(ValueError):
            return format_time(date_ns("-".join(found.groups()), order))[:10]
    return None


def zone_in(name: str) -> str:
    """The one zone that a column's name gives, as in "Time (UTC+1)"."""
    zones = {offset or letters for offset, letters in _NAMED_ZONE.findall(name)}
    return zones.pop() if len(zones) == 1 and not zones & {"UTC", "GMT"} else ""


def doubtful_zone(cell: str) -> str | None:
    """The letters of a zone that was taken for UTC, since no offset says which it is."""
    found = re.search(rf"\b({'|'.join(_DOUBTFUL_ZONES)})\b", cell, re.I)
    return found[1] if found and not re.search(r"[-+]\d\d:?\d\d ?[a-z]", cell, re.I) else None
