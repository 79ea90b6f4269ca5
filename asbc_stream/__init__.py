"""Stream power-grid waveforms and phasors within a guaranteed error and latency.

The names in `__all__` are the public API. Everything else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asbc_stream.archive import Archive, ArchivedStream, Trend
    from asbc_stream.block import Block, Gap
    from asbc_stream.bounds import Bound
    from asbc_stream.channel import Channel
    from asbc_stream.client.alignment import Aligned, align, align_blocking
    from asbc_stream.client.control import burst, tune
    from asbc_stream.client.subscriber import (
        subscribe,
        subscribe_blocking,
        subscribe_events,
        subscribe_events_blocking,
    )
    from asbc_stream.cluster.reader import ClusterArchive
    from asbc_stream.codec import Decoder, Encoder
    from asbc_stream.coding import Accuracy, Coding
    from asbc_stream.errors import (
        AsbcError,
        AsbcWarning,
        FileError,
        LinkError,
        MissingExtraError,
        SettingsError,
        StreamError,
    )
    from asbc_stream.event import Event
    from asbc_stream.files import Writer, read
    from asbc_stream.meters.circuits import CircuitSettings
    from asbc_stream.meters.phasors import PhasorMeter
    from asbc_stream.meters.quality import QualityMeter
    from asbc_stream.meters.settings import PhasorSettings, QualitySettings
    from asbc_stream.meters.triggers import TriggerSettings
    from asbc_stream.origin import Origin, Wiring
    from asbc_stream.sensor.sensor import Sensor

__version__ = "1.1.0"

# Loaded on first use, so that `asbc --help` and a plain subscriber never wait for Numba.
_HOMES = {
    "Accuracy": "coding",
    "Aligned": "client.alignment",
    "Archive": "archive",
    "ArchivedStream": "archive",
    "AsbcError": "errors",
    "AsbcWarning": "errors",
    "Block": "block",
    "Bound": "bounds",
    "Channel": "channel",
    "ClusterArchive": "cluster.reader",
    "Coding": "coding",
    "Decoder": "codec",
    "Encoder": "codec",
    "Event": "event",
    "FileError": "errors",
    "Gap": "block",
    "LinkError": "errors",
    "MissingExtraError": "errors",
    "Origin": "origin",
    "CircuitSettings": "meters.circuits",
    "PhasorMeter": "meters.phasors",
    "PhasorSettings": "meters.settings",
    "QualityMeter": "meters.quality",
    "QualitySettings": "meters.settings",
    "SettingsError": "errors",
    "StreamError": "errors",
    "Wiring": "origin",
    "Writer": "files",
    "align": "client.alignment",
    "align_blocking": "client.alignment",
    "read": "files",
    "Sensor": "sensor.sensor",
    "Trend": "archive",
    "TriggerSettings": "meters.triggers",
    "burst": "client.control",
    "tune": "client.control",
    "subscribe": "client.subscriber",
    "subscribe_blocking": "client.subscriber",
    "subscribe_events": "client.subscriber",
    "subscribe_events_blocking": "client.subscriber",
}

__all__ = [
    "Accuracy",
    "Aligned",
    "Archive",
    "ArchivedStream",
    "AsbcError",
    "AsbcWarning",
    "Block",
    "Bound",
    "Channel",
    "CircuitSettings",
    "ClusterArchive",
    "Coding",
    "Decoder",
    "Encoder",
    "Event",
    "FileError",
    "Gap",
    "LinkError",
    "MissingExtraError",
    "Origin",
    "PhasorMeter",
    "PhasorSettings",
    "QualityMeter",
    "QualitySettings",
    "Sensor",
    "SettingsError",
    "StreamError",
    "Trend",
    "TriggerSettings",
    "Wiring",
    "Writer",
    "align",
    "align_blocking",
    "burst",
    "read",
    "subscribe",
    "subscribe_blocking",
    "subscribe_events",
    "subscribe_events_blocking",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
