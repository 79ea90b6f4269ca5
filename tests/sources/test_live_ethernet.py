"""Live inputs that need an Ethernet link: a veth pair in a network namespace of the test's own."""

import ctypes
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from asbc_stream import LinkError
from asbc_stream.protocols.c37118.frame import Command
from asbc_stream.sources import C37118Settings, SampledValuesSettings, open_source
from tests.protocols import wire
from tests.protocols.mock_pmu import MockPmu, Running
from tests.protocols.wire import column

CLONE_NEWNET = 0x40000000


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


def add_veth():
    ip("link add name unit type veth peer name sensor")
    ip("link set unit up")
    ip("link set sensor up")


def isolate():
    if ctypes.CDLL(None).unshare(CLONE_NEWNET):
        pytest.skip("making a network namespace needs CAP_SYS_ADMIN")
    try:
        add_veth()
    except subprocess.CalledProcessError:
        pytest.skip("this kernel cannot make a veth pair")


@pytest.fixture
def isolated():
    """Runs a function in the namespace, which belongs to one thread and ends with it."""
    if sys.platform != "linux" or not shutil.which("ip"):
        pytest.skip("a veth pair needs Linux and iproute2")
    with ThreadPoolExecutor(1) as thread:
        thread.submit(isolate).result()
        yield lambda function: thread.submit(function).result()


def transmit(packets):
    """Send timed frames at their pace."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as raw:
        raw.bind(("unit", 0))
        origin_ns = time.monotonic_ns() - packets[0][0]
        for time_ns, frame in packets:
            time.sleep(max(0, origin_ns + time_ns - time.monotonic_ns()) / 1e9)
            raw.send(frame)


def first_values(numbers):
    return [0.001 * wire.sv_counts(n)[0] for n in numbers]


@pytest.mark.parametrize(("rate", "asdus", "vlan"), [(4000, 1, False), (4800, 2, True)])
def test_sampled_values_with_a_wrap_a_loss_a_repeat_and_a_neighbour(isolated, rate, asdus, vlan):
    first, lost = rate - 400, slice(1400 // asdus, 1410 // asdus)
    ours = wire.sv_packets(first, 2400, rate, asdus, vlan=vlan)
    del ours[lost]
    neighbour = wire.sv_packets(first, 2400, rate, 8, name="OTHER")
    packets = sorted(neighbour + ours + ours[500:520], key=lambda packet: packet[0])
    packets.insert(300, (packets[300][0], packets[300][1][:60]))

    def scenario():
        with Running(open_source(SampledValuesSettings("sensor", "MU01"))) as running:
            transmit(packets)
            return running.wait_for_samples(2390)

    began_ns = time.time_ns()
    blocks = isolated(scenario)
    numbers = np.delete(np.arange(first, first + 2400), range(1400, 1410))
    assert column(blocks, "IA").tolist() == first_values(numbers)
    assert column(blocks, "IA_QUALITY").tolist() == (0x2001 * (numbers % 100 == 0)).tolist()
    assert {block.rate for block in blocks} == {rate}
    assert began_ns - 10**9 < blocks[0].start_ns < time.time_ns() + 10**9
    assert round(blocks[0].start_ns % 10**9 * rate / 1e9) == first
    assert 10 in [(end - start) % rate for start, end in wire.gaps_in_samples(blocks)]


def test_an_interface_may_vanish_and_come_back(isolated):
    def scenario():
        with pytest.raises(LinkError, match="cannot listen on absent: No such device"):
            open_source(SampledValuesSettings("absent"))
        with Running(open_source(SampledValuesSettings("sensor", rate=4000))) as running:
            ip("link delete unit")
            running.wait_for_trouble("No such device")
            add_veth()
            running.wait_for_trouble("no frames are arriving")
            transmit(wire.sv_packets(0, 300))
            return running.wait_for_samples(300)

    assert column(isolated(scenario), "IA").tolist() == first_values(range(300))


def multicast(data):
    packet = bytearray(wire.udp(data, source="192.0.2.2", target="239.0.0.1"))
    packet[:6], packet[36:38] = bytes.fromhex("01005e000001"), (4713).to_bytes(2)
    packet[24:26] = (-int.from_bytes(packet[14:34]) % 0xFFFF).to_bytes(2)  # IP checksum
    return bytes(packet)


@pytest.mark.parametrize("interface", [None, "sensor", "192.0.2.1"])
def test_two_sensors_share_a_pmu_that_multicasts(isolated, interface):
    def scenario():
        ip("address add 192.0.2.1/24 dev sensor")
        if interface is None:
            ip("route add 239.0.0.0/8 dev sensor")
        settings = C37118Settings(
            "192.0.2.2", 4712, 7, "spontaneous", listen="239.0.0.1:4713", interface=interface
        )
        device = wire.Device()
        with Running(open_source(settings)) as one, Running(open_source(settings)) as other:
            transmit([(0, multicast(frame)) for frame in (device.cfg2(), device.data(3))])
            return one.wait_for_samples(1) + other.wait_for_samples(1)

    assert column(isolated(scenario), "DIGITAL1").tolist() == [3, 3]


@pytest.mark.parametrize(
    ("options", "stops"),
    [({}, 2), ({"data_off": False}, 0), ({"transport": "tcp+udp", "listen": "239.0.0.1:4713"}, 0)],
)
def test_an_output_that_others_share_is_never_stopped(isolated, options, stops):
    def scenario():
        ip("link set lo up")
        ip("route add 239.0.0.0/8 dev sensor")
        with MockPmu() as pmu:
            pmu.socket.listen()
            settings = C37118Settings(port=pmu.port, idcode=7, performance="P", **options)
            with Running(open_source(settings)) as running:
                pmu.accept()
                pmu.expect(Command.SEND_CFG2)
                pmu.connection.sendall(wire.Device().cfg2())
                pmu.expect(Command.START)
                pmu.connection.sendall(wire.Device().data(0))
                (block,) = running.wait_for_samples(1)
            while frame := pmu.connection.recv(18):
                pmu.commands.append(int.from_bytes(frame[14:16]))
            return block, pmu.commands

    block, commands = isolated(scenario)
    assert commands.count(Command.STOP) == stops
    assert block.origin.pmus[""].performance == "P"


@pytest.mark.parametrize("vlan", [False, True])
def test_both_copies_from_an_hsr_ring_give_one_stream(isolated, vlan):
    at = 16 if vlan else 12
    packets = [
        (time_ns, frame[:at] + b"\x89\x2f" + bytes([lane << 4, 0, 0, n % 256]) + frame[at:])
        for n, (time_ns, frame) in enumerate(wire.sv_packets(0, 300, vlan=vlan))
        for lane in (0, 1)
    ]
    packets.insert(9, (packets[9][0], wire.ETHERNET_HEAD + b"\x89\x2f\0\0\0\0\x88\xfb" + bytes(50)))

    def scenario():
        with Running(open_source(SampledValuesSettings("sensor", rate=4000))) as running:
            link = subprocess.check_output(["ip", "-d", "link", "show", "sensor"], text=True)
            transmit(packets)
            return running.wait_for_samples(300), link

    blocks, link = isolated(scenario)
    assert column(blocks, "IA").tolist() == first_values(range(300))
    assert "promiscuity 1" in link
