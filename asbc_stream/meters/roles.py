"""What a channel measures, as far as its unit, its phase label and its name tell."""

import re
from typing import Literal, NamedTuple

from asbc_stream.channel import Channel

Quantity = Literal["V", "I", ""]

STAR, DELTA = ("A", "B", "C"), ("AB", "BC", "CA")
REVERSED = ("BA", "CB", "AC")  # as in an open delta, where both voltages are against B

# Recorders mix Cyrillic letters with the Latin ones that look like them.
_LATIN = str.maketrans("АВСКМО", "ABCKMO")
_UNIT = re.compile(r"([kKкКmмM]?)(?i:(v|volts?|в)|a|amps?|amperes?|а)(?i:[ _]?(?:ac|rms))?")
_PREFIXES = {"": 1.0, "m": 1e-3, "м": 1e-3, "M": 1e6}  # the others are kilo
_NO_UNIT = re.compile(r"(|-|counts?|p\.?u\.?|none)", re.IGNORECASE)
_NUMBERING = re.compile(r"^\d+[-:.] ?")
_WORKED_OUT = re.compile(r"(?<![A-Z])[UVI]?(DIFF|BIAS)(?![A-Z])")  # by a relay
_NO_WAVE = re.compile(r"(?<![A-Z])[UVI]?(DC|BATT?(ERY)?|MAG)(?![A-Z])")
_WORDS: dict[Quantity, re.Pattern[str]] = {
    "V": re.compile("VOLT|SPANNUNG|TENSI|电压|" + "НАПР".translate(_LATIN)),
    "I": re.compile("CURR|STROM|COURANT|CORRIENTE|CORRENTE|电流|" + "ТОК".translate(_LATIN)),
}
_LETTER = re.compile(r"(?<![A-Z])([UVI])(?![A-Z])")
_LABEL = (
    r"(?:L|PH(?:ASE)?[ _]?)?"
    r"(?:(?P<pair>A-?B|B-?C|C-?A|RS|ST|TR|RY|YB|BR|1-?L?2|2-?L?3|3-?L?1)"
    r"|(?P<one>[ABCRSTY123])(?:-?[NGE])?|(?P<rest>[NGEO0+]|-$))"
)
_MARK = re.compile(rf"(?<![A-Z])3?(?P<letter>[UVI])[ _]?{_LABEL}(?![A-Z\d])")
_LONE_LABEL = re.compile(rf"(?<![A-ZА-Я\d])(?=[ABC]|L\d|PH(?!S)){_LABEL}(?![A-ZА-Я\d])")
_GIVEN_LABEL = re.compile(rf"[UVI]?{_LABEL}")
_NEUTRAL = re.compile(r"NEUTRAL|RESIDUAL|GROUND|EARTH|ZERO|零序")
_PHASES = {
    label: phase
    for labels in ("A B C AB BC CA", "R S T RS ST TR", "1 2 3 12 23 31")
    for label, phase in zip(labels.split(), STAR + DELTA, strict=True)
} | {"Y": "B", "RY": "AB", "YB": "BC", "BR": "CA", "+": "+", "-": "-"}


class Role(NamedTuple):
    """quantity  "V", "I", or "" if it is neither or nothing says
    phase     A, B, C; AB, BC, CA or their reverses; N (neutral, residual or zero sequence); + or
              -; or ""
    group     the rest of the name, which the channels of one set share
    to_si     volts or amperes in one of the channel's unit
    """

    quantity: Quantity = ""
    phase: str = ""
    group: str = ""
    to_si: float = 1.0


def roles_of(channels: tuple[Channel, ...], levels: bool = False) -> list[Role]:
    """With `levels`, direct quantities and bare magnitudes have roles too."""
    names = [_plain(channel.name) for channel in channels]
    # Some recorders label every channel "1", so digits count only where there is a 2 as well.
    digits_are_phases = any(channel.phase.strip() == "2" for channel in channels)
    found = [_role(channel, digits_are_phases, levels) for channel in channels]
    roles = [role for role, _ in found]
    labels: dict[tuple[str, str], set[str]] = {}
    for role, label in found:
        labels.setdefault((role.quantity, role.group), set()).add(label)
    for column, (role, label) in enumerate(found):
        siblings = labels[role.quantity, role.group]
        reported = channels[column].kind == "phasor" or "MAG" in names[column]
        if label == "B" and "Y" in siblings:  # red, yellow, blue
            roles[column] = role._replace(phase="C")
        elif label in ("R", "S") and "A" in siblings and "T" not in siblings:
            roles[column] = role._replace(phase="N" if label == "R" else "")  # residual; sync check
        elif label in ("1", "2") and "3" not in siblings and reported:
            roles[column] = role._replace(phase="+" if label == "1" else "-")
    for letters in ("ABC", "UVW"):
        _find_families(channels, names, roles, letters)
    _find_reversed(names, roles)
    return roles


