import numpy as np
import pytest

from asbc_stream import AsbcWarning, FileError
from asbc_stream.protocols.sampled_values.choice import UnitChoice
from asbc_stream.protocols.sampled_values.frame import Asdu
from asbc_stream.protocols.sampled_values.receiver import Receiver
from tests.protocols import tshark, wire
from tests.protocols.wire import NS, SECOND, column, gaps_in_samples, sv_packets


def assert_samples(blocks, numbers, name="IA", scale=0.001):
    assert column(blocks, name).tolist() == [scale * wire.sv_counts(n)[0] for n in numbers]


@pytest.mark.parametrize(
    ("rate", "asdus", "vlan", "line_frequency"),
    [
        (4000, 1, False, 50),
        (4800, 2, True, None),
        (12800, 8, True, 50),
        (14400, 6, False, None),
        (15360, 8, False, 60),
    ],
)
def test_each_variant_reads_as_in_tshark_across_a_wrap(capture, rate, asdus, vlan, line_frequency):
    path, blocks = capture(wire.pcapng(sv_packets(rate - 240, 480, rate, asdus, vlan=vlan)))
    tshark.assert_same_sampled_values(blocks, path)
    (block,) = blocks
    assert (block.rate, block.line_frequency) == (rate, line_frequency)
    assert block.start_ns == SECOND * NS + round((rate - 240) * NS / rate)
    assert column(blocks, "IA_QUALITY").max() == 0x2001


@pytest.mark.parametrize("rate", [4000, 4800, 5760, 14400])
def test_a_short_capture_gets_its_rate_from_arrival_times(capture, rate):
    _, (block,) = capture(wire.pcap(sv_packets(100, 200, rate)))
    assert (block.rate, block.start_ns) == (rate, SECOND * NS + round(100 * NS / rate))


def test_an_unusual_rate_comes_from_the_wrap(capture):
    _, blocks = capture(wire.pcap(sv_packets(4000, 400, 4096)))
    assert [(block.rate, len(block)) for block in blocks] == [(4096, 400)]


@pytest.mark.parametrize(
    ("extra", "rate", "line_frequency"),
    [(b"\x86\2\0\x50", 4800, 60), (b"\x86\2\x19\0\x88\2\0\1", 6400, None)],
    ids=["a period", "a second"],
)
def test_a_stated_rate_is_used(capture, extra, rate, line_frequency):
    _, (block,) = capture(wire.pcap(sv_packets(0, 100, rate, extra=extra)))
    assert (block.rate, block.line_frequency) == (rate, line_frequency)


def test_without_any_sign_of_the_rate_it_is_asked_for(capture):
    untimed = wire.pcap(data for _, data in sv_packets(0, 100))
    with pytest.raises(FileError, match="give the rate"):
        capture(untimed)
    assert_samples(capture(untimed, rate=4000)[1], range(100))


def test_a_wrong_rate_is_refused(capture):
    with pytest.raises(FileError, match="does not fit a rate of 4000"):
        capture(wire.pcap(sv_packets(4500, 600, 4800)), rate=4000)


@pytest.mark.parametrize(("first", "modulus"), [(65000, 65536), (0, 80)])
def test_counters_that_do_not_wrap_each_second(capture, first, modulus):
    _, blocks = capture(wire.pcap(sv_packets(first, 1000, modulus=modulus)))
    assert [(block.rate, len(block)) for block in blocks] == [(4000, 1000)]
    assert abs(blocks[0].start_ns - SECOND * NS - first * 250_000) <= 1_000_000


def test_lost_repeated_and_reordered_frames(capture):
    packets = sv_packets(3900, 400)
    packets[150], packets[151] = packets[151], packets[150]
    packets[200:200] = packets[190:200]
    del packets[97:102]  # the wrap itself is lost
    with pytest.warns(AsbcWarning, match="repeated samples: 10"):
        _, blocks = capture(wire.pcap(packets))
    assert_samples(blocks, [*range(3900, 3997), *range(4002, 4300)])
    assert gaps_in_samples(blocks) == [(3997, 4002)]


@pytest.mark.parametrize("outage", [3000, 4000, 12000])
def test_an_outage_is_measured_by_the_clock_as_the_counter_cannot(capture, outage):
    _, blocks = capture(wire.pcap(sv_packets(0, 300) + sv_packets(300 + outage, 300)))
    assert gaps_in_samples(blocks) == [(300, 300 + outage)]


