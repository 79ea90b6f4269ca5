"""The trigger time of a download."""

from collections.abc import Iterable

from asbc_stream.event import TRIGGER_KINDS, Event
from asbc_stream.origin import Origin


def triggered_by(events: Iterable[Event]) -> Origin | None:
    """For `Writer`: the time of the first disturbance among the events of a range, if any."""
    times = [event.time_ns for event in events if event.kind in TRIGGER_KINDS]
    return Origin(trigger_ns=min(times)) if times else None
