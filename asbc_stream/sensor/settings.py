"""The settings of `asbc sensor`. docs/settings.md describes each."""

from typing import Annotated

import msgspec

from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError
from asbc_stream.link.endpoints import DEFAULT_LISTEN, endpoint_list
from asbc_stream.link.messages import Mode
from asbc_stream.link.names import checked_name
from asbc_stream.meters.circuits import CircuitSettings
from asbc_stream.meters.settings import PhasorSettings, QualitySettings
from asbc_stream.meters.triggers import TriggerSettings
from asbc_stream.operations.settings import ProcessSettings
from asbc_stream.sensor.coarse import Preference
from asbc_stream.sensor.origin import OriginSettings
from asbc_stream.sensor.readings import Readings
from asbc_stream.sensor.ring import DEFAULT_SECONDS
from asbc_stream.sensor.sensor import DEFAULT_SPOOL_MEGABYTES
from asbc_stream.sensor.tuning import check_coding
from asbc_stream.sources import SourceSettings


class SensorSettings(ProcessSettings, frozen=True, kw_only=True):
    name: str
    source: SourceSettings
    to: str | tuple[str, ...] = DEFAULT_LISTEN
    key: str | None = None
    mode: Mode = "continuous"
    prefer: Preference = "accuracy"
    spool: str | None = None
    spool_megabytes: Annotated[float, msgspec.Meta(ge=0.001, le=1e9)] = DEFAULT_SPOOL_MEGABYTES
    ring_seconds: Annotated[float, msgspec.Meta(ge=0, le=86_400)] = DEFAULT_SECONDS
    ring_megabytes: Annotated[float, msgspec.Meta(gt=0, le=1e6)] | None = None
    coding: Coding = Coding()
    triggers: TriggerSettings | None = None
    phasors: PhasorSettings | None = None
    quality: QualitySettings | None = None
    circuits: tuple[CircuitSettings, ...] = ()
    origin: OriginSettings | None = None

    def __post_init__(self) -> None:
        checked_name(self.name)
        self.http_access()
        endpoint_list(self.to)
        check_coding(self.coding)
        Readings(self.name, self.coding, self.phasors, self.quality, self.circuits)
        triggers = self.triggers or (TriggerSettings() if self.mode == "triggered" else None)
        if triggers and triggers.before + triggers.after > self.ring_seconds:
            raise SettingsError("ring_seconds must be at least triggers.before + triggers.after")
        if self.mode == "on-demand" and not self.ring_seconds:
            raise SettingsError("an on-demand sensor needs ring_seconds above 0")
