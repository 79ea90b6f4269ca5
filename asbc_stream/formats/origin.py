"""What a fault record says beside its samples, kept from COMTRADE through .asbc and back."""

from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec

from asbc_stream.formats.times import LATEST_NS


class Wiring(msgspec.Struct, frozen=True, array_like=True):
    """How a channel is connected. `side` tells whether its values are primary or secondary."""

    circuit: str = ""
    skew_us: float = 0.0
    primary: float = 1.0
    secondary: float = 1.0
    side: Literal["P", "S"] = "P"
    normal: Literal[0, 1] = 0  # a status channel's state in service


class Origin(msgspec.Struct, frozen=True):
    """`wiring` has an entry for each channel of a name, unless all are the default."""

    station: str
    device: str
    trigger_ns: Annotated[int, msgspec.Meta(ge=-LATEST_NS, le=LATEST_NS)] | None
    wiring: dict[str, list[Wiring]]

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
