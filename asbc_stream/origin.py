"""What a recorder says beside its samples. It travels with them, in the stream's header."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Annotated, Literal

import msgspec
from msgspec.structs import force_setattr, replace

from asbc_stream.errors import SettingsError
from asbc_stream.limits import MAX_TEXT_BYTES
from asbc_stream.timebase import LATEST_NS

_Int32 = Annotated[int, msgspec.Meta(ge=-(2**31), le=2**31 - 1)]


class Wiring(msgspec.Struct, frozen=True, array_like=True):
    """How a channel is connected. None of it is applied to the samples.

    primary, secondary  the instrument transformer's ratio
    side                whether the values are primary ("P") or secondary ("S")
    normal              a status channel's state in service
    """

    circuit: str = ""
    skew_us: float = 0.0
    primary: float = 1.0
    secondary: float = 1.0
    side: Literal["P", "S"] = "P"
    normal: Literal[0, 1] = 0

    def __post_init__(self) -> None:
        _check_text("circuit", self.circuit)
        for name in ("skew_us", "primary", "secondary"):
            if not (isinstance(value := getattr(self, name), Real) and math.isfinite(value)):
                raise SettingsError(f"{name} must be a finite number, not {value!r}")
            force_setattr(self, name, float(value))
        if self.side not in ("P", "S") or self.normal not in (0, 1):
            raise SettingsError('side must be "P" or "S", and normal 0 or 1')
        force_setattr(self, "normal", int(self.normal))


class Pmu(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a PMU says of itself in C37.118. `modified` has CFG-3's flags, by phasor."""

    idcode: Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)] | None = None
    performance: Literal["P", "M"] | None = None
    nominal_hz: Literal[50, 60] | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    window_us: _Int32 = 0
    group_delay_us: _Int32 = 0
    modified: dict[str, Annotated[int, msgspec.Meta(ge=0, le=0xFFFF)]] = {}


class Origin(msgspec.Struct, frozen=True, omit_defaults=True):
    """Where samples come from.

    wiring       by name, a Wiring for each channel of that name; those left out have the default
    clock_code   the recorder's own time quality, as in COMTRADE and C37.118: 0 is locked,
                 1 to 11 unlocked but within 1 ns to 10 s, and 15 failed
    leap_second  COMTRADE's code: none (0), one added (1) or taken away (2), or cannot tell (3)
    nominal_hz   the grid's frequency, for data too slow to have a line frequency of its own
    nominal_voltage  the declared one, of power-quality readings
    nanoseconds  whether the recorder gave its start more finely than to the microsecond
    """

    station: str = ""
    device: str = ""
    trigger_ns: Annotated[int, msgspec.Meta(ge=-LATEST_NS, le=LATEST_NS)] | None = None
    wiring: dict[str, list[Wiring]] = {}
    pmus: dict[str, Pmu] = {}  # by what their channels' names start with: "" or "STATION."
    clock_code: int | None = None
    leap_second: int = 0
    nominal_hz: Annotated[float, msgspec.Meta(gt=0, le=1e7)] | None = None
    nominal_voltage: Annotated[float, msgspec.Meta(gt=0)] | None = None
    nanoseconds: bool = False

    def __post_init__(self) -> None:
        _check_text("station", self.station)
        _check_text("device", self.device)
        if self.clock_code not in (None, *range(16)) or self.leap_second not in range(4):
            raise SettingsError("clock_code must be from 0 to 15, and leap_second from 0 to 3")
        if self.trigger_ns is not None:
            if not isinstance(self.trigger_ns, Integral) or abs(self.trigger_ns) > LATEST_NS:
                raise SettingsError(f"trigger_ns must be UTC nanoseconds, not {self.trigger_ns!r}")
            force_setattr(self, "trigger_ns", int(self.trigger_ns))
        listed = {k: v if isinstance(v, list) else [v] for k, v in self.wiring.items()}
        if not all(isinstance(each, Wiring) for some in listed.values() for each in some):
            raise SettingsError("wiring must map each channel's name to a Wiring")
        force_setattr(self, "wiring", listed)

    def wiring_of(self, names: Sequence[str]) -> list[Wiring | None]:
        """For each of these channels. None where it could be any of several of that name."""
        found: list[Wiring | None] = []
        for index, name in enumerate(names):
            listed = self.wiring.get(name) or [Wiring()]
            if len(listed) == names.count(name):
                found.append(listed[names[:index].count(name)])
            else:
                found.append(listed[0] if len(set(listed)) == 1 else None)
        return found

    def with_wiring(self, names: Sequence[str], wiring: Sequence[Wiring | None]) -> "Origin":
        """With just these channels' wiring."""
        named: dict[str, list[Wiring]] = {}
        for name, wired in zip(names, wiring, strict=True):
            named.setdefault(name, []).append(wired or Wiring())
        return replace(self, wiring={k: v for k, v in named.items() if set(v) != {Wiring()}})

    def over(self, under: "Origin | None") -> "Origin":
        """`under`, with all that this one states put in its place."""
        if under is None:
            return self
        stated = {
            name: value
            for name in self.__struct_fields__
            if (value := getattr(self, name)) != getattr(_UNSTATED, name)
        }
        return replace(under, **stated | {"wiring": under.wiring | self.wiring})


def _check_text(name: str, text: str) -> None:
    if not isinstance(text, str) or len(text.encode(errors="replace")) > MAX_TEXT_BYTES:
        raise SettingsError(f"{name} must be text of at most {MAX_TEXT_BYTES} bytes")


_UNSTATED = Origin()
