"""Joins a disturbance's alarm and its end into one event.

A sensor sends an alarm as a disturbance begins. When it is over, the sensor sends the whole event
again, with the same time and "end of " before its kind. Release 1.0 stores that as one more kind
of notice, so it counts no sag twice.
"""

from collections.abc import Callable, Iterable, MutableSequence

from msgspec.structs import replace

from asbc_stream.event import END_OF, Event

# Given kinds, a start, an end and a limit: the last so many records (all, for -1), oldest first.
Fetch = Callable[[list[str], int, int, int], list[Event]]


def as_end(event: Event) -> Event:
    return replace(event, kind=END_OF + event.kind)


def as_finished(end: Event) -> Event:
    return replace(end, kind=end.kind.removeprefix(END_OF))


def joined(records: Iterable[Event]) -> list[Event]:
    """Oldest first. An end whose alarm was lost stands for it."""
    records = list(records)
    ends = {_key(end): end for end in (as_finished(each) for each in records if each.is_end)}
    alarms = [each for each in records if not each.is_end]
    told = set(map(_key, alarms))
    events = [ends.get(_key(alarm), alarm) for alarm in alarms]
    events += [end for key, end in ends.items() if key not in told]
    return sorted(events, key=lambda event: event.time_ns)


def finished(
    fetch: Fetch, kinds: list[str], start_ns: int, end_ns: int, limit: int | None
) -> list[Event]:
    """The last `limit` events of some kinds (or all) that begin in a range, from stored records."""
    kinds = kinds + [END_OF + kind for kind in kinds]
    if limit is None:
        return joined(fetch(kinds, start_ns, end_ns, -1))
    if limit <= 0:
        return []
    most = min(2 * limit, 2**62)
    records = fetch(kinds, start_ns, end_ns, most)
    if len(records) == most:  # the limit may have parted the oldest from their other halves
        oldest_ns = records[0].time_ns
        later = [record for record in records if record.time_ns > oldest_ns]
        records = fetch(kinds, oldest_ns, oldest_ns + 1, -1) + later
    return joined(records)[-limit:]


def remember(recent: MutableSequence[Event], record: Event) -> None:
    """Add an event to a list, or let an end take its alarm's place there."""
    event = as_finished(record)
    if record.is_end:
        for at in reversed(range(len(recent))):
            if _key(recent[at]) == _key(event):
                recent[at] = event
                return
    recent.append(event)


def _key(event: Event) -> tuple[str, str, int]:
    return event.stream, event.kind, event.time_ns
