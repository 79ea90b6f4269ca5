"""`prefer = "latency"`: subscribers stay on time, and the archive gets what was promised."""

from itertools import pairwise

import numpy as np
import pytest

from asbc_stream import Sensor, SettingsError
from asbc_stream.link.publishing.playback import DELAYED
from asbc_stream.link.records import Lane
from asbc_stream.origin import Origin
from tests.link.thin import as_release_one, scene
from tests.link.world import EPOCH_NS, Path


def check_bounds(station):
    """Each block is within the bound that it states. Returns how many were coarse."""
    original, coarse = np.concatenate(station.samples), 0
    for block in station.blocks:
        row = round((block.start_ns - EPOCH_NS) * station.rate / 1e9)
        error, [bound] = block.samples - original[row : row + len(block)], block.bounds
        worst = np.abs(error).max() if bound.kind == "max_error" else np.sqrt(np.mean(error**2))
        assert worst <= bound.value
        coarse += bound.value > 0.5
    return coarse


@pytest.mark.parametrize(("bits", "round_trip", "latency"), [(20_000, 0.6, 0.2), (9600, 1.2, 1)])
def test_subscribers_get_a_coarse_stream_on_time_and_the_archive_the_promised_one(
    bits, round_trip, latency
):
    world, station = scene(Path(bits, round_trip, 90), rate=4000, latency=latency, timely=True)
    world.run(12)
    assert station.kinds() == ["coarse"] and "coarse" in world.hub.status("a").trouble
    assert station.worst_delay(6) < round_trip / 2 + latency + 1
    station.path.bits = 1e6
    world.run(15)
    assert station.kinds() == ["coarse", "accurate"] and not world.hub.status("a").trouble
    assert station.worst_delay(2) < round_trip / 2 + 0.3
    assert 0 < check_bounds(station) < len(station.blocks)
    assert all(b.start_ns == a.end_ns for a, b in pairwise(station.blocks))
    world.settle()
    assert world.stored() == {record for record in station.made if record.lane == Lane.LIVE}
    assert sum(span.stop - span.first for span in station.spool.spans()) <= 10 / latency


def test_breaks_repeat_no_sample_and_lose_none_from_the_archive():
    world, station = scene(Path(20_000, 0.3), rate=4000, latency=0.5, timely=True)
    for bits in (20_000, 20_000, 1e6, 1e6, 1e6):
        station.path.bits = bits
        world.run(4.1)
        station.reset()
    world.settle()
    assert station.kinds()[:2] == ["coarse", "accurate"] and check_bounds(station)
    for before, block in pairwise(station.blocks):
        told = [(gap.start_ns, gap.end_ns, gap.reason) for gap in block.gaps]
        assert block.start_ns >= before.end_ns
        assert told == [(before.end_ns, block.start_ns, DELAYED)] * (block.start_ns > before.end_ns)
    assert world.stored() == {record for record in station.made if record.lane == Lane.LIVE}


def test_a_link_too_slow_for_the_framing_gets_the_least_that_works():
    world, station = scene(Path(1200, 0.1), rate=4000, latency=0.2, timely=True)
    station.origin = Origin(station="a substation with a long name " * 4)
    world.run(8)
    assert any(record.lane == Lane.COARSE for record in station.made) and not station.problems


def test_a_stream_that_fits_stays_accurate_beside_a_burst():
    world, station = scene(Path(20_000, 0.6, 90), rate=1000, latency=1, timely=True)
    world.run(4)
    station.burst(seconds=2)
    world.run(12)
    assert not station.kinds() and not check_bounds(station)


def test_with_an_older_concentrator_accuracy_wins_and_an_event_says_so(monkeypatch):
    as_release_one(monkeypatch)
    world, station = scene(Path(20_000, 0.6), rate=4000, latency=0.5, timely=True)
    world.run(10)
    assert station.kinds() == ["slow link"] and not check_bounds(station)


@pytest.mark.parametrize("options", [{"prefer": "speed"}, {"prefer": "latency", "in_order": True}])
def test_a_preference_that_means_nothing_is_refused(options):
    with pytest.raises(SettingsError, match="prefer"):
        Sensor("a", "tcp://127.0.0.1:1", **options)
