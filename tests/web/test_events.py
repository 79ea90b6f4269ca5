"""The events that a timeline marks."""

from types import SimpleNamespace

from asbc_stream.event import Event
from asbc_stream.web.events import MOST_EVENTS, marks
from tests.archive.recordings import SECOND, T0

HOUR = 3600 * SECOND


def event(stream, kind, time_ns, end_ns=0, **more):
    return Event(kind, time_ns, time_ns, end_ns or time_ns, stream=stream, **more)


async def marked(events, name):
    site = SimpleNamespace(events=events, stored=lambda: None)
    return await marks(site, name, T0, T0 + HOUR)


async def test_what_began_long_before_a_view_and_lasts_into_it_is_marked():
    events = [
        event("a", "sag", T0 - 3 * HOUR, duration=4 * 3600.0),
        event("a", "gap", T0 - 2 * HOUR, T0 + SECOND),
        event("a", "swell", T0 - SECOND, T0 + SECOND, duration=0.1),
    ]
    assert [each["kind"] for each in (await marked(events, "a"))["events"]] == ["gap", "sag"]


async def test_a_stream_of_readings_has_its_own_events_and_its_sensors():
    events = [event("a", "sag", T0), event("a/pmu", "gap", T0 + 1), event("b", "swell", T0)]
    assert [each["kind"] for each in (await marked(events, "a/pmu"))["events"]] == ["gap", "sag"]
    assert [each["kind"] for each in (await marked(events, "a"))["events"]] == ["sag"]


async def test_it_says_from_when_events_are_marked_if_there_are_too_many():
    events = [event("a", "sag", T0 + at * SECOND) for at in range(MOST_EVENTS + 5)]
    assert (await marked(events[5:], "a"))["since_ms"] is None
    found = await marked(events, "a")
    assert len(found["events"]) == MOST_EVENTS and found["since_ms"] == T0 / 1e6 + 4000
