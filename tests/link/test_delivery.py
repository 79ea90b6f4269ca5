import random

import numpy as np
import pytest

from asbc_stream.link.limits import SILENCE_SECONDS, WINDOW_RECORDS
from asbc_stream.link.messages import RefusedError
from asbc_stream.link.publishing import playback
from asbc_stream.sensor.spool import Spool
from tests.link.world import EPOCH_NS, RATE, Path, World, second, seconds_of


def events(world, kind):
    return [event for event in world.hub.fleet.audience.events if event.kind == kind]


def held(node):
    return sum(span.stop - span.first for span in node.spool.spans())


def test_a_steady_link_adds_about_a_byte_to_a_frame_and_acknowledges_seldom():
    world = World()
    node = world.sensor()
    world.run(10)
    up, down, count = node.wire.bytes_up, node.wire.messages_down, len(node.made)
    world.run(120)
    frames = node.made[count:]
    assert node.wire.bytes_up - up - sum(len(r.data) for r in frames) < 1.5 * len(frames)
    assert node.wire.messages_down - down <= 120 / 5 + 2 + (node.wire.bytes_up - up) / 1300
    assert node.made[-1].end_ns - node.spool.read(node.spool.spans()[0], 0)[0].start_ns <= 16e9
    assert not node.problems


def test_nothing_is_acknowledged_or_released_before_it_is_durable():
    world = World()
    node = world.sensor()
    world.hub.disk_stalled, node.hurry = True, True
    world.run(40)
    assert held(node) == len(node.made) and not node.sender.settled
    assert not node.problems, "a slow disk must not look like a dead link"
    world.restart_hub()
    world.settle()
    assert world.stored() == set(node.made)


def test_a_brief_break_costs_watchers_nothing_and_repeats_nothing():
    world = World()
    node, blocks = world.sensor(), world.watch()
    world.run(17)
    node.reset()
    node.reachable = False
    world.run(4)
    world.settle()
    expected = np.concatenate([second(i).samples for i in range(21)])
    assert np.array_equal(np.concatenate([block.samples for block in blocks]), expected)
    assert not any(block.gaps for block in blocks)


@pytest.mark.parametrize("bits", [32_000, 34_000, 36_000])  # some seven times the stream's need
def test_after_a_long_outage_live_data_goes_first_and_the_backlog_fills_in(bits):
    world = World()
    node, blocks = world.sensor(), world.watch()
    world.run(5)
    node.reset()
    node.reachable, node.path = False, Path(bits)
    world.run(600)
    del blocks[:]
    node.reachable = True
    world.run(8)
    assert blocks[0].start_ns >= EPOCH_NS + 595 * 10**9
    [gap] = blocks[0].gaps
    assert (gap.start_ns, gap.end_ns) == (EPOCH_NS + 5 * 10**9, blocks[0].start_ns)
    assert gap.reason == playback.DELAYED
    assert world.hub.status("a").backlog > 400
    world.run(10)
    for _ in range(240):
        world.run(0.25)
        assert world.clock_ns() - blocks[-1].end_ns <= 2e9
    world.settle()
    assert world.stored() == set(node.made)
    assert (world.hub.status("a").gaps, world.hub.status("a").backlog) == (0, 0)


@pytest.mark.parametrize(("durable", "in_order"), [(False, False), (True, True)])
def test_a_backlog_goes_in_order_without_an_archive_or_for_a_recording(durable, in_order):
    world = World(durable=durable)
    node, blocks = world.sensor(in_order=in_order), world.watch()
    node.reachable = False
    world.run(100)
    world.settle()
    assert seconds_of(blocks) == list(range(100))
    assert not any(block.gaps for block in blocks)


def test_both_ends_notice_a_stalled_path():
    world = World()
    node = world.sensor()
    world.run(3)
    node.wire.stalled, node.reachable = True, False
    world.run(SILENCE_SECONDS + 6)
    assert "no answer" in str(node.problems[0])
    assert world.hub.status("a").state == "offline"
    world.settle()
    assert world.stored() == set(node.made)


