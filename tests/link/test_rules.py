"""What a concentrator does with peers that break the protocol or lack the right."""

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asbc_stream import SettingsError, StreamError
from asbc_stream.link import limits, messages
from asbc_stream.link.endpoints import endpoint_list, is_local
from asbc_stream.link.messages import (
    Ack,
    Burst,
    Hello,
    Payloads,
    Ping,
    Refusal,
    Reply,
    Request,
    Run,
)
from asbc_stream.link.names import checked_name
from asbc_stream.link.records import Lane
from asbc_stream.link.security.keys import Grant
from tests.link.world import World, second

HELLO = messages.pack(Hello(1, "x", 7, 0, "continuous", False))
PING = messages.pack(Ping(0, 0, "continuous"))


def say(world, *data, key="sensor"):
    wire = world.connect(key)
    wire.up += data
    world.run(0.25)
    return wire


def refusal(wire):
    return next(m for m in map(messages.unpack, wire.down) if isinstance(m, Refusal)).reason


def test_the_wire_format_is_pinned():
    assert msgpack.unpackb(HELLO) == [0, 1, "x", 7, 0, "continuous", False, 5.0, 0]
    assert msgpack.unpackb(messages.pack(Ack(300, 299, "why"))) == [5, 300, 299, "why"]
    assert messages.pack(Payloads(0, [b"abc"])) == b"\x00abc"
    assert messages.pack(Payloads(3, [b"a", b"bc"])) == b"\x07\x00\x01a\x00\x02bc"
    assert msgpack.unpackb(messages.pack(Run(2, 7, Lane.EXACT, 5, b"h"))) == [3, 2, 7, 1, 5, b"h"]
    assert messages.unpack(msgpack.packb([5, 2, 1, "", "a later field"])) == Ack(2, 1)


@given(st.integers(1, 4 * limits.PART_BYTES) | st.just(2 * limits.PART_BYTES))
def test_parts_join_again(size):
    data, joiner = b"\0" + bytes(i % 251 for i in range(size - 1)), messages.Joiner()
    *early, whole = [joiner.push(part) for part in messages.split(data)]
    assert whole == data and not any(early)


def test_parts_cannot_add_up_without_limit():
    joiner = messages.Joiner()
    with pytest.raises(StreamError, match="longer than"):
        for _ in range(limits.MAX_JOINED_BYTES // 200_000 + 2):
            joiner.push(b"\x08" + bytes(200_000))


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ([msgpack.packb([0, 2, {"anything": "else"}])], "link version 2"),
        ([b"\x00frame"], "greeting"),
        ([b""], "greeting"),
        ([msgpack.packb([0, 1, "a\nb", 7, 0, "continuous", False])], "name must be"),
        ([HELLO, b"\x00frame"], "before their Run"),
        ([HELLO, HELLO], "cannot send Hello"),
        ([HELLO, messages.pack(Run(0, 7, Lane.EVENTS, 0, b""))], "cannot travel"),
        ([HELLO, b"\x04" + b"\0\0" * 300], "too long"),
        ([HELLO, *[b"\x04" + b"\0\0" * 256] * 70], "window"),
    ],
)
def test_a_peer_that_breaks_the_protocol_is_told_and_cut_off(data, reason):
    world = World()
    bystander = world.sensor()
    wire = say(world, *data)
    assert reason in refusal(wire)
    world.run(6)
    assert not wire.open
    assert not bystander.problems and world.stored() == set(bystander.made)


def test_a_flood_of_messages_is_refused():
    world = World()
    wire = say(world, HELLO)
    for _ in range(8):
        wire.up += [PING] * 10_000
        world.run(0.25)
    assert "messages a second" in refusal(wire)


def test_a_busy_sensor_gets_only_its_share_of_turns():
    world = World()
    world.now = 200
    busy, quiet = world.sensor("busy", in_order=True), world.sensor("quiet")
    blocks, exchange = world.watch("quiet"), world.hub.exchange
    world.run(2)
    blocks.clear()
    world.now += 1
    quiet.run()
    busy.wire.up.append(messages.pack(Payloads(0, [record.data for record in busy.made] * 50)))
    for wire in (busy.wire, quiet.wire):
        for data in wire.up:
            exchange.receive(wire.address, wire.key, data, world.now)
    for _ in range(6):
        exchange.step()
    assert blocks and exchange.busy


def test_a_damaged_frame_costs_only_its_group():
    world = World()
    node, blocks = world.sensor(), world.watch()
    world.run(3)
    [record] = node.coder.push(second(3), 0) + node.coder.flush()
    node.next_second += 1
    node.add([record._replace(data=b"")])
    world.run(20)
    world.settle()
    assert 1 <= world.hub.status("a").damaged <= 10
    assert {r.number for r in world.stored()} >= {0, 1, 2, *range(13, 23)}
    [gap] = [gap for block in blocks for gap in block.gaps]
    assert (gap.start_ns, gap.reason) == (second(3).start_ns, "damaged frames")


def test_a_key_publishes_only_its_own_names():
    world = World()
    world.grants["bay"] = Grant("sensor", "bay", ("feeder-1", "bay-*"))
    names = ("feeder-1", "bay-7", "feeder-10", "bay")
    nodes = [world.sensor(name, key="bay") for name in names]
    operator = world.sensor("other", key="boss")
    world.run(2)
    assert [bool(node.problems) for node in nodes] == [False, False, True, True]
    assert "may not publish" in str(operator.problems[0])
    assert set(world.hub.fleet.streams) == {"feeder-1", "bay-7"}


def test_requests_need_an_operator_and_fail_when_the_sensor_goes():
    world = World()
    node = world.sensor()
    world.run(1)
    request = messages.pack(Request(1, "a", Burst()))
    assert "operator's key" in refusal(say(world, request))
    asker = say(world, request, key="boss")
    world.run(1)
    assert len(node.orders) == 1
    world.kill(node)
    world.run(6)
    [reply] = [m for m in map(messages.unpack, asker.down) if isinstance(m, Reply)]
    assert not reply.ok and "went away" in reply.text


def test_an_address_proves_nothing():
    world = World()
    world.grants["other"] = Grant("sensor", "other", ("b",))
    node = world.sensor()
    world.run(2)
    before, wire = world.stored(), node.wire
    world.now += 1
    node.run()
    wire.key = "other"  # another peer, which chose the same routing id
    world.hub.run()
    assert world.stored() == before and "greeting" in refusal(wire)


@pytest.mark.parametrize("name", ["", " a", "a\0", "a\x1b[2J", "a*", "é" * 65, "\ud800", 5])
def test_bad_names_are_refused(name):
    with pytest.raises(SettingsError):
        checked_name(name)


def test_endpoints():
    assert endpoint_list(["localhost:1, tcp://b:2", "ipc://c"]) == [
        "tcp://127.0.0.1:1",
        "tcp://b:2",
        "ipc://c",
    ]
    for bad in ("7700", "http://a:1", "tcp://a", "tcp://a:99999", "tcp://*:1", []):
        with pytest.raises(SettingsError):
            endpoint_list(bad)
    assert is_local("tcp://127.0.0.2:1") and is_local("tcp://[::1]:1")
    assert not any(is_local(f"tcp://{host}:1") for host in ("*", "0.0.0.0", "[::]", "eth0"))
