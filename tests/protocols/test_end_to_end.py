"""A mock PMU, a real sensor and concentrator, and what a PDC and a subscriber then get."""

import contextlib
import socket
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from asbc_stream import subscribe_blocking
from tests.protocols import tshark, wire
from tests.protocols.mock_pmu import PATIENCE, MockPmu
from tests.protocols.wire import Device, column

START, SEND_HEADER, SEND_CFG2 = 2, 3, 5


def free_ports(count):
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


@contextlib.contextmanager
def process(command, path, settings):
    path.write_text(settings)
    child = subprocess.Popen([sys.executable, "-m", "asbc_stream", command, "--config", path])
    try:
        yield
        child.terminate()
        assert child.wait(PATIENCE) == 0
    finally:
        child.kill()
        child.wait()


def dial(port):
    deadline = time.monotonic() + 2 * PATIENCE
    while True:
        try:
            return socket.create_connection(("127.0.0.1", port), PATIENCE)
        except ConnectionRefusedError:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def frame_from(stream):
    head = stream.read(4)
    return head + stream.read(int.from_bytes(head[2:]) - 4)


def test_from_a_pmu_to_a_pdc_and_a_subscriber(tmp_path):
    listen, publish, served = free_ports(3)
    device = Device(1, ("NORTH", "SOUTH"))
    numbers = [n for n in range(100) if n != 40]
    frames = [device.cfg2(), *(device.data(n, 0x2000 + n % 16, n // 10) for n in numbers)]
    concentrator = f"""
        listen = "tcp://127.0.0.1:{listen}"
        publish = "tcp://127.0.0.1:{publish}"
        http = ""
        pdc = {{ listen = "127.0.0.1:{served}", streams = {{ site = 99 }} }}
    """
    with contextlib.ExitStack() as stack:
        pmu = stack.enter_context(MockPmu())
        sensor = f"""
            name = "site"
            to = "tcp://127.0.0.1:{listen}"
            source = {{ kind = "c37118", port = {pmu.port}, idcode = 7, timeout = {PATIENCE} }}
            coding = {{ latency = 0.2 }}
        """
        stack.enter_context(process("concentrator", tmp_path / "c.toml", concentrator))
        pdc = stack.enter_context(stack.enter_context(dial(served)).makefile("rwb"))
        pdc.write(b"".join(wire.command(code, 99) for code in (SEND_CFG2, START, SEND_HEADER)))
        pdc.flush()
        assert b"site" in frame_from(pdc)
        subscriber = subscribe_blocking(f"tcp://127.0.0.1:{publish}", "site")
        stack.callback(subscriber.close)
        stack.enter_context(process("sensor", tmp_path / "s.toml", sensor))
        pmu.accept()
        pmu.expect(SEND_CFG2)
        pmu.send(frames[0])
        pmu.expect(START)
        pmu.send(*frames[1:])
        output = b"".join(frame_from(pdc) for _ in frames)
        blocks = []
        while sum(map(len, blocks)) < len(numbers):
            blocks.append(subscriber.receive(PATIENCE))

    assert column(blocks, "SOUTH.STAT").tolist() == [0x2000 + n % 16 for n in numbers]
    assert column(blocks, "TIME_QUALITY").tolist() == [n // 10 for n in numbers]
    assert wire.gaps_in_samples(blocks) == [(40, 41)]
    before, after = tmp_path / "before.pcap", tmp_path / "after.pcap"
    before.write_bytes(wire.pcap(map(wire.udp, frames)))
    after.write_bytes(wire.pcap(wire.tcp_packets(output)))
    # The default bounds are lossy, so STAT gains its "data modified" bit.
    modified = np.array([0x200 * c.name.endswith("STAT") for c in blocks[0].channels])
    flagged = [replace(block, samples=block.samples + modified) for block in blocks]
    tshark.assert_same_phasor_data(flagged, after)
    pairs = zip(tshark.data_frames(before), tshark.data_frames(after), strict=True)
    for (sent_ns, sent), (got_ns, got) in pairs:
        assert got_ns == sent_ns
        for a, b, bit in zip(sent, got, modified, strict=True):
            if isinstance(a, tuple):
                a, b = (size * np.exp(1j * np.radians(angle)) for size, angle in (a, b))
                assert abs(a - b) <= 0.00102 * abs(a)  # the default TVE, and tshark's rounding
            else:
                assert b == (a | bit if isinstance(a, int) else pytest.approx(a, rel=0.01))
