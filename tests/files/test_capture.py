import struct

import pytest

from asbc_stream import AsbcWarning, FileError
from asbc_stream.files import read
from tests.protocols import tshark, wire
from tests.protocols.wire import Device, column, gaps_in_samples

DEVICE = Device()
FRAMES = [DEVICE.cfg2(), *map(DEVICE.data, range(40))]
BYTES = b"".join(FRAMES)
DATAGRAMS = [wire.udp(frame) for frame in FRAMES]


def numbers(blocks):
    return column(blocks, "DIGITAL1").tolist()


@pytest.mark.parametrize("name", ["1pmu_tcp", "1pmu_udp", "4in1pmu_tcp"])
def test_field_captures_of_pmus_read_as_in_tshark(corpus, name):
    path = corpus / "pcap" / f"c37118_{name}.pcap"
    tshark.assert_same_phasor_data(list(read(path)), path)


def test_the_field_capture_of_a_merging_unit_reads_as_in_tshark(corpus):
    path = corpus / "pcap" / "sv92_digitalit.pcapng"
    blocks = list(read(path))
    tshark.assert_same_sampled_values(blocks, path)
    assert not gaps_in_samples(blocks)


def ipv6(protocol, payload):
    ends = bytes(15) + b"\2" + bytes(15) + b"\1"
    return struct.pack(">IHBB", 6 << 28, len(payload), protocol, 64) + ends + payload


