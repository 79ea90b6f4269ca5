"""Where the live lane starts again after a break."""

import math

import pytest

from asbc_stream.link import messages
from asbc_stream.link.limits import HEARTBEAT_SECONDS, SILENCE_SECONDS
from asbc_stream.link.messages import Hello, Run, Slot, Welcome
from asbc_stream.link.records import Lane, Record
from asbc_stream.link.sender import Sender
from asbc_stream.sensor.spool import Spool

HELLO = Hello(messages.VERSION, "a", 1, 0, "continuous", False)


@pytest.mark.parametrize(
    ("held", "broke_at", "runs"),
    [
        (15, 94, [(Slot.LIVE, 10), (Slot.BACKLOG, 0)]),
        (15, 99, [(Slot.LIVE, 0)]),
        (15, math.inf, [(Slot.LIVE, 0)]),
        (45, 99, [(Slot.LIVE, 40), (Slot.BACKLOG, 0)]),
    ],
    ids=["an outage", "a reset", "the first connection", "a reset amid a backlog"],
)
def test_live_data_goes_first_after_any_outage(held, broke_at, runs):
    spool = Spool(None, 1 << 20)
    for n in range(held):
        spool.append(Record(1, Lane.LIVE, n, n % 10 == 0, n * 10**9, (n + 1) * 10**9, b"h", b"x"))
    sender = Sender(HELLO, spool, 100.0, broke_at=broke_at)
    sender.receive(messages.pack(Welcome(True)), 100.0)
    sent = map(messages.unpack, sender.poll(100.0, 0)[1:])
    assert [(run.slot, run.number) for run in sent if isinstance(run, Run)] == runs


def test_a_silent_path_broke_before_that_was_noticed():
    sender = Sender(HELLO, Spool(None, 1 << 20), 0.0)
    assert sender.broken_since(1.0) == 1.0
    assert sender.broken_since(SILENCE_SECONDS) == HEARTBEAT_SECONDS
