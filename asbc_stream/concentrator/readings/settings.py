"""The `[readings]` table of a concentrator. docs/monitoring.md describes each."""

from typing import Annotated
from urllib.parse import urlsplit

import msgspec

from asbc_stream.errors import SettingsError


class ReadingsSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """In `streams`, a * stands for any text. `influx` is the whole address that takes writes."""

    streams: tuple[str, ...] = ("*/quality", "*/quality-10min")
    metrics: bool = False
    influx: str | None = None
    token: str | None = None
    buffer_megabytes: Annotated[float, msgspec.Meta(ge=0.001, le=4096)] = 32.0

    def __post_init__(self) -> None:
        if self.influx is None:
            if not self.metrics:
                raise SettingsError("readings go nowhere: give influx, or metrics = true")
            return
        try:
            parts = urlsplit(self.influx)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound or not parts.path.strip("/"):
            raise SettingsError("influx must be like http://HOST:8086/write?db=grid")
        if "precision=" in parts.query:
            raise SettingsError("leave precision out of influx: times are sent in nanoseconds")
        if self.token is not None and (parts.username or not self.token.isprintable()):
            raise SettingsError("give a login in influx or a token of one line, not both")

    def __repr__(self) -> str:
        return f"ReadingsSettings(streams={self.streams!r}, …)"  # secrets stay out of tracebacks