CONTAINERS = {
    "big-endian pcap": wire.pcap(DATAGRAMS, order=">"),
    "nanosecond pcap": wire.pcap(DATAGRAMS, nanoseconds=True),
    "big-endian pcapng": wire.pcapng(DATAGRAMS, order=">"),
    "two sections": wire.pcapng(DATAGRAMS[:9]) + wire.pcapng(DATAGRAMS[9:], order=">"),
    "two VLAN tags": wire.pcap(p[:12] + b"\x88\xa8\0\1\x81\0\0\2" + p[12:] for p in DATAGRAMS),
    "a trailer": wire.pcap(p + b"\xaa\1\0\x20" for p in DATAGRAMS),
    "raw IP": wire.pcap((p[14:] for p in DATAGRAMS), link_type=101),
    "loopback": wire.pcap((b"\2\0\0\0" + p[14:] for p in DATAGRAMS), link_type=0),
    "Linux any": wire.pcap((b"\0\0\0\1" + bytes(10) + p[12:] for p in DATAGRAMS), link_type=113),
    "Linux any 2": wire.pcap((p[12:14] + bytes(18) + p[14:] for p in DATAGRAMS), link_type=276),
    "IPv6": wire.pcap((ipv6(17, wire.udp_datagram(f)) for f in FRAMES), link_type=101),
    "another port": wire.pcap(wire.udp(frame, port=9999) for frame in FRAMES),
    "sequence wrap": wire.pcap(wire.tcp_packets(BYTES, 100, first=2**32 - 700)),
    "commands over TCP": wire.pcap([*wire.tcp_packets(FRAMES[0]), *DATAGRAMS[1:]]),
    "configuration last": wire.pcap([*DATAGRAMS[1:], DATAGRAMS[0]]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", CONTAINERS)
def test_the_wrapping_makes_no_difference(capture, kind):
    assert numbers(capture(CONTAINERS[kind])[1]) == list(range(40))


def test_ip_fragments_are_joined(capture):
    whole = wire.udp_datagram(FRAMES[0])
    four = [wire.ipv4(17, whole[200:], fragment=25), wire.ipv4(17, whole[:200], fragment=0x2000)]
    assert numbers(capture(wire.pcap(four + DATAGRAMS[1:]))[1]) == list(range(40))
    parts = (1, whole[:200]), (200, whole[200:])
    six = [ipv6(44, struct.pack(">BxHI", 17, place, 5) + part) for place, part in parts]
    six.append(ipv6(17, wire.udp_datagram(FRAMES[1])))
    assert numbers(capture(wire.pcap(six, link_type=101))[1]) == [0]


@pytest.mark.filterwarnings("error")
def test_tcp_segments_out_of_order_repeated_and_overlapping(capture):
    packets = wire.tcp_packets(BYTES, 100)
    packets[5], packets[8] = packets[8], packets[5]
    packets[12:12] = [packets[3], wire.tcp(BYTES[1150:1290], 1000 + 1150)]
    assert numbers(capture(wire.pcap(packets))[1]) == list(range(40))


def test_a_segment_that_the_capture_missed_is_a_gap(capture):
    packets = wire.tcp_packets(BYTES, 100)
    del packets[10]
    with pytest.warns(AsbcWarning, match="damaged frames"):
        _, blocks = capture(wire.pcap(packets))
    first, last = ((at - len(FRAMES[0])) // len(FRAMES[1]) for at in (1000, 1099))
    assert gaps_in_samples(blocks) == [(first, last + 1)]
    assert len(numbers(blocks)) == 40 - (last + 1 - first)


def test_a_capture_may_start_inside_a_frame_and_span_a_reconnection(capture):
    before = [wire.tcp(b"\xaa\1\xf0\0" + b"".join(FRAMES[1:11]), 1000, flags=0x19)]
    after = wire.tcp_packets(FRAMES[0] + b"".join(FRAMES[21:]), client_port=50001)
    _, blocks = capture(wire.pcap(before + after))
    assert numbers(blocks) == [*range(10), *range(20, 40)]


def test_one_of_several_pmus_is_chosen_by_idcode_or_address(capture):
    other = Device(idcode=8, rate=25)
    packets = DATAGRAMS + [wire.udp(frame) for frame in (other.cfg2(), other.data(3))]
    packets += [wire.udp(frame, source="127.0.0.3") for frame in FRAMES[:3]]
    data = wire.pcap(packets)
    with pytest.warns(AsbcWarning, match="another: 8@127.0.0.2:4713/udp, 7@127.0.0.3:4713/udp"):
        assert numbers(capture(data)[1]) == list(range(40))
    assert numbers(capture(data, stream="8")[1]) == [3]
    assert numbers(capture(data, stream="7@127.0.0.3")[1]) == [0, 1]
    with pytest.raises(FileError, match="no stream '9', only 7@"):
        capture(data, stream="9")


@pytest.mark.parametrize("container", [wire.pcap, wire.pcapng])
def test_a_capture_cut_short_gives_what_it_has(capture, container):
    with pytest.warns(AsbcWarning, match="ends in the middle"):
        assert numbers(capture(container(DATAGRAMS)[:-9])[1]) == list(range(39))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"time,volts\n", "not a pcap"),
        (wire.pcap([wire.udp(b"hello")]), "no C37.118 data or Sampled Values"),
        (wire.pcap(DATAGRAMS[1:]), "no CFG-2 or CFG-3"),
        (wire.pcap(DATAGRAMS, link_type=105), "unknown link type"),
        (wire.pcap([]) + struct.pack("<4I", 0, 0, 2**32 - 1, 0), "impossible size"),
        (wire.pcap([wire.udp(Device(rate=0).cfg2()), DATAGRAMS[1]]), "DATA_RATE of 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_capture_without_samples_says_why(capture, data, message):
    with pytest.raises(FileError, match=message):
        capture(data)


def test_a_short_snapshot_length_is_named(tmp_path):
    cut = (struct.pack("<4I", 1, 0, 50, len(packet)) + packet[:50] for packet in DATAGRAMS)
    (tmp_path / "a.pcap").write_bytes(wire.pcap([]) + b"".join(cut))
    with pytest.raises(FileError, match="snapshot length"):
        list(read(tmp_path / "a.pcap"))


def test_a_pdc_that_reconnects_from_low_ports_stays_one_stream(capture):
    parts = (FRAMES[1:11], [FRAMES[0], *FRAMES[11:21]], [FRAMES[0], *FRAMES[21:]])
    packets = [
        packet
        for port, frames in enumerate(parts, 1160)
        for packet in wire.tcp_packets(b"".join(frames), client_port=port)
    ]
    assert numbers(capture(wire.pcap(packets))[1]) == list(range(40))


@pytest.mark.parametrize("name", ["a.bin", "a.dat", "a.pmu"])
def test_frames_with_no_packets_around_them(tmp_path, name):
    (tmp_path / name).write_bytes(FRAMES[9][5:] + BYTES)
    assert numbers(list(read(tmp_path / name))) == list(range(40))