def has_unit(channel: Channel) -> bool:
    """Counts and per-unit values have none."""
    return not _NO_UNIT.fullmatch(channel.unit.strip())


def _plain(name: str) -> str:
    return _NUMBERING.sub("", name).upper().translate(_LATIN)


def _role(channel: Channel, digits_are_phases: bool, levels: bool) -> tuple[Role, str]:
    """The role, and the label that its phase was read from."""
    name, unit = _plain(channel.name), channel.unit.strip()
    if channel.kind not in ("analog", "phasor") or _WORKED_OUT.search(name):
        return Role(), ""
    if not levels and _NO_WAVE.search(name):
        return Role(), ""
    mark = _MARK.search(name)
    quantity: Quantity
    if known := _UNIT.fullmatch(unit):
        quantity, to_si = "V" if known[2] else "I", _PREFIXES.get(known[1], 1e3)
    elif _NO_UNIT.fullmatch(unit):
        quantity, to_si = _named_quantity(name, mark), 1.0
    else:
        return Role(), ""
    if not quantity:
        return Role(), ""
    mark = mark or _LONE_LABEL.search(name)
    given = _GIVEN_LABEL.fullmatch(_plain(channel.phase.strip()))
    if given and given[0].isdigit() and given[0] != "0" and not digits_are_phases:
        given = None
    label = _label(given or mark) or ("N" if _NEUTRAL.search(name) else "")
    phase = _PHASES.get(label, "N") if label else ""
    group = _without(channel.name, *mark.span()) if mark else _without(channel.name, 0, 0)
    return Role(quantity, phase, group, to_si), label


def _named_quantity(name: str, mark: re.Match[str] | None) -> Quantity:
    for quantity, words in _WORDS.items():
        if words.search(name):
            return quantity
    letter = mark or _LETTER.search(name)
    return "" if not letter else "I" if letter[1] == "I" else "V"


def _label(mark: re.Match[str] | None) -> str:
    if not mark:
        return ""
    return re.sub("[-L]", "", mark["pair"] or "") or mark["one"] or mark["rest"]


def _without(name: str, start: int, stop: int) -> str:
    name = _NUMBERING.sub("", name)
    return " ".join(filter(None, (part.strip(" _-.:") for part in (name[:start], name[stop:]))))


def _find_families(
    channels: tuple[Channel, ...], names: list[str], roles: list[Role], letters: str
) -> None:
    """Names that differ only by these three letters are a set too: VGERA, VGERB and VGERC."""
    free: dict[str, int] = {}
    for column, (channel, role) in enumerate(zip(channels, roles, strict=True)):
        bare = _NO_UNIT.fullmatch(channel.unit.strip()) and names[column][:1] in ("U", "V", "I")
        if not role.phase and channel.kind in ("analog", "phasor") and (role.quantity or bare):
            free[names[column]] = column
    for name, first in free.items():
        for at in (at for at, letter in enumerate(name) if letter == letters[0]):
            family = [free.get(name[:at] + letter + name[at + 1 :]) for letter in letters]
            columns = [column for column in family if column is not None]
            if len(columns) == 3 and len({channels[column].unit for column in columns}) == 1:
                quantity: Quantity = roles[first].quantity or ("I" if name[0] == "I" else "V")
                group = _without(channels[first].name, at, at + 1)[name[0] in "UVI" :].strip()
                for column, phase in zip(columns, STAR, strict=True):
                    roles[column] = Role(quantity, phase, group, roles[first].to_si)


def _find_reversed(names: list[str], roles: list[Role]) -> None:
    """VCB or VAC beside VAB. Alone, they are as likely a circuit breaker's or an AC supply's."""
    free = {name: column for column, name in enumerate(names) if not roles[column].phase}
    for name, role in [each for each in zip(names, roles, strict=True) if each[1].phase in DELTA]:
        for labels in (DELTA, ("12", "23", "31")):
            before, found, after = name.rpartition(labels[DELTA.index(role.phase)])
            for label, phase in zip(labels, REVERSED, strict=True):
                column = free.get(before + label[::-1] + after)
                if found and column is not None:
                    roles[column] = role._replace(phase=phase)
