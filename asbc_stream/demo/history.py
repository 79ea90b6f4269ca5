"""Weeks or years of a feeder's history, written in seconds.

A few frames are coded, each at its own voltage and load, and archived over and over under new
times. Their trends are worked out once and repeated likewise.
"""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asbc_stream.archive import ArchiveWriter
from asbc_stream.archive.index import Index
from asbc_stream.archive.trends.bins import CHUNK_BINS, WIDTHS_NS, Bins, binned, joined
from asbc_stream.archive.trends.store import Store, packed
from asbc_stream.archive.trends.upkeep import Upkeep
from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.codec import Decoder, Encoder, Header
from asbc_stream.codec.frame import Place, pack_prefix, unpack_prefix
from asbc_stream.codec.header import pack_header, unpack_header
from asbc_stream.coding import Coding
from asbc_stream.link.records import Lane, Record, new_session
from asbc_stream.ranges import Ranges
from asbc_stream.timebase import NS_PER_SECOND

RATE, LINE_HZ, VOLTS = 4800, 50, 230.0
CHANNELS = tuple(Channel(f"{q}{p}", unit, phase=p) for q, unit in ("VV", "IA") for p in "ABC")

_TAPES, _TAPE_SECONDS = 32, 8
_TAPE_NS, _CYCLE_NS = _TAPE_SECONDS * NS_PER_SECOND, NS_PER_SECOND // LINE_HZ
_DAY_NS = 86_400 * NS_PER_SECOND
_CHUNK_NS = CHUNK_BINS * WIDTHS_NS[0]
_ROUND_NS = 2 * _DAY_NS  # after which the history repeats: a whole number of chunks
_SEGMENT_NS = _DAY_NS // 4


class _Tape(NamedTuple):
    header: Header
    payloads: list[bytes]
    bins: Bins


def write_history(
    directory: str | os.PathLike[str],
    name: str,
    end_ns: int,
    days: float = 30,
    sag_ns: int | None = None,
    residual: float = 0.4,
    latency: float = _TAPE_SECONDS,
) -> int:
    """Archive a stream up to `end_ns`, rounded down to 8 s, with its trends. `latency` divides 8.

    VA sags to `residual` for one cycle near `sag_ns`, and no event says so. Returns when.
    """
    directory, end_ns = Path(directory), end_ns - end_ns % _TAPE_NS
    start_ns = end_ns - round(days * _DAY_NS / _TAPE_NS) * _TAPE_NS
    sag_ns = (3 * start_ns + 5 * end_ns) // 8 + 2_340_000_000 if sag_ns is None else sag_ns
    sag_ns -= sag_ns % _CYCLE_NS
    with closing(ArchiveWriter(directory)) as writer:
        for batch in _records(start_ns, end_ns, sag_ns, residual, latency):
            writer.append((name, record) for record in batch)
            writer.end_segment()
    with closing(Upkeep(directory)) as upkeep:
        with closing(Index(directory, writable=False)) as index:
            upkeep.note(index)
        with upkeep.store.transaction():
            stale = upkeep.store.stale(name).get(name, Ranges())
            whole = start_ns + -start_ns % _CHUNK_NS, end_ns - end_ns % _CHUNK_NS
            _repeat_trends(upkeep.store, name, *whole, latency)
            stale.remove(*whole)
            stale.add(sag_ns - sag_ns % _TAPE_NS, sag_ns - sag_ns % _TAPE_NS + _TAPE_NS)
            upkeep.store.put_stale(name, stale)
        upkeep.catch_up()
    return sag_ns


@cache
def _programme() -> np.ndarray:
    """The tape for each turn of a round: a day's load, with a morning and an evening peak."""
    turns = _ROUND_NS // _TAPE_NS
    hours = np.arange(turns) * _TAPE_SECONDS / 3600 % 24
    load = 0.2 + sum(
        size * np.exp(-(((hours - at) / width) ** 2))
        for size, at, width in ((0.35, 8, 2), (0.25, 13, 4), (0.6, 19, 2.5))
    )
    noise = np.fft.rfft(np.random.default_rng(0).normal(size=turns))
    wander = np.fft.irfft(noise / np.hypot(20, np.arange(len(noise))))
    return np.rint(_TAPES * (load + 0.05 * wander / wander.std())).clip(0, _TAPES - 1).astype(int)


