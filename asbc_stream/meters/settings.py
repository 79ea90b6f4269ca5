"""The meters, as written under `[phasors]` and `[quality]` in a sensor's settings."""

from typing import Annotated, Literal

import msgspec

from asbc_stream.limits import MAX_LATENCY_SECONDS

Performance = Literal["P", "M"]
Lamp = Literal[120, 230]

MAX_PER_SECOND = 1000
_Latency = Annotated[float, msgspec.Meta(gt=0, le=MAX_LATENCY_SECONDS)]


class PhasorSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """As for PhasorMeter. `latency` is that of the stream of phasors: by default, the sensor's."""

    performance: Performance = "M"
    per_second: Annotated[int, msgspec.Meta(ge=1, le=MAX_PER_SECOND)] | None = None
    latency: _Latency | None = None


class QualitySettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """As for QualityMeter. `seconds` and `latency` are those of the quick readings."""

    nominal: Annotated[float, msgspec.Meta(gt=0, le=1e12)] | None = None
    seconds: Annotated[int, msgspec.Meta(ge=1, le=599)] = 3
    lamp: Lamp | None = None
    latency: _Latency = MAX_LATENCY_SECONDS