def test_an_idle_sensor_stays_connected_and_shows_as_stalled():
    world = World()
    node = world.sensor()
    world.run(3)
    node.producing = False
    world.run(120)
    assert not node.problems
    assert world.hub.status("a").state == "stalled"


def test_a_full_disk_stops_acknowledgements_but_not_the_live_stream():
    world = World()
    node, blocks = world.sensor(), world.watch()
    world.run(12)
    world.hub.trouble = "the disk is full"
    world.run(60)
    assert node.sender.trouble == "the disk is full"
    assert seconds_of(blocks) == list(range(72))
    assert held(node) >= 60
    world.hub.trouble = ""
    world.settle()
    assert world.stored() == set(node.made)
    assert sum(map(len, blocks)) == 72 * RATE


def test_a_full_spool_loses_only_what_it_reports():
    world = World()
    node = world.sensor(spool=Spool(None, 40_000))
    node.reachable = False
    world.run(200)
    world.settle()
    [gap] = node.spool.take_losses()
    assert world.stored() == {r for r in node.made if r.start_ns >= gap.end_ns}
    assert gap.start_ns == EPOCH_NS


def test_a_restarted_sensor_sends_its_spool_from_disk(tmp_path):
    world = World()
    first = world.sensor(spool=Spool(tmp_path, 1 << 24))
    first.reachable = False
    world.run(45)
    world.kill(first)
    first.spool.close()
    again = world.sensor(spool=Spool(tmp_path, 1 << 24))
    world.run(5)
    world.settle()
    assert world.stored() == set(first.made + again.made)
    assert {span.session for span in again.spool.spans()} == {again.session}
    again.spool.close()


def test_a_restart_without_a_spool_is_a_gap_with_its_times():
    world = World()
    first, blocks = world.sensor(), world.watch()
    world.run(10)
    world.kill(first)
    world.run(3)
    again = world.sensor()
    world.run(3)
    assert not again.problems, "the name is free as soon as its holder's process has gone"
    span = (EPOCH_NS + 10 * 10**9, EPOCH_NS + 13 * 10**9)
    assert [(e.start_ns, e.end_ns, e.detail) for e in events(world, "gap")] == [
        (*span, "sensor restarted")
    ]
    assert [(gap.start_ns, gap.end_ns) for block in blocks for gap in block.gaps] == [span]
    status = world.hub.status("a")
    assert (status.restarts, status.gaps, status.gap_seconds) == (1, 1, 3.0)


def test_of_two_sensors_with_one_name_the_first_keeps_it():
    world = World()
    first = world.sensor()
    world.run(3)
    rival = world.sensor()
    world.run(10)
    assert isinstance(rival.problems[-1], RefusedError) and "in use" in str(rival.problems[-1])
    assert not first.problems and world.stored() == set(first.made)
    assert "also claims" in world.hub.status("a").trouble
    assert len(events(world, "name conflict")) == 1


def test_a_sensor_that_lost_power_gets_its_name_back():
    world = World()
    first = world.sensor()
    world.run(3)
    world.nodes.remove(first)  # its connection stays open, and silent
    again = world.sensor()
    world.run(SILENCE_SECONDS + 6)
    assert again.sender.welcomed
    assert not any(isinstance(problem, RefusedError) for problem in again.problems)
    assert not events(world, "name conflict")


def test_a_wrong_clock_is_shown_until_it_is_mended():
    world = World()
    node = world.sensor(clock_error=-3600)
    world.run(5)
    assert "3600.0 s behind" in world.hub.status("a").trouble
    assert world.stored() == set(node.made)
    node.clock_error = 0
    world.run(65)
    assert world.hub.status("a").trouble == ""
    assert len(events(world, "clock")) == 1


@pytest.mark.parametrize(("error", "side"), [(-3600, "behind"), (3600, "ahead")])
def test_a_clock_that_is_set_is_judged_anew_at_once(error, side):
    world = World()
    node = world.sensor()
    for _ in range(2):
        world.run(5)
        node.clock_error = error
        world.run(1)
        assert world.hub.status("a").trouble == f"the sensor's clock is 3600.0 s {side}"
        node.clock_error = 0
        world.run(1)
        assert world.hub.status("a").trouble == ""
    assert len(events(world, "clock")) == 2