@cache
def _tape(number: int, latency: float, sag: tuple[int, float] | None = None) -> _Tape:
    """Each ends at the phase where all begin."""
    load, rng = number / _TAPES, np.random.default_rng(number)
    seconds = np.arange(_TAPE_SECONDS * RATE)[:, None] / RATE
    swing = 0.04 * rng.normal() * np.sin(np.pi * seconds / _TAPE_SECONDS) ** 2
    angle = 2 * np.pi * (LINE_HZ * seconds - np.arange(3) / 3) + swing
    volts = VOLTS * (1.025 - 0.05 * load) * np.array([1, 0.996, 1.003])
    amps = (60 + 340 * load) * np.array([1, 1.06, 0.95])
    samples = np.sqrt(2) * np.hstack(
        [
            volts * (np.sin(angle) + 0.015 * np.sin(5 * angle)),
            amps * (np.sin(angle - 0.3) + 0.05 * np.sin(5 * angle - 1)),
        ]
    )
    if sag:
        samples[sag[0] * RATE // NS_PER_SECOND :][: RATE // LINE_HZ, 0] *= sag[1]
    block = Block(samples.astype(np.float32), 0, RATE, CHANNELS, LINE_HZ)
    encoder, decoder = Encoder.for_block(block, Coding(latency=latency)), Decoder()
    frames = encoder.push(block) + encoder.flush()
    header = unpack_header(frames[0])
    payloads = [frame[unpack_prefix(header, frame).size :] for frame in frames[1:]]
    [bins] = joined(list(binned(each for frame in frames for each in decoder.push(frame))))
    return _Tape(header, payloads, bins.coarsened(WIDTHS_NS[0]))


def _records(
    start_ns: int, end_ns: int, sag_ns: int, residual: float, latency: float
) -> Iterator[list[Record]]:
    """A segment's worth at a time."""
    programme, session = _programme().tolist(), new_session()
    header = replace(_tape(0, latency).header, start_ns=start_ns)
    text, rows, frame_ns = pack_header(header), header.frame_samples, round(latency * 1e9)
    for since_ns in range(start_ns, end_ns, _SEGMENT_NS):
        batch = []
        for turn_ns in range(since_ns, min(since_ns + _SEGMENT_NS, end_ns), _TAPE_NS):
            tape = _tape(which := programme[turn_ns % _ROUND_NS // _TAPE_NS], latency)
            if 0 <= sag_ns - turn_ns < _TAPE_NS:
                tape = _tape(which, latency, (sag_ns - turn_ns, residual))
            for at, payload in enumerate(tape.payloads):
                time_ns = turn_ns + at * frame_ns
                number = (time_ns - start_ns) // frame_ns
                place = None if at else Place(start_ns, number * rows)
                frame = pack_prefix(header, number, rows, place) + payload
                times = time_ns, time_ns + frame_ns
                batch.append(Record(session, Lane.LIVE, number, not at, *times, text, frame))
        yield batch


def _repeat_trends(store: Store, name: str, start_ns: int, end_ns: int, latency: float) -> None:
    """Store the bins of a range of whole chunks."""
    tapes = [_tape(number, latency).bins for number in range(_TAPES)]
    arrays = (np.concatenate([tapes[n][at] for n in _programme()], axis=-1) for at in (3, 4, 5))
    seconds = Bins(*tapes[0][:2], np.arange(0, _ROUND_NS, WIDTHS_NS[0]), *arrays)
    chunks = [data for _, data in packed(seconds, 0)]
    places = range(start_ns // _CHUNK_NS, end_ns // _CHUNK_NS)
    store.put_chunks(name, 0, seconds.layout, ((at, chunks[at % len(chunks)]) for at in places))
    coarser = seconds.coarsened(WIDTHS_NS[1])
    for round_ns in range(start_ns - start_ns % _ROUND_NS, end_ns, _ROUND_NS):
        span = max(start_ns, round_ns), min(end_ns, round_ns + _ROUND_NS)
        moved = coarser._replace(keys=coarser.keys + round_ns).between(*span)
        store.replace(name, *span, [moved], first_level=1)
