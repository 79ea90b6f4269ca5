"""What a device says of its clock becomes the time quality of its blocks."""

import pytest

from asbc_stream.protocols.sampled_values.frame import Asdu
from asbc_stream.protocols.sampled_values.receiver import Receiver
from tests.protocols.test_c37118 import receive
from tests.protocols.wire import NS, SECOND, Device


@pytest.mark.parametrize(
    ("stat", "code", "quality"),
    [
        (0x0040, 0x20, "locked"),  # within 100 ns, and a leap second has passed
        (0x2000, 0, "unknown"),
        (0x1000, 0, "unknown"),
        (0x01C0, 0, "unknown"),
        (0, 0x07, "unknown"),
    ],
)
def test_a_pmu_is_locked_while_its_stat_and_time_quality_say_so(stat, code, quality):
    device = Device(1)
    frames = [device.data(n, *((stat, code) if 3 <= n < 5 else (0, 0))) for n in range(8)]
    blocks, _ = receive(device.cfg2() + b"".join(frames))
    rows = [block.time_quality for block in blocks for _ in range(len(block))]
    assert rows == ["locked"] * 3 + [quality] * 2 + ["locked"] * 3


def unit(*stretches):
    """Stretches of 400 samples, each (smpSynch, how far the count is ahead of the second)."""
    receiver = Receiver(4000, study_ns=10**7)
    for n in range(400 * len(stretches)):
        synchronised, ahead = stretches[n // 400]
        asdu = Asdu("MU", (n + ahead) % 4000, 1, synchronised, 0, 0, n.to_bytes(64))
        receiver.push(asdu, SECOND * NS + n * 250_000)
    return [
        (b.time_quality, (b.start_ns - SECOND * NS) // 250_000, len(b)) for b in receiver.finish()
    ]


def test_an_unsynchronised_unit_is_timed_by_the_host_until_it_finds_its_clock():
    assert unit((0, 1500), (2, 0)) == [("host", 0, 400), ("locked", 400, 400)]


def test_a_unit_that_loses_its_clock_carries_on_without_a_break():
    assert unit((2, 0), (0, 0), (1, 0)) == [
        ("locked", 0, 400),
        ("host", 400, 400),
        ("unknown", 800, 400),
    ]
