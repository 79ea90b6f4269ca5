"""The events that the page lists, and those that it marks on a timeline."""

import asyncio
from collections.abc import Sequence
from typing import Any

import msgspec

from asbc_stream.dates import format_time
from asbc_stream.event import Event
from asbc_stream.link.names import sensor_of
from asbc_stream.timebase import NS_PER_SECOND
from asbc_stream.web.site import Site
from asbc_stream.web.traces import NS_PER_MS

MOST_EVENTS = 1000
# What lasts into a range is looked for among the last few events before it.
_EARLIER, _EARLIER_NS = 20, 7 * 86_400 * NS_PER_SECOND


async def listed(
    site: Site,
    name: str | None,
    start_ns: int | None,
    end_ns: int | None,
    limit: int,
    kinds: Sequence[str] = (),
) -> list[Event]:
    """The last so many that begin in a range, oldest first."""
    if stored := site.stored():
        return await asyncio.to_thread(
            stored.events, name, start_ns, end_ns, kinds=kinds, limit=limit
        )
    return [
        event
        for event in sorted(site.events, key=lambda event: event.time_ns)
        if name in (None, event.stream)
        and (not kinds or event.kind in kinds)
        and (start_ns is None or event.time_ns >= start_ns)
        and (end_ns is None or event.time_ns < end_ns)
    ][-limit:]


async def marks(site: Site, name: str, start_ns: int, end_ns: int) -> dict[str, Any]:
    """A stream's events and its sensor's that reach into a range, newest first.

    If there are too many, those before `since_ms` are left out.
    """
    found: list[Event] = []
    for stream in dict.fromkeys((name, sensor_of(name))):
        earlier = await listed(site, stream, start_ns - _EARLIER_NS, start_ns, _EARLIER)
        found += [event for event in earlier if _over_ns(event) >= start_ns]
        found += await listed(site, stream, start_ns, end_ns, MOST_EVENTS + 1)
    found.sort(key=lambda event: event.time_ns, reverse=True)
    return {
        "events": [as_json(event) for event in found[:MOST_EVENTS]],
        "since_ms": found[MOST_EVENTS].time_ns / NS_PER_MS if found[MOST_EVENTS:] else None,
    }


def as_json(event: Event) -> dict[str, Any]:
    """With its times as text too, since JavaScript's numbers cannot hold nanoseconds."""
    times = {"time": event.time_ns, "start": event.start_ns, "end": event.end_ns}
    return msgspec.structs.asdict(event) | {key: format_time(ns) for key, ns in times.items()}


def _over_ns(event: Event) -> float:
    if event.kind == "gap":
        return event.end_ns
    return event.time_ns + (event.duration or 0) * NS_PER_SECOND
