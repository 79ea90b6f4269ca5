import socket

import pytest

from asbc_stream import LinkError
from asbc_stream.sources import C37118Settings, open_source
from tests.protocols import tshark, wire
from tests.protocols.mock_pmu import MockPmu, Running, free_udp_port
from tests.protocols.wire import Device, column, gaps_in_samples

STOP, START, SEND_HEADER, SEND_CFG2, SEND_CFG3 = 1, 2, 3, 5, 6
DEVICE = Device()


def client(pmu, **settings):
    return Running(open_source(C37118Settings(port=pmu.port, idcode=7, **settings)))


def handshake(pmu, device=DEVICE):
    pmu.expect(SEND_CFG2)
    pmu.send(device.cfg2())
    pmu.expect(START)


def test_tcp_through_a_refusal_a_change_and_a_reconnection():
    bigger = Device(stations=("NORTH", "SOUTH"), changes=1)
    with MockPmu() as pmu, client(pmu) as running:
        running.wait_for_trouble("cannot connect")
        pmu.accept()
        handshake(pmu)
        pmu.send(*(DEVICE.data(n, stat=0x2000, quality=5) for n in range(5)))
        first = running.wait_for_samples(5)[:]
        assert running.source.trouble == ""
        pmu.send(bigger.data(5))
        pmu.expect(SEND_CFG2)
        pmu.send(bigger.cfg2(), bigger.data(6), bigger.data(7)[:20])
        running.wait_for_samples(7)
        pmu.connection.close()
        pmu.accept()
        handshake(pmu, bigger)
        pmu.send(bigger.data(20))
        blocks = running.wait_for_samples(8)
    assert column(first, "STAT").tolist() == [0x2000] * 5
    assert column(first, "TIME_QUALITY").tolist() == [5] * 5
    assert column(blocks[len(first) :], "SOUTH.DIGITAL1").tolist() == [5, 6, 20]
    assert gaps_in_samples(blocks) == [(7, 20)]
    assert SEND_HEADER not in pmu.commands


def test_a_silent_device_is_dialled_again():
    with MockPmu() as pmu, client(pmu, timeout=0.2) as running:
        pmu.accept()
        with pmu.connection:
            running.wait_for_trouble("check that its IDCODE is 7")
            pmu.accept()
            pmu.expect(SEND_CFG2)


def test_udp_with_a_lost_request_and_commands_that_tshark_reads(tmp_path):
    with MockPmu(socket.SOCK_DGRAM) as pmu:
        with client(pmu, transport="udp", configuration="cfg3") as running:
            sent = [pmu.expect(STOP), pmu.expect(SEND_CFG3), pmu.expect(SEND_CFG3)]
            pmu.send(*DEVICE.cfg3(parts=2))
            sent.append(pmu.expect(START))
            pmu.send(DEVICE.data(0), DEVICE.data(1)[:-5], DEVICE.data(2))
            assert gaps_in_samples(running.wait_for_samples(2)) == [(1, 2)]
        pmu.expect(STOP)
    path = tmp_path / "commands.pcap"
    path.write_bytes(wire.pcap(map(wire.udp, sent)))
    codes, checks = tshark.fields(path, "synphasor.command", "synphasor.checksum.status")
    assert ([int(code, 16) for code in codes], checks) == ([1, 6, 6, 2], ["1"] * 4)


def test_commands_over_tcp_and_data_over_udp():
    port = free_udp_port()
    with (
        MockPmu() as pmu,
        MockPmu(socket.SOCK_DGRAM) as data,
        client(pmu, transport="tcp+udp", listen=f"127.0.0.1:{port}") as running,
    ):
        pmu.accept()
        handshake(pmu)
        data.peer = ("127.0.0.1", port)
        data.send(DEVICE.data(0), DEVICE.data(1))
        assert column(running.wait_for_samples(2), "DIGITAL1").tolist() == [0, 1]


def test_spontaneous_data_waits_for_its_configuration_and_ignores_others():
    port = free_udp_port()
    with (
        MockPmu(socket.SOCK_DGRAM) as pmu,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger,
        client(pmu, transport="spontaneous", listen=f"127.0.0.1:{port}", timeout=0.1) as running,
    ):
        pmu.peer = ("127.0.0.1", port)
        stranger.bind(("127.0.0.2", 0))
        stranger.sendto(DEVICE.data(1), pmu.peer)
        running.wait_for_trouble("datagrams come from 127.0.0.2")
        pmu.send(Device(idcode=8).data(1))
        running.wait_for_trouble("it sends IDCODE 8, not 7")
        pmu.send(DEVICE.data(0), DEVICE.cfg2(), DEVICE.data(2))
        assert column(running.wait_for_samples(2), "DIGITAL1").tolist() == [0, 2]


def test_a_port_in_use_is_named():
    with MockPmu(socket.SOCK_DGRAM) as taken, pytest.raises(LinkError, match="in use"):
        open_source(C37118Settings(transport="spontaneous", listen=f"127.0.0.1:{taken.port}"))
