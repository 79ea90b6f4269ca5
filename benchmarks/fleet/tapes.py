"""Signals coded beforehand, so that one core can play a thousand sensors.

A tape is one group of frames from a simulator with a seed of its own: 6 channels at 4,800 Hz,
within the default bound. It is played round and round, with its times moved on.
"""

import dataclasses
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import msgspec
from tqdm import tqdm

from asbc_stream import Encoder
from asbc_stream.codec.frame import Place, pack_prefix, unpack_prefix
from asbc_stream.codec.header import pack_header, unpack_header
from asbc_stream.coding import Coding
from asbc_stream.event import Event
from asbc_stream.meters.triggers import Triggers, TriggerSettings
from asbc_stream.sensor.burst_coder import exact_groups
from asbc_stream.sources import Disturbance, SimulatorSettings, simulate

RATE, SECONDS = 4800, 10
LATENCIES = (0.02, 0.1, 1.0)  # whose frames fill a tape exactly
RAW_BYTES_PER_SECOND = RATE * 6 * 4  # float32
CACHE = Path(__file__).parents[2] / "build" / "fleet"


class Tape(msgspec.Struct):
    """Time 0 is its first sample. A fault brings the triggers' `events`, and their `burst`."""

    header: bytes
    frames: list[bytes]
    events: list[Event]
    burst: list[bytes]


def tapes(latency, faults_at):
    """A tape for each item, which is None or the seconds to its fault. They are kept in CACHE."""
    paths = [CACHE / f"{latency:g}-{seed}-{at}.tape" for seed, at in enumerate(faults_at)]
    if missing := [seed for seed, path in enumerate(paths) if not path.exists()]:
        CACHE.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor() as pool:
            jobs = [pool.submit(_record, paths[n], n, latency, faults_at[n]) for n in missing]
            for job in tqdm(jobs, "coding", disable=None):
                job.result()
    return [msgspec.msgpack.decode(path.read_bytes(), type=Tape) for path in paths]


def _record(path, seed, latency, fault_at):
    faults = () if fault_at is None else (Disturbance("fault", SECONDS + fault_at),)
    signal = simulate(SimulatorSettings(seed=seed, events=faults, start_ns=-SECONDS * 10**9))
    block = signal.block(SECONDS * RATE, SECONDS * RATE)
    encoder = Encoder.for_block(block, Coding(latency=latency))
    header, *frames = encoder.push(block) + encoder.flush()
    events, burst = [], []
    if faults:
        around = signal.block(round((SECONDS + fault_at - 2) * RATE), 4 * RATE)
        triggers = Triggers(TriggerSettings(), block.line_frequency)
        events = (triggers.push(around) + triggers.flush())[:1]
        first, stop = (round(ns * RATE / 1e9) for ns in (events[0].start_ns, events[0].end_ns))
        exact = signal.block(SECONDS * RATE + first, stop - first)
        burst = [frame for group in exact_groups([exact]) for frame in group]
    path.with_suffix(".new").write_bytes(
        msgspec.msgpack.encode(Tape(header, frames, events, burst))
    )
    path.with_suffix(".new").replace(path)


def moved(header, by_ns):
    """A header frame, for the same signal later."""
    was = unpack_header(header)
    return pack_header(dataclasses.replace(was, start_ns=was.start_ns + by_ns))


def renumbered(header, frame, number):
    """A tape's frame as the frame `number` of a longer stream, whose Header is given."""
    prefix = unpack_prefix(header, frame)
    place = prefix.place and Place(header.start_ns, number * header.frame_samples)
    return pack_prefix(header, number, prefix.samples, place) + frame[prefix.size :]