def test_a_wild_count_costs_one_sample(capture):
    packets = sv_packets(0, 7000)
    for n in (50, 6500):
        packets[n] = packets[n][0], wire.sv_frame([60000], modulus=65536)
    with pytest.warns(AsbcWarning, match="impossible smpCnt: 2"):
        _, blocks = capture(wire.pcap(packets))
    assert gaps_in_samples(blocks) == [(50, 51), (6500, 6501)]


def test_a_new_configuration_starts_a_new_run(capture):
    later = sv_packets(2400, 300, 4800, revision=2)
    _, blocks = capture(wire.pcap(sv_packets(1700, 300) + later))
    assert [(block.rate, len(block)) for block in blocks] == [(4000, 300), (4800, 300)]


def test_other_data_sets_are_scaled_only_where_their_make_up_is_known(capture):
    _, named = capture(wire.pcap(sv_packets(0, 99, channels=4, name="F4000S1I3U1")))
    assert [c.name + c.unit for c in named[0].channels[:4]] == ["IAA", "IBA", "ICA", "V1V"]
    _, unnamed = capture(wire.pcap(sv_packets(0, 99, channels=4)))
    assert unnamed[0].channels[0].unit == "counts"
    assert_samples(unnamed, range(99), "ch1", 1)


def test_streams_never_mix(capture):
    twin = wire.ETHERNET_HEAD[:-1] + b"\x09"
    kinds = [{}, {"name": "MU02"}, {"simulated": True}, {"head": twin}]
    streams = [sv_packets(500 * n, 100, **kind) for n, kind in enumerate(kinds)]
    data = wire.pcap(packet for together in zip(*streams, strict=True) for packet in together)
    with pytest.warns(
        AsbcWarning, match="picks another: MU02@02:00:00:00:00:01/0x4000, MU01.simulated"
    ):
        assert_samples(capture(data)[1], range(100))
    for n, name in enumerate(["MU02", "MU01(simulated)", "MU01@02:00:00:00:00:09"], 1):
        assert_samples(capture(data, stream=name)[1], np.arange(100) + 500 * n)


@pytest.mark.parametrize("first", [10_000, 60_000, 90_000])
def test_a_16_bit_count_at_96_khz_keeps_every_sample_in_its_place(first):
    """It overflows at 65,536 and restarts at 96,000. The host's clock is 0.3 s ahead."""
    receiver, numbers = Receiver(), np.arange(first, first + 110_000, dtype=np.int64)
    numbers = np.delete(numbers, np.s_[40_000:45_000])
    for n in numbers.tolist():
        asdu = Asdu("MU", n % 96_000 % 65_536, 1, 2, 0, 96_000, n.to_bytes(4) + bytes(4))
        receiver.push(asdu, SECOND * NS + n * NS // 96_000 + 300_000_000)
    blocks = receiver.finish()
    assert np.array_equal(column(blocks, "ch1"), numbers) and not receiver.faults
    times = np.concatenate([block.times_ns() for block in blocks]) - SECOND * NS
    assert np.array_equal(np.rint(times * 96e-6), numbers)


def test_streams_that_differ_only_in_appid_are_kept_apart(capture):
    ours = sv_packets(0, 100)
    theirs = [(ns, frame[:15] + b"\x01" + frame[16:]) for ns, frame in sv_packets(2000, 100)]
    with pytest.warns(AsbcWarning, match="picks another: MU01@02:00:00:00:00:01/0x4001"):
        assert_samples(capture(wire.pcap(ours + theirs))[1], range(100))
    assert_samples(capture(wire.pcap(ours + theirs), stream="0x4001")[1], range(2000, 2100))


def test_a_unit_that_pauses_is_never_exchanged_for_its_twin():
    ours, twin, spare = (f"MU01@02:00:00:00:00:0{n}/0x4000" for n in (1, 2, 3))
    choice = UnitChoice("MU01", None)
    assert choice.takes(ours, 0) and not choice.takes(twin, 0.1)
    assert not choice.takes(twin, 60) and choice.takes(ours, 61)
    assert not choice.takes(spare.replace("4000", "4001"), 100)
    assert choice.takes(spare, 100)
    assert choice.takes(ours, 101) and not choice.takes(spare, 200)


def test_a_unit_is_chosen_by_its_appid():
    choice = UnitChoice(None, 0x4001)
    assert not choice.takes("MU01@02:00:00:00:00:01/0x4000", 0) and "0x4001" in choice.problem
    assert choice.takes("MU01@02:00:00:00:00:02/0x4001", 0) and not choice.problem
