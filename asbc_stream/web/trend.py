"""`/api/trend`: its query, and the job that a child process does for it."""

from typing import Annotated, Any

import msgspec
import numpy as np

from asbc_stream.dates import format_time, parse_time
from asbc_stream.errors import FileError
from asbc_stream.web.site import Stored

_NS_PER_MS = 1e6


class TrendQuery(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    start: str = ""
    end: str = ""
    points: Annotated[int, msgspec.Meta(ge=1, le=20_000)] = 1000
    channels: str = ""


def trend_json(stored: Stored | None, query: TrendQuery) -> bytes:
    """A `Trend`, with null for NaN. JavaScript's numbers cannot hold nanoseconds since 1970, so
    `times` are milliseconds after `start`.
    """
    if stored is None:
        raise FileError("this concentrator keeps no archive: start it with --archive DIR")
    start_ns, end_ns = (parse_time(text) if text else None for text in (query.start, query.end))
    wanted = [item.strip() for item in query.channels.split(",") if item.strip()]
    trend = stored.trend(query.name, start_ns, end_ns, query.points, channels=wanted or None)
    first_ns = int(trend.times_ns[0]) if len(trend.times_ns) else trend.end_ns
    answer: dict[str, Any] = {
        "start": format_time(first_ns),
        "end": format_time(trend.end_ns),
        "start_ms": first_ns / _NS_PER_MS,
        "span_ms": (trend.end_ns - first_ns) / _NS_PER_MS,
        "times": ((trend.times_ns - first_ns).view(np.uint64) / _NS_PER_MS).tolist(),
        "channels": [
            {"name": c.name, "unit": c.unit, "kind": c.kind, "phase": c.phase}
            for c in trend.channels
        ],
    }
    arrays = {
        key: getattr(trend, key).tolist() for key in ("low", "mean", "high", "coverage", "exact")
    }
    return msgspec.json.encode(answer | arrays)
