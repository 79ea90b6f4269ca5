from itertools import product

import numpy as np
import pytest

from asbc_stream import Archive, Channel, Event, Sensor, TriggerSettings, subscribe_events_blocking
from asbc_stream.endings import as_end, finished, remember
from tests.processes.running import PATIENCE, concentrator, connected

T0 = 1_700_000_000 * 10**9


def test_any_filter_gives_whole_events():
    events, records = [], []
    for time_ns, stream, kind in product([1, 2, 3], "abc", ["sag", "swell"]):
        alarm = Event(kind, time_ns, 0, 9, stream=stream)
        whole = Event(kind, time_ns, 0, 9, stream=stream, duration=2.0)
        events.append(alarm if stream == "b" else whole)
        records += {"a": [alarm, as_end(whole)], "b": [alarm], "c": [as_end(whole)]}[stream]
    records.sort(key=lambda record: (record.time_ns, not record.is_end))

    def among(items, kinds, start, end):
        return [e for e in items if (not kinds or e.kind in kinds) and start <= e.time_ns < end]

    def fetch(kinds, start, end, most):
        return among(records, kinds, start, end)[-most if most > 0 else 0 :]

    for kinds, end, limit in product([[], ["sag"]], [3, 9], [None, 0, 1, 2, 5, 99]):
        wanted, got = among(events, kinds, 0, end), finished(fetch, kinds, 0, end, limit)
        count = len(wanted) if limit is None else min(limit, len(wanted))
        assert len(set(got)) == count and set(got) <= set(wanted)
        assert [e.time_ns for e in got] == [e.time_ns for e in wanted[len(wanted) - count :]]


def test_an_end_takes_its_alarms_place():
    recent, whole = [], Event("sag", 1, 0, 9, duration=2.0)
    for record in (Event("sag", 1, 0, 9), Event("gap", 2, 2, 3), as_end(whole), as_end(whole)):
        remember(recent, record)
    assert recent == [whole, Event("gap", 2, 2, 3)]


def test_an_interruption_that_outlasts_the_ring(tmp_path):
    t = np.arange(12 * 800) / 800
    level = np.select([t < 2, t < 3, t < 9], [1, 0.7, 0.02], 1)
    samples = (325 * level * np.sin(2 * np.pi * 50 * t))[:, None].astype(np.float32)
    options = {"rate": 800, "line_frequency": 50, "channels": [Channel("VA", "V")]}
    with (
        concentrator(archive=str(tmp_path)) as hub,
        connected(subscribe_events_blocking(hub.publish)) as alarms,
        connected(subscribe_events_blocking(hub.publish, "a", ends=True)) as both,
        Sensor(
            "a", hub.listen, mode="triggered", ring_seconds=3, triggers=TriggerSettings(), **options
        ) as sensor,
    ):
        for number, piece in enumerate(np.split(samples, 120)):
            sensor.push(piece, None if number else T0)
        sensor.finish()
        assert sensor.flush(PATIENCE)
        assert [both.receive(PATIENCE).kind for _ in range(2)] == ["sag", "end of sag"]
        assert alarms.receive(PATIENCE).value == pytest.approx(0.7, abs=0.005)
        assert alarms.receive(0.1) is None
        assert hub.call(lambda: hub.stream_status("a")).events == sensor.status().events == 1
        recent = list(hub.events)
    archive = Archive(tmp_path)
    (event,) = archive.events("a")
    assert [event] == recent == archive.events(kinds="sag", limit=1)
    assert event.interruption and event.duration == pytest.approx(7, abs=0.01)
    for start_ns, end_ns in ((event.start_ns, event.end_ns), event.ending_ns):
        blocks = list(archive.read("a", start_ns, end_ns))
        first = round((blocks[0].start_ns - T0) * 800 / 1e9)
        exact = np.concatenate([block.samples for block in blocks])
        assert np.array_equal(exact, samples[first : first + 1600])
