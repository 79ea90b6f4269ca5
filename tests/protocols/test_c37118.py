import struct
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asbc_stream import StreamError
from asbc_stream.protocols.c37118.client import Client
from asbc_stream.protocols.c37118.frame import Command, Splitter
from asbc_stream.protocols.c37118.receiver import Receiver
from tests.protocols import tshark, wire
from tests.protocols.wire import NS, SECOND, Device, column, gaps_in_samples


def receive(*pieces):
    """The blocks and faults, with samples taken after each piece as a live source does."""
    receiver, blocks = Receiver(), []
    splitter = Splitter(receiver.faults)
    for piece in pieces:
        for frame in splitter.push(piece):
            receiver.push(frame)
        blocks += receiver.take()
    return blocks + receiver.finish(), receiver.faults


@pytest.mark.parametrize("form", [0, 1, 2, 3, 4, 9, 14, 15])
def test_each_number_format_reads_as_in_tshark(capture, form):
    device = Device(form, ("NORTH", "SOUTH"), rate=30)
    frames = [device.cfg2(), *(device.data(n, 0x2A41, 0x15) for n in range(40))]
    path, blocks = capture(wire.pcap(wire.tcp_packets(b"".join(frames), 500)))
    tshark.assert_same_phasor_data(blocks, path)
    assert [(c.name, c.unit, c.kind) for c in blocks[0].channels[7:]] == [
        ("SOUTH.STAT", "", "status"),
        ("SOUTH.VA", "V", "phasor"),
        ("SOUTH.IA", "A", "phasor"),
        ("SOUTH.FREQ", "Hz", "frequency"),
        ("SOUTH.ROCOF", "Hz/s", "rocof"),
        ("SOUTH.MW", "", "analog"),
        ("SOUTH.DIGITAL1", "", "status"),
        ("TIME_QUALITY", "", "status"),
    ]


@pytest.mark.parametrize("form", [0, 1, 15])
def test_cfg3_scales_as_in_tshark(capture, form):
    device = Device(form)
    frames = [*device.cfg3(), *(device.data(n) for n in range(5))]
    path, blocks = capture(wire.pcap(map(wire.udp, frames)))
    tshark.assert_same_phasor_data(blocks, path)
    assert (blocks[0].channels[1].name, blocks[0].channels[1].phase) == (
        "Spannung Süd, Phase A",
        "A",
    )


def test_a_cfg3_in_fragments_equals_a_whole_one_and_outranks_cfg2():
    device = Device(1)
    (whole,), _ = receive(*device.cfg3(), device.data(0))
    (joined,), _ = receive(*device.cfg3(parts=4), device.cfg2(), device.data(0))
    assert joined.channels == whole.channels
    assert np.array_equal(joined.samples, whole.samples)
    with pytest.raises(StreamError, match="missing"):
        receive(*device.cfg3(parts=4)[::2])


@given(st.lists(st.integers(0, 1500), max_size=40))
def test_frames_may_be_cut_anywhere(cuts):
    device = Device()
    data = device.cfg2() + b"".join(device.data(n) for n in range(20))
    edges = [0, *sorted(cuts), len(data)]
    blocks, faults = receive(*(data[a:b] for a, b in pairwise(edges)))
    assert column(blocks, "DIGITAL1").tolist() == list(range(20))
    assert not faults


@pytest.mark.parametrize("at", [0, 1, 2, 3, 8, 20, -1])
def test_damage_costs_one_frame_and_holds_up_no_other(at):
    device, splitter = Device(), Splitter()
    frames = [bytearray(device.data(n)) for n in range(6)]
    frames[2][at] ^= 0x40
    assert [len(splitter.push(bytes(frame))) for frame in frames] == [1, 1, 0, 1, 1, 1]
    blocks, faults = receive(device.cfg2(), *map(bytes, frames))
    assert gaps_in_samples(blocks) == [(2, 3)]
    assert faults.total() == 1


def test_repeats_are_dropped_and_stragglers_put_in_order():
    device = Device()
    order = [0, 1, 1, 3, 2, 4, 0, 7]
    blocks, faults = receive(device.cfg2() + b"".join(map(device.data, order)), device.data(5))
    assert column(blocks, "DIGITAL1").tolist() == [0, 1, 2, 3, 4, 7]
    assert gaps_in_samples(blocks) == [(5, 7)]
    assert faults == {"repeated samples": 2, "samples that came too late": 1}


