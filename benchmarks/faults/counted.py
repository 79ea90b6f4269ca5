"""The audit of the sensor whose times follow its host's clock through every step.

A time there may name no sample, or several. So samples go by their serial numbers, and the ledger
says at which time each was spooled.
"""

import itertools
from pathlib import Path

import numpy as np

from asbc_stream import Archive, Block
from asbc_stream.link.records import Lane
from benchmarks.faults.audit import Findings, Seen
from benchmarks.faults.ledger import COUNTED_RATE, Line
from benchmarks.faults.plan import Member

_PERIOD_NS = 10**9 // COUNTED_RATE
_FOLLOWED_NS = 10**9  # how far the last stamp may be from the host's clock


def audit_counted(
    directory: Path, member: Member, ledger: list[Line], seen: list[Seen]
) -> Findings:
    archive, found = Archive(directory), Findings()
    live = [line for line in ledger if line.lane == Lane.LIVE]
    found.check_records(directory, member.name, ledger)
    names, times = _spooled(live)
    found.taken = found.spooled = len(names)

    blocks = list(archive.read(member.name))
    read = _placed(blocks, names, times, found, "read")
    found.archived = int(read.sum())
    read_times = np.sort(np.concatenate([block.times_ns() for block in blocks]))
    at = np.searchsorted(read_times, times - _PERIOD_NS).clip(max=len(read_times) - 1)
    replaced = np.abs(read_times[at] - times) <= 1.01 * _PERIOD_NS
    found.expect_none(~read & ~replaced, "spooled samples are not read, nor any for their time")
    shared = _overlaps(live, times) > 1
    found.expect_none(~read & ~shared, "samples are not read, though their time is theirs alone")
    shown = [each.block for each in seen if each.block is not None]
    found.seen_live = int(_placed(shown, names, times, found, "published").sum())

    events = archive.events(member.name, kinds=["gap", "clock"])
    told = np.array([ns for event in events for ns in (event.start_ns, event.end_ns)], np.int64)
    untold = [
        not (np.abs(told - after.start_ns) <= _PERIOD_NS).any()
        for before, after in itertools.pairwise(live)
        if after.session == before.session and abs(after.start_ns - before.end_ns) > _PERIOD_NS
    ]
    found.expect_none(untold, "steps in the sample times have no event")
    if abs(off_ns := live[-1].end_ns - live[-1].clock_ns) > _FOLLOWED_NS:
        found.broken.append(f"the last stamp is {off_ns / 1e9:+.1f} s from the host's clock")
    return found


def _spooled(live: list[Line]) -> tuple[np.ndarray, np.ndarray]:
    """Every sample's name, in order, and its time."""
    names, times = [], []
    for process, lines in itertools.groupby(live, lambda line: line.process):
        serial = 0
        for line in lines:
            count = round((line.end_ns - line.start_ns) / _PERIOD_NS)
            names.append((process << 32) + serial + np.arange(count))
            times.append(line.start_ns + np.arange(count) * (line.end_ns - line.start_ns) // count)
            serial += count
    order = np.argsort(np.concatenate(names))
    return np.concatenate(names)[order], np.concatenate(times)[order]


def _placed(
    blocks: list[Block], names: np.ndarray, times: np.ndarray, found: Findings, how: str
) -> np.ndarray:
    """Which spooled samples are in these blocks. Each must be there once, at its own time."""
    copies = np.zeros(len(names), int)
    wrong = 0
    # A kill can come between spooling a frame and writing it down.
    last = {name >> 32: name for name in names[np.append(np.diff(names) > 1, True)]}
    for block in blocks:
        got = (block.samples[:, 0].astype(np.int64) << 32) + block.samples[:, 1]
        unwritten = got - last.get(got[0] >> 32, (got[0] >> 32 << 32) - 1)
        known = (unwritten <= 0) | (unwritten > COUNTED_RATE)
        at = np.searchsorted(names, got[known]).clip(max=len(names) - 1)
        right = (names[at] == got[known]) & (abs(times[at] - block.times_ns()[known]) < 1000)
        wrong += np.count_nonzero(~right)
        np.add.at(copies, at[right], 1)
    found.expect_none([True] * wrong, f"samples were {how} with the wrong value or time")
    found.expect_none(copies > 1, f"samples were {how} twice")
    return copies > 0


def _overlaps(live: list[Line], times: np.ndarray) -> np.ndarray:
    """How many frames lie within a sample of each time. Frames that join count as one."""
    runs: list[list[int]] = []
    for line in live:
        if runs and abs(line.start_ns - runs[-1][1]) < _PERIOD_NS // 2:
            runs[-1][1] = line.end_ns
        else:
            runs.append([line.start_ns, line.end_ns])
    starts, ends = np.sort(np.array(runs).T)
    return np.searchsorted(starts, times + _PERIOD_NS) - np.searchsorted(ends, times - _PERIOD_NS)
