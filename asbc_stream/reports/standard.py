"""Limits as data: the shipped files in `limits/`, or a user's own in the same form."""

import math
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from asbc_stream.errors import SettingsError
from asbc_stream.meters.window import HARMONICS
from asbc_stream.operations.settings import read_table

_SHIPPED = Path(__file__).with_name("limits")
# Each family's files, and the most volts between lines for which each holds.
_FAMILIES = {
    "en50160": {"lv": 1e3, "mv": 36e3},
    "ieee519": {"1kv": 1e3, "69kv": 69e3, "161kv": 161e3, "above-161kv": math.inf},
}
_Order = Annotated[int, msgspec.Meta(ge=2, le=HARMONICS)]


class Limit(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """In every `period`, at least `share` percent of the readings lie from `low` to `high`.

    RMS and frequency are in percent off nominal; harmonics, in percent of the fundamental.
    `seconds` chooses the ten-minute readings or the quick ones.
    """

    name: str
    reading: Literal["rms", "frequency", "plt", "pst", "unbalance", "thd", "harmonic"]
    share: Annotated[float, msgspec.Meta(gt=0, le=100)]
    low: float = -math.inf
    high: float = math.inf
    seconds: Literal[3, 600] = 600
    period: Literal["day", "week"] = "week"
    highest_order: _Order = HARMONICS
    orders: dict[_Order, float] = {}  # a harmonic's own `high`

    def __post_init__(self) -> None:
        if not self.low < self.high or not (
            self.orders or math.isfinite(min(self.high, -self.low))
        ):
            raise SettingsError(f"limit {self.name!r} needs a high or a low, in that order")
        if self.orders and self.reading != "harmonic":
            raise SettingsError(f"limit {self.name!r}: only a harmonic has orders")
        if self.seconds == 3 and self.reading in ("plt", "pst", "harmonic"):
            raise SettingsError(
                f"limit {self.name!r}: only ten-minute readings have {self.reading}"
            )


class Standard(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    version: Literal[1]
    title: str
    limit: Annotated[tuple[Limit, ...], msgspec.Meta(min_length=1, max_length=200)]
    notes: tuple[str, ...] = ()


def shipped() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def load_standard(choice: str, line_volts: float | None) -> Standard:
    """`choice` is a file, a shipped one's name, or a family, in which the voltage then chooses."""
    if family := _FAMILIES.get(choice.lower()):
        # The slack is for a nominal given as a rounded voltage to earth.
        fitting = [name for name, most in family.items() if (line_volts or 0) <= 1.01 * most]
        if not fitting:
            raise SettingsError(
                f"no {choice} limits are shipped for {line_volts or 0:,.0f} V between lines: "
                "give --limits ieee519, or a file of your own"
            )
        choice = f"{choice.lower()}-{fitting[0]}"
    path = shipped().get(choice.lower(), Path(choice))
    if not path.is_file():
        known = ", ".join([*_FAMILIES, *shipped()])
        raise SettingsError(f"--limits {choice!r} is no file, nor one of {known}")
    try:
        return msgspec.convert(read_table(path), Standard, str_keys=True)
    except msgspec.ValidationError as problem:
        raise SettingsError(f"{path}: {problem}") from problem