def test_a_slow_path_is_not_taken_for_a_slow_clock():
    world = World()
    node = world.sensor()
    node.run()
    for _ in range(3):
        node.wire.stalled = True
        world.run(10)
        node.wire.stalled = False
        world.run(110)
    assert not events(world, "clock") and not node.problems


def test_an_unwatched_stream_is_not_decoded_and_a_late_watcher_catches_up(monkeypatch):
    world = World()
    world.sensor()
    with monkeypatch.context() as patch:
        patch.setattr(playback, "Decoder", None)
        world.run(14)
    assert world.hub.status("a").frames >= 14
    blocks = world.watch()
    world.run(1)
    assert np.array_equal(np.concatenate([b.samples for b in blocks]), second(14).samples)


def test_a_sensor_soon_stops_sending_while_nothing_is_read():
    world = World()
    node = world.sensor(in_order=True)
    world.run(2)
    node.producing, node.wire.stalled = False, True
    last = node.made[-1]
    node.add(last._replace(number=last.number + n, key=True) for n in range(1, 3 * WINDOW_RECORDS))
    world.run(5)
    assert 3 * WINDOW_RECORDS - 20 < node.sender.backlog < 3 * WINDOW_RECORDS - 1


def test_a_full_concentrator_refuses_a_new_name_until_one_has_gone():
    world = World(max_streams=1)
    first, other = world.sensor("a"), world.sensor("b")
    world.run(2)
    assert "max_streams" in str(other.problems[0])
    world.kill(first)
    world.run(7)
    assert list(world.hub.fleet.streams) == ["b"]


@pytest.mark.parametrize("seed", range(8))
def test_every_record_is_stored_whatever_fails(seed, tmp_path):
    rng, world, made = random.Random(seed), World(), []
    node = world.sensor(spool=Spool(tmp_path, 1 << 24))
    for _ in range(40):
        match rng.choice(["reset", "stall", "partition", "hub", "sensor", "disk", "slow disk"]):
            case "reset":
                node.reset()
            case "stall" if node.wire:
                node.wire.stalled = not node.wire.stalled
            case "partition":
                node.reachable = not node.reachable
            case "hub":
                world.restart_hub()
            case "sensor":
                made += node.made
                world.kill(node)
                node.spool.close()
                node = world.sensor(spool=Spool(tmp_path, 1 << 24))
            case "disk":
                world.hub.trouble = "" if world.hub.trouble else "full"
            case "slow disk":
                world.hub.disk_stalled = not world.hub.disk_stalled
        world.run(rng.choice([0.25, 0.5, 2, 7, 35]))
    world.hub.trouble, world.hub.disk_stalled = "", False
    if node.wire:
        node.wire.stalled = False
    world.settle()
    assert world.stored() == set(made + node.made)
    node.spool.close()


def test_a_healthy_sensor_never_shows_a_backlog_and_a_returning_one_soon_stops():
    world = World()
    node = world.sensor()
    world.run(1)
    for _ in range(130):
        world.run(1)
        assert world.hub.status("a").backlog == 0
    node.reset()
    node.reachable = False
    world.run(100)
    node.reachable, shown = True, []
    for _ in range(80):
        world.run(0.25)
        shown.append(world.hub.status("a").backlog)
    assert max(shown) > 0 and shown[-1] == 0


def test_a_concentrator_too_busy_to_read_does_not_blame_the_clock():
    world = World()
    node = world.sensor()
    for _ in ("the greeting", "the first reading"):
        node.run()
        world.now += 4
        world.hub.run()
    world.run(130)
    assert not events(world, "clock") and not node.problems


def test_clocks_are_not_read_while_the_concentrator_is_behind():
    world = World()
    world.sensor(clock_error=-30)
    world.hub.fleet.lag = 30
    world.run(130)
    assert not events(world, "clock")
    world.hub.fleet.lag = 0
    world.run(61)
    assert len(events(world, "clock")) == 1
