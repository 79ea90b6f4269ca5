"""The settings of `asbc concentrator`. docs/settings.md describes each."""

from typing import Annotated

import msgspec

from asbc_stream.cluster.settings import ClusterSettings, server_list
from asbc_stream.concentrator.pdc import PdcSettings
from asbc_stream.concentrator.readings.settings import ReadingsSettings
from asbc_stream.errors import SettingsError
from asbc_stream.link.endpoints import DEFAULT_LISTEN, DEFAULT_PUBLISH, checked_endpoint
from asbc_stream.link.security.gate import check_exposure
from asbc_stream.operations.health import DEFAULT_DELAY_TOLERANCE
from asbc_stream.operations.settings import ProcessSettings

DEFAULT_MAX_STREAMS = 10_000
_Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]


class ConcentratorSettings(ProcessSettings, frozen=True, kw_only=True):
    listen: str = DEFAULT_LISTEN
    publish: str = DEFAULT_PUBLISH
    keys: str | None = None
    insecure: bool = False
    archive: str | None = None
    archive_gigabytes: _Positive | None = None
    archive_days: _Positive | None = None
    trend_days: _Positive | None = None
    max_streams: Annotated[int, msgspec.Meta(ge=1)] | None = None
    clock_tolerance: _Positive = 2.0
    pdc: PdcSettings | None = None
    nats: str | tuple[str, ...] = ()
    cluster: ClusterSettings = ClusterSettings()
    delay_tolerance: _Positive = DEFAULT_DELAY_TOLERANCE
    readings: ReadingsSettings | None = None

    def __post_init__(self) -> None:
        self.http_access()
        for endpoint in (self.listen, self.publish):
            checked = checked_endpoint(endpoint, binding=True)
            check_exposure(checked, self.keys is not None, self.insecure)
        if self.archive is None and (self.archive_gigabytes or self.archive_days):
            raise SettingsError("archive_gigabytes and archive_days need an archive")
        if self.archive is None and self.trend_days:
            raise SettingsError("trend_days needs an archive")
        if self.nats:
            server_list(self.nats)
        elif self.cluster != ClusterSettings():
            raise SettingsError("[cluster] needs nats, the address of a NATS server")
