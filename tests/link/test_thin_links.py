"""What overtakes what on a link that is slow or long, and what that costs one that is neither."""

import msgpack
import pytest

from asbc_stream import StreamError
from asbc_stream.link import messages
from asbc_stream.link.limits import QUIET_HEARTBEAT_SECONDS
from asbc_stream.link.messages import Bye, Joiner, Receipt, Reply, Request, Slot, Tune, Welcome
from tests.link.thin import Station, as_release_one, scene
from tests.link.world import Path, World


@pytest.mark.parametrize(
    ("bits", "round_trip", "packet", "latency"),
    [(9600, 1.2, 90, 1.0), (20_000, 0.6, 0, 0.1), (20_000, 0.05, 90, 3.0)],
)
def test_an_alarm_overtakes_a_stream_of_twice_the_link(bits, round_trip, packet, latency):
    path = Path(bits, round_trip, packet)
    world, station = scene(path, rate=bits // 500 * 100, latency=latency)
    world.run(5 + 2 * latency)
    for _ in range(3):
        assert station.alarm() < round_trip / 2 + 1.8
        world.run(1.1)
    status = world.hub.status("a")
    assert "link is too slow" in status.trouble and "clock" not in status.trouble
    assert status.backlog > 0 and not station.problems
    assert 8 * station.wire.bytes_up > 0.6 * bits * (world.now - latency - 2 * round_trip)
    late = (world.clock_ns() - station.blocks[-1].end_ns) / 1e9 - latency - round_trip / 2
    assert station.sender.behind(world.now) == pytest.approx(late, abs=1.5)
    world.settle()
    assert world.stored() == {record for record in station.made if record.lane == 0}


@pytest.mark.parametrize(
    ("bits", "round_trip", "packet"), [(9600, 1.2, 0), (20_000, 0.6, 90), (256_000, 0.3, 90)]
)
def test_a_burst_fills_the_link_and_hardly_delays_live_data(bits, round_trip, packet):
    world, station = scene(Path(bits, round_trip, packet), noise=0, latency=0.2)
    world.run(4)
    calm = station.worst_delay(1)
    station.burst(seconds=5 * bits / 8 / station.EXACT_BYTES_A_SECOND)
    for _ in range(55):
        assert station.worst_delay(0.2) < calm + 0.8
        assert not station.sender.behind(world.now)
    assert not station.sender.unsent(Slot.EXACT)


def test_small_frames_share_packets_where_their_own_would_not_fit():
    world, station = scene(Path(9600, 0.6, packet=90), noise=0, latency=0.02)
    world.run(8)
    assert station.worst_delay(4) < 0.9


@pytest.mark.parametrize("round_trip", [0.002, 0.1])
def test_small_frames_soon_go_singly_again_after_a_hiccup(round_trip):
    world, station = scene(Path(1e7, round_trip, 90), noise=0, latency=0.02)
    calm = station.worst_delay(4)
    station.path.round_trip = 0.6
    assert station.worst_delay(2.5) > calm + 0.2
    station.path.round_trip = round_trip
    world.run(4)
    assert station.worst_delay(2) <= calm


def test_small_frames_go_on_sharing_packets_on_a_link_that_stays_thin():
    world, station = scene(Path(1e7, 0.6, 90), noise=0, latency=0.02)
    world.run(4)
    station.path.bits = 9600
    world.run(45)
    assert station.worst_delay(20) < 0.9


def test_a_link_that_turns_thin_is_noticed_within_seconds():
    world, station = scene(Path(1e7, 0.1, 90), rate=4000)
    assert station.worst_delay(3) < 0.8
    station.path.bits = 20_000
    world.run(8)
    assert station.alarm() < 1.5
    station.path.bits = 1e7
    world.run(4)
    assert station.worst_delay(2) < 0.2


def test_a_fast_link_is_not_called_slow_once_it_has_made_up_for_a_break():
    world, station = scene(Path(1e7, 0.01))
    world.run(1)
    station.reachable = False
    station.reset()
    world.run(3)
    station.reachable = True
    world.run(1)
    assert not world.hub.status("a").trouble


def test_a_longer_route_is_not_taken_for_a_queue_for_ever():
    world, station = scene(Path(1e6, 0.05, 90), rate=2000, latency=0.2)
    world.run(3)
    station.path.round_trip = 1.2
    world.run(25)
    assert station.worst_delay(3) < 1


@pytest.mark.slow
def test_streams_that_fill_one_link_share_it_and_keep_its_queue_short():
    world, one = scene(path := Path(20_000, 0.6, 90), rate=2000, latency=1, step=0.05)
    world.run(7)
    other = Station(world, path, rate=2000, latency=1, name="b")
    world.run(70)
    assert max(one.alarm(), other.alarm()) < 2.5
    assert 0.25 < other.wire.bytes_up / one.wire.bytes_up < 4


@pytest.mark.slow
def test_streams_that_fill_the_thinnest_link_do_not_take_their_queue_for_distance():
    world, one = scene(path := Path(9600, 1.2, 35), rate=2000, latency=0.5, step=0.05)
    Station(world, path, rate=600, latency=0.5, name="b")
    Station(world, path, rate=200, latency=3, name="c")
    world.run(40)
    assert max(one.alarm() for _ in range(25)) < 3.7  # through several probes


def test_a_quiet_sibling_is_on_time_beside_a_stream_that_fills_their_link():
    world, _ = scene(path := Path(20_000, 0.6, 90), rate=4000, latency=1)
    sibling = Station(world, path, noise=0, latency=1, name="b")
    world.run(8)
    assert sibling.worst_delay(6) < 1.5


@pytest.mark.parametrize(
    ("latency", "noise"), [pytest.param(0.1, 0, marks=pytest.mark.slow), (1, 0), (1, 100)]
)
def test_pacing_adds_under_a_tenth_to_a_calm_stream(latency, noise, monkeypatch):
    def cost():
        path = Path(20_000, 0.6, 90)
        world, station = scene(path, rate=1000, noise=noise, latency=latency, step=0.1)
        world.run(5)
        wire = station.wire
        wire.bytes_up = wire.bytes_down = wire.messages_up = wire.messages_down = 0
        world.run(30)
        payload, count = wire.bytes_up + wire.bytes_down, wire.messages_up + wire.messages_down
        return payload + 2 * count, payload + 140 * count

    with_receipts = cost()
    as_release_one(monkeypatch)
    assert all(now < 1.1 * before for now, before in zip(with_receipts, cost(), strict=True))


def test_a_concentrator_without_receipts_is_paced_by_its_acknowledgements(monkeypatch):
    as_release_one(monkeypatch)
    world, station = scene(Path(20_000, 0.6), rate=4000)
    world.run(8)
    assert station.alarm() < 2
    world.settle()
    assert world.stored() == {record for record in station.made if record.lane == 0}


@pytest.mark.parametrize(("old", "most"), [(False, 12), (True, 300)])
def test_a_quiet_stream_says_little_and_stays_connected(old, most, monkeypatch):
    if old:
        as_release_one(monkeypatch)
    world = World(step=1)
    node = world.sensor()
    node.producing, node.heartbeat = False, QUIET_HEARTBEAT_SECONDS
    world.run(10)
    node.wire.messages_up = node.wire.messages_down = 0
    world.run(300)
    assert 0 < node.wire.messages_up + node.wire.messages_down <= most and not node.problems


def test_an_order_is_answered_ahead_of_the_samples_or_else_withdrawn():
    world, station = scene(Path(20_000, 0.6), rate=4000, latency=1)
    world.run(6)
    request = messages.pack(Request(1, "a", Tune(latency=0.5)))
    patient, hasty = world.connect("boss"), world.connect("boss")
    patient.up.append(request)
    world.run(0.4)
    station.sender.answer(station.orders[0], Reply(station.orders[0].ticket, True))
    world.run(1.2)
    assert any(isinstance(messages.unpack(data), Reply) for data in patient.down)
    station.wire.stalled = True
    hasty.up += [request, messages.pack(Bye())]
    world.run(3)
    station.wire.stalled = False
    world.run(0.1)
    assert not station.sender.stands(station.orders[1])


def test_pieces_of_different_slots_interleave_and_may_be_abandoned():
    joiner, one, other = Joiner(), b"\0abcdefgh", b"\x02ABCD"
    pieces = [
        messages.piece(Slot.LIVE, b"\0abandoned", 0, 3),
        messages.piece(Slot.LIVE, one, 0, 3),
        messages.piece(Slot.EXACT, other, 0, 2),
        b"\x01event",
        messages.piece(Slot.LIVE, one, 3, 6),
        messages.piece(Slot.EXACT, other, 2, 5),
        messages.piece(Slot.LIVE, one, 6, 9),
    ]
    assert [data[0] for data in pieces] == [0x10, 0x10, 0x12, 0x01, 0x14, 0x1A, 0x18]
    assert list(filter(None, map(joiner.push, pieces))) == [b"\x01event", other, one]
    with pytest.raises(StreamError, match="without the start"):
        joiner.push(pieces[-1])


def test_the_revised_wire_format_is_pinned():
    assert messages.asking_receipt([b"\x03x"]) == [b"\x23x"]
    assert messages.asking_receipt([b"\x91\x06"]) == [b"\x91\x06", b"\x2a"]
    assert messages.pack(Receipt()) == b"\x0b"
    assert msgpack.unpackb(messages.pack(Welcome(True, 60.0, 1))) == [1, True, 60.0, 1]
    assert messages.unpack(msgpack.packb([1, True])) == Welcome(True, 5.0, 0)
