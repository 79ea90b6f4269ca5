"""The coding choices as users write them: in flags, settings files and control messages."""

from typing import Any, Literal

import msgspec

from asbc_stream.bounds import LOSSLESS, Bound
from asbc_stream.errors import SettingsError


class Accuracy(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """At most one bound, by its name. A `floor` of "auto" goes with the default bounds too."""

    rmse: float | None = None
    nmse: float | None = None
    max_error: float | None = None
    tve: float | None = None
    lossless: bool = False
    floor: float | Literal["auto"] | None = None

    def bound(self) -> Bound | None:
        """The bound that was named, if any."""
        values: dict[Any, float | None] = {
            "rmse": self.rmse,
            "nmse": self.nmse,
            "max_error": self.max_error,
            "tve": self.tve,
        }
        floor = None if self.floor == "auto" else self.floor
        named = [Bound(kind, v, floor) for kind, v in values.items() if v is not None]
        named += [LOSSLESS] if self.lossless else []
        if len(named) > 1:
            raise SettingsError(f"give one bound, not {' and '.join(b.kind for b in named)}")
        if floor is not None and not named:
            raise SettingsError("floor goes with nmse or tve: give one of them too")
        return named[0] if named else None


class Coding(Accuracy, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """How to code a stream. `channels` gives single channels their own bounds, by name."""

    bitrate: float | None = None
    latency: float = 1.0
    line_frequency: float | None = None
    channels: dict[str, Accuracy] = {}
