"""Where the live lane starts again after a break."""

import contextlib
import math
import socket
import time

import pytest
import zmq

from asbc_stream import LinkError, Sensor, subscribe_blocking
from asbc_stream.link import messages
from asbc_stream.link.dialer import Dialer
from asbc_stream.link.limits import HEARTBEAT_SECONDS, SILENCE_SECONDS
from asbc_stream.link.messages import Hello, Receipt, Run, Slot, Welcome
from asbc_stream.link.records import Lane, Record
from asbc_stream.link.sensor_end.sender import Sender
from asbc_stream.sensor.spool import Spool
from tests.link.world import EPOCH_NS, World
from tests.processes.running import (
    PATIENCE,
    concentrator,
    connected,
    free_endpoint,
    take,
    until,
    wave,
)

HELLO = Hello(messages.VERSION, "a", 1, 0, "continuous", False)


@pytest.mark.parametrize(
    ("held", "broke_at", "runs"),
    [
        (15, 94, [(Slot.LIVE, 10), (Slot.BACKLOG, 0)]),
        (15, 99, [(Slot.LIVE, 0)]),
        (15, math.inf, [(Slot.LIVE, 0)]),
        (55, 99, [(Slot.LIVE, 50), (Slot.BACKLOG, 0)]),
    ],
    ids=["an outage", "a reset", "the first connection", "a reset amid a backlog"],
)
def test_live_data_goes_first_after_any_outage(held, broke_at, runs):
    spool = Spool(None, 1 << 20)
    for n in range(held):
        spool.append(Record(1, Lane.LIVE, n, n % 10 == 0, n * 10**9, (n + 1) * 10**9, b"h", b"x"))
    sender = Sender(HELLO, spool, 100.0, broke_at=broke_at)
    sender.receive(messages.pack(Welcome(True, revision=1)), 100.0)
    sent = sender.poll(100.0, 0)[1:]
    sender.receive(messages.pack(Receipt()), 100.3)
    sent = [messages.unpack(data) for data in sent + sender.poll(100.3, 0) if data[0] >= 0x90]
    assert [(run.slot, run.number) for run in sent if isinstance(run, Run)] == runs


def test_a_silent_path_broke_before_that_was_noticed():
    sender = Sender(HELLO, Spool(None, 1 << 20), 0.0)
    assert sender.broken_since(1.0) == 1.0
    assert sender.broken_since(SILENCE_SECONDS) == HEARTBEAT_SECONDS


def test_a_spool_smaller_than_a_group_reports_only_what_was_not_acknowledged():
    world = World()
    node = world.sensor(spool=Spool(None, 2000))
    world.run(45.5)
    assert world.stored() == set(node.made) and not node.spool.take_losses()
    node.reset()
    node.reachable = False
    world.run(20)
    world.settle()
    [gap] = node.spool.take_losses()
    assert (gap.start_ns, gap.end_ns) == (EPOCH_NS + 45 * 10**9, EPOCH_NS + 60 * 10**9)
    assert world.stored() == {r for r in node.made if not gap.start_ns <= r.start_ns < gap.end_ns}


def test_a_tunnel_with_nothing_behind_it_is_not_blamed_on_settings_that_worked():
    with concentrator() as hub:
        dialer = Dialer(zmq.DEALER, hub.listen, None)
        dialer.dial(time.monotonic())
        until(lambda: dialer.check(time.monotonic()) or dialer.connected)
        dialer.hang_up()
    with socket.create_server(("127.0.0.1", int(hub.listen.rpartition(":")[2]))) as tunnel:
        tunnel.settimeout(PATIENCE)
        dialer.dial(time.monotonic())
        tunnel.accept()[0].close()
        with pytest.raises(LinkError, match="worked before"):
            until(lambda: dialer.check(time.monotonic()))
    dialer.close()


@pytest.mark.parametrize(("failover", "first_second"), [(True, 0), (False, 20)])
def test_failing_over_is_no_outage(failover, first_second, tmp_path, monkeypatch):
    monkeypatch.setattr("asbc_stream.link.sensor_end.sender.BRIEF_BREAK_SECONDS", -1)
    main, standby = free_endpoint(), free_endpoint()
    with Sensor("a", [main, standby], rate=4000, line_frequency=50, lossless=True) as sensor:
        with concentrator(listen=main):
            assert sensor.wait_for_connection(PATIENCE)
        until(lambda: not sensor.status().connected)
        sensor.push(wave(25), 0)
        with contextlib.ExitStack() as stack:
            with sensor._uplink.lock:  # until the subscriber is there
                listen = standby if failover else main
                hub = stack.enter_context(concentrator(listen=listen, archive=str(tmp_path)))
                blocks = stack.enter_context(connected(subscribe_blocking(hub.publish, "a")))
            assert take(blocks, 1)[0].start_ns == first_second * 10**9
            assert sensor.flush(PATIENCE)
