"""The accuracy a user asks for, and that a decoded block meets."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

from asbc_stream.errors import SettingsError

BoundKind = Literal["rmse", "nmse", "max_error", "tve", "lossless"]


@dataclass(frozen=True, slots=True)
class Bound:
    """A limit on one channel's error, such as `Bound("rmse", 30)` or `Bound("lossless")`.

    rmse       the RMS error of every cycle, in the channel's unit
    nmse       the same in dB, relative to the cycle's own RMS or to `floor`, whichever is more
    max_error  the error of every sample, in the channel's unit
    tve        the error of every phasor, as a fraction of its magnitude or of `floor`
    lossless   none

    `floor` is in the channel's unit. Left at None, it follows the rule in docs/bounds.md.
    """

    kind: BoundKind
    value: float = 0.0
    floor: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(BoundKind):
            raise SettingsError(f"bound must be one of {get_args(BoundKind)}, not {self.kind!r}")
        if not isinstance(self.value, Real) or not math.isfinite(self.value):
            raise SettingsError(f"{self.kind} must be a finite number, not {self.value!r}")
        object.__setattr__(self, "value", 0.0 if self.kind == "lossless" else float(self.value))
        if self.kind == "nmse" and self.value >= 0:
            raise SettingsError(f"nmse is in dB and must be negative (-40 is 1%), not {self.value}")
        if self.kind == "tve" and not 0 < self.value < 1:
            raise SettingsError(f"tve is a fraction between 0 and 1 (0.01 is 1%), not {self.value}")
        if self.kind in ("rmse", "max_error") and self.value <= 0:
            raise SettingsError(
                f"{self.kind} must be above 0, not {self.value:g}; for no error, ask for lossless"
            )
        if self.floor is not None:
            if self.kind not in ("nmse", "tve"):
                raise SettingsError(f"only nmse and tve have a floor, not {self.kind}")
            if not (isinstance(self.floor, Real) and 0 <= float(self.floor) < math.inf):
                raise SettingsError(f"floor must be a finite number from 0 up, not {self.floor!r}")

    def __str__(self) -> str:
        if self.kind == "lossless":
            return "lossless"
        return f"{self.kind} {self.value:g}" + (" dB" if self.kind == "nmse" else "")


LOSSLESS = Bound("lossless")
