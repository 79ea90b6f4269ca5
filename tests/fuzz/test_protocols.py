"""Any bytes give sound Blocks or our own error, from C37.118, Sampled Values and captures."""

import binascii
import contextlib
import random
import warnings

import pytest

from asbc_stream import AsbcWarning, FileError, StreamError
from asbc_stream.files import read
from asbc_stream.protocols.c37118 import frame as c37118_frame
from asbc_stream.protocols.c37118.client import Client
from asbc_stream.protocols.c37118.frame import Kind, Splitter, with_crc
from asbc_stream.protocols.c37118.sender import Sender
from asbc_stream.protocols.sampled_values.frame import parse_frame
from asbc_stream.protocols.sampled_values.receiver import Receiver
from tests.fuzz.mutation import RUNS, generators, mutate, mutate_some
from tests.protocols import wire

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.timeout(240 + RUNS)]

DEVICES = [wire.Device(form, ("A", "B")[: 1 + form % 2]) for form in (0, 1, 6, 15)]
CONVERSATIONS = [
    [*configuration, *map(device.data, range(6))]
    for device in DEVICES
    for configuration in ([device.cfg2()], device.cfg3(), device.cfg3(parts=3))
]
SAMPLED = [
    wire.sv_packets(3980, 40),
    wire.sv_packets(4780, 40, 4800, 2, extra=b"\x86\2\0\x50"),
    wire.sv_packets(0, 48, 14400, 6, extra=b"\x86\2\x38\x40\x88\2\0\1", channels=3),
]


def repaired(frame):
    body = frame[4:-2]
    return with_crc(b"\xaa" + frame[1:2] + (len(body) + 6).to_bytes(2) + body)


def count_sound(blocks):
    for block in blocks:
        assert len(block) and abs(block.end_ns) < 2**63
        assert all(gap.start_ns < gap.end_ns for gap in block.gaps)
    return sum(map(len, blocks))


def test_c37118():
    samples = refusals = 0
    for rng in generators("c37118"):
        client = Client(7, False, 1)
        for frame in mutate_some(rng.choice(CONVERSATIONS), rng):
            client.receive(repaired(frame) if rng.random() < 0.95 else frame, True, 0)
            refusals += bool(client.problem)
        blocks = client.receiver.finish()
        samples += count_sound(blocks)
        for block in blocks[:1]:  # whatever a device sent may be served on to a PDC
            sender = Sender(block, "fuzz", 1)
            data = sender.configuration_frames(Kind.CFG3, 0) + sender.data_frames(block)
            assert len(Splitter().push(data)) == 1 + len(block)
    assert samples and refusals


def test_false_starts_cost_time_in_proportion_to_their_bytes(monkeypatch):
    checked, crc = [], binascii.crc_hqx
    counting = lambda data, start: checked.append(len(data)) or crc(data, start)  # noqa: E731
    monkeypatch.setattr(c37118_frame.binascii, "crc_hqx", counting)
    splitter, noise = Splitter(), b"\xaa\x01\xff\xff" * 1000
    assert not any(splitter.push(noise) for _ in range(100))
    assert sum(checked) < 12 * 100 * len(noise)
    assert len(splitter.push(DEVICES[0].cfg2(), last=True)) == 1


def test_sampled_values():
    samples = refusals = 0
    for rng in generators("sampled values"):
        times, frames = zip(*rng.choice(SAMPLED), strict=True)
        receiver = Receiver(rng.choice([None, None, 4000]), study_ns=rng.choice([10**6, 10**9]))
        for time_ns, frame in zip(times, mutate_some([f[14:] for f in frames], rng), strict=False):
            jump = rng.choice([-(10**12), 10**10]) * (rng.random() < 0.01)
            try:
                for asdu in parse_frame(frame, wire.MAC):
                    receiver.push(asdu, time_ns + jump)
            except StreamError:
                refusals += 1
        with contextlib.suppress(StreamError):
            samples += count_sound(receiver.finish())
    assert samples and refusals


def test_captures(tmp_path):
    path, samples, refusals = tmp_path / "fuzz.pcap", 0, 0
    for rng in generators("captures"):
        path.write_bytes(_mutated_capture(rng))
        try:
            with warnings.catch_warnings(action="ignore", category=AsbcWarning):
                samples += count_sound(list(read(path)))
        except FileError:
            refusals += 1
    assert samples and refusals


def _mutated_capture(rng: random.Random):
    frames = rng.choice(CONVERSATIONS)
    packets = rng.choice(
        [
            [wire.udp(frame) for frame in frames],
            wire.tcp_packets(b"".join(frames), 200),
            [packet for _, packet in rng.choice(SAMPLED)],
        ]
    )
    container = rng.choice([wire.pcap, wire.pcapng])
    if rng.random() < 0.5:
        return container(mutate_some(packets, rng))
    return mutate(container(packets), rng)
