"""What a sensor is told of where it stands: `Sensor(origin=…)` and the `[origin]` table."""

from dataclasses import replace
from typing import Annotated, Literal

import msgspec

from asbc_stream.block import Block
from asbc_stream.errors import SettingsError
from asbc_stream.origin import Origin, Wiring

_Positive = Annotated[float, msgspec.Meta(gt=0)]


class WiringSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A Wiring as a table. A ratio means nothing without the side that the values are on."""

    circuit: str = ""
    skew_us: float = 0.0
    primary: _Positive = 1.0
    secondary: _Positive = 1.0
    side: Literal["P", "S", "primary", "secondary"] | None = None
    normal: Literal[0, 1] = 0

    def wiring(self) -> Wiring:
        if self.side is None and self.primary != self.secondary:
            raise SettingsError('a ratio needs side = "primary" or "secondary", for the values')
        side: Literal["P", "S"] = "S" if self.side in ("S", "secondary") else "P"
        return Wiring(self.circuit, self.skew_us, self.primary, self.secondary, side, self.normal)


class OriginSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    station: str = ""
    device: str = ""
    wiring: dict[str, WiringSettings] = {}

    def __post_init__(self) -> None:
        self.origin()

    def origin(self) -> Origin:
        wiring = {name: [each.wiring()] for name, each in self.wiring.items()}
        return Origin(self.station, self.device, wiring=wiring)


class Labeller:
    """Puts what was stated over what each block says for itself."""

    def __init__(self, stated: Origin | None) -> None:
        if not isinstance(stated, Origin | None):
            raise SettingsError(f"origin must be an Origin, not {stated!r}")
        self._stated = stated
        self._own: Origin | None = None
        self._merged: Origin | None = None

    def labelled(self, block: Block) -> Block:
        if self._stated is None:
            return block
        if self._merged is None:
            names = [channel.name for channel in block.channels]
            if unknown := [name for name in self._stated.wiring if name not in names]:
                raise SettingsError(
                    f"origin.wiring: no channel is named {unknown[0]!r}; "
                    f"there are {', '.join(map(repr, names[:20]))}"
                )
        if self._merged is None or block.origin is not self._own:
            self._own, self._merged = block.origin, self._stated.over(block.origin)
        return replace(block, origin=self._merged)
