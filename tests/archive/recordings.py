"""Records as a sensor would send them, made with the real encoder."""

from contextlib import closing, suppress

import numpy as np

from asbc_stream import Block, Channel, Encoder, FileError
from asbc_stream.archive.trends.store import Store
from asbc_stream.codec import Timeline
from asbc_stream.coding import Coding
from asbc_stream.event import Event
from asbc_stream.link.records import Lane, Record

SECOND = 10**9
T0 = 1_700_000_000 * SECOND
RATE = 800
RMSE = 20
CHANNELS = (Channel("Va", "V"), Channel("Ia", "A"))


def signal(seconds, start_ns=T0, seed=0, rate=RATE):
    turn = 2 * np.pi * 50.02 * np.arange(round(seconds * rate))[:, None] / rate
    noise = np.random.default_rng(seed).normal(0, 5, (len(turn), 2))
    samples = ([10000, 3000] * np.cos(turn - [0, 0.4]) + noise).astype(np.int16)
    return Block(samples, start_ns, rate, CHANNELS, 50)


def records(blocks, session=1, lane=Lane.LIVE, first=0, latency=1.0):
    blocks = [blocks] if isinstance(blocks, Block) else blocks
    bound = {"lossless": True} if lane == Lane.EXACT else {"rmse": RMSE}
    encoder = Encoder.for_block(blocks[0], Coding(latency=latency, **bound))
    frames = [frame for block in blocks for frame in encoder.push(block)] + encoder.flush()
    timeline, header, made = Timeline(), b"", []
    for frame in frames:
        info = timeline.push(frame)
        if info.kind == "header":
            header = frame
        else:
            place = (session, lane, first + len(made), info.kind == "key")
            made.append(Record(*place, info.start_ns, info.end_ns, header, frame))
    return made


def event_record(number, kind, start_ns, end_ns, session=1, **more):
    event = Event(kind, start_ns, start_ns, end_ns, **more)
    return Record(session, Lane.EVENTS, number, True, start_ns, end_ns, b"", event.pack())


def opaque(count, session=1, lane=Lane.LIVE, first=0, size=20, group=10):
    """Records of a second each whose frames mean nothing, for tests that do not decode."""
    times = ((n, T0 + n * SECOND, T0 + (n + 1) * SECOND) for n in range(first, first + count))
    return [
        Record(session, lane, n, n % group == 0, start, end, b"header", (b"%06d" % n * size)[:size])
        for n, start, end in times
    ]


def named(name, made):
    return [(name, record) for record in made]


def has_caught_up(directory, name):
    """Whether a stream has stored trends, and none that are known to be stale."""
    with suppress(FileError), closing(Store(directory, writable=False)) as store:
        return not store.blank and store.outermost(name, last=True) and not store.stale(name)


def joined(blocks):
    return np.concatenate([block.samples for block in blocks])


def within_bound(blocks, source):
    """Whether each block holds the source's samples of its own time."""
    for block in blocks:
        error = block.samples - source.between(block.start_ns, block.end_ns).samples.astype(float)
        # The bound is on whole cycles, and a block may begin or end within one.
        if np.sum(error**2, axis=0).max() > RMSE**2 * (len(block) + 2 * block.rate / 50):
            return False
    return True