def test_a_leap_second_is_a_new_run_and_not_a_repeat():
    device = Device()
    frames = [device.data(n) for n in range(100)]
    frames += [device.data(n, quality=0x20) for n in range(50, 150)]
    blocks, faults = receive(device.cfg2() + b"".join(frames))
    assert [(b.start_ns - SECOND * NS, len(b)) for b in blocks] == [(0, 100), (NS, 100)]
    assert not faults


@pytest.mark.parametrize(
    ("device", "shift", "offset_ns"),
    [
        (Device(rate=60, time_base=1000), 0, 0),
        (Device(rate=1440, time_base=2**24 - 1), 0, 0),
        (Device(rate=-5), 0, 0),
        (Device(), 9990, 9_990_000),
    ],
)
def test_rounded_stamps_make_one_run_and_shifted_ones_keep_their_shift(device, shift, offset_ns):
    frames = [device.data(n, shift=shift + (n % 2) * 20 * bool(shift)) for n in range(200)]
    (block,), _ = receive(device.cfg2() + b"".join(frames))
    assert (block.start_ns, len(block)) == (SECOND * NS + offset_ns, 200)
    assert block.rate == (device.rate if device.rate > 0 else 0.2)


def test_absent_values_are_nan():
    floats = struct.pack(">H7fH", 0x8000, *[np.nan] * 7, 0)
    integers = struct.pack(">H7hH", 0x8000, *[-0x8000] * 7, 0)
    for device, body in ((Device(15), floats), (Device(0), integers), (Device(1), integers)):
        (block,), _ = receive(device.cfg2(), device.data(0, body=body))
        assert np.isnan(block.samples[0, 1:6]).all()
        assert block.samples[0, 0] == 0x8000


def test_frames_wait_for_the_configuration_that_describes_them():
    old, new = Device(), Device(stations=("NORTH", "SOUTH"), changes=1)
    frames = [old.data(0), old.cfg2(), old.data(1), new.data(2), new.data(3), new.cfg2()]
    blocks, faults = receive(*frames)
    assert [(len(b), len(b.channels)) for b in blocks] == [(1, 8), (1, 8), (2, 15)]
    assert not faults and not gaps_in_samples(blocks)


@pytest.mark.parametrize(("before", "after"), [(0, 0x400), (0x400, 0)], ids=["2005", "2011"])
def test_a_change_of_scale_alone_is_never_read_with_the_old_scale(before, after):
    old = Device(1, unit=100_000)
    new = replace(old, unit=200_000, changes=1)
    blocks, _ = receive(old.cfg2(), old.data(0, before), new.data(1, after), new.cfg2())
    assert np.abs(column(blocks, "VA")) == pytest.approx([40000, 2 * 40001])


def test_a_signalled_change_that_brings_no_configuration_loses_nothing():
    device = Device()
    blocks, _ = receive(device.cfg2(), *(device.data(n, 0x400 * (n > 5)) for n in range(300)))
    assert column(blocks, "DIGITAL1").tolist() == list(range(300))
    assert len(blocks[-1]) == 1


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (Device(rate=0).cfg2(), "DATA_RATE of 0"),
        (Device(time_base=0).cfg2(), "TIME_BASE of 0"),
        (wire.frame(wire.CFG2, Device().cfg2()[14:-10]), "shorter"),
        (wire.frame(wire.CFG2, struct.pack(">IH16x5H", 1, 1, 1, 0, 65535, 0, 0)), "1024 channels"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_configuration_is_named(frame, message):
    with pytest.raises(StreamError, match=message):
        receive(frame)


def test_the_client_repeats_itself_falls_back_to_cfg2_and_never_asks_for_a_header():
    device, client = Device(), Client(7, cfg3=True, retry_seconds=1)
    assert client.commands(10) == [Command.STOP, Command.SEND_CFG3]
    assert client.commands(10.5) == []
    assert client.commands(11) == [Command.SEND_CFG3]
    assert client.commands(12) == [Command.SEND_CFG2]
    client.receive(device.cfg2(), True, 12)
    assert client.commands(12) == client.commands(13) == [Command.START]
    client.receive(device.data(0), True, 13.5)
    assert client.commands(14) == []
    client.receive(device.data(1, stat=0x400), True, 14)
    assert client.commands(14) == [Command.SEND_CFG2]
