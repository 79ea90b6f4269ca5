"""Holds the archive against a sensor's ledger, and against the signal made anew."""

import itertools
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asbc_stream import Archive, Block, Event, Gap
from asbc_stream.archive import segment
from asbc_stream.archive.reading import DAMAGED, UNEXPLAINED
from asbc_stream.codec.tolerance import worst_error
from asbc_stream.link import journal
from asbc_stream.link.records import Lane
from asbc_stream.sensor.spool import FULL
from asbc_stream.sources import SimulatorSettings, simulate
from asbc_stream.timebase import samples_in
from benchmarks.faults.ledger import Line
from benchmarks.faults.plan import CRAMPED, Member


class Seen(NamedTuple):
    """A block that a subscriber got. It is kept whole if the audit needs its samples."""

    start_ns: int
    end_ns: int
    gaps: tuple[Gap, ...]
    block: Block | None = None


@dataclass
class Findings:
    """Counts of samples, each of six channels. `broken` names every promise that was not kept."""

    taken: int = 0
    spooled: int = 0
    archived: int = 0
    overflowed: int = 0
    never_spooled: int = 0
    seen_live: int = 0
    seen_coarse: int = 0
    exact: int = 0
    worst_error: float = 0.0
    broken: list[str] = field(default_factory=list)

    def expect_none(self, flags: np.ndarray | list[bool], what: str) -> None:
        if count := np.count_nonzero(flags):
            self.broken.append(f"{count:,} {what}")

    def check_records(self, directory: Path, stream: str, lines: Iterable[Line]) -> None:
        """These records must be in the archive's segments, and none twice or coarse."""
        stored = _stored(directory, stream)
        self.expect_none([len(each) > 1 for each in stored.values()], "records are stored twice")
        self.expect_none([lane == Lane.COARSE for _, lane, _ in stored], "coarse frames are stored")
        wrong = [line.checksum not in stored.get(line[:3], ()) for line in lines]
        self.expect_none(wrong, "spooled frames or events are missing or changed")


class Audit:
    """Of one sensor, from its first spooled sample to its last. Masks have a flag a sample."""

    def __init__(
        self, directory: Path, member: Member, source: SimulatorSettings, ledger: list[Line]
    ) -> None:
        self._directory, self._archive = directory, Archive(directory)
        self._member, self._source, self._ledger = member, source, ledger
        self._live = [line for line in ledger if line.lane == Lane.LIVE]
        self._original = _signal(source, self._rows(self._live[-1]).stop)
        self._spooled = self._count(self._live) > 0
        gaps = self._archive.events(member.name, kinds=["gap"])
        self._overflow = self._count(gap for gap in gaps if gap.detail == FULL) > 0
        self._lost = self._count(gap for gap in gaps if gap.detail != FULL) > 0
        self._found = Findings()
        self._expect_none = self._found.expect_none

    def findings(self, seen: list[Seen]) -> Findings:
        blocks = list(self._archive.read(self._member.name, exact=False))
        self._check_presence(self._count(blocks))
        self._check_bound(blocks)
        self._check_records()
        self._check_subscriber(seen)
        self._check_coarse([each.block for each in seen if each.block is not None])
        if self._member.triggers:
            self._check_bursts()
        return self._found

    def _check_presence(self, copies: np.ndarray) -> None:
        found, held, spooled, overflow = self._found, copies > 0, self._spooled, self._overflow
        taken = np.arange(len(held)) >= self._rows(self._live[0]).start
        found.taken, found.spooled, found.archived = (int(m.sum()) for m in (taken, spooled, held))
        found.overflowed = int((spooled & ~held & overflow).sum())
        found.never_spooled = int((taken & ~spooled & ~held).sum())
        self._expect_none(spooled & ~held & ~overflow, "spooled samples are not in the archive")
        self._expect_none(taken & ~held & ~self._lost & ~overflow, "missing samples are in no gap")
        self._expect_none(held & self._lost, "archived samples were reported lost")
        self._expect_none(copies > 1, "samples were read twice")
        if self._member is not CRAMPED:
            self._expect_none(overflow, "samples were said to overflow a roomy spool")
        gaps = self._archive.gaps(self._member.name)
        unreported = [gap.reason in (DAMAGED, UNEXPLAINED) for gap in gaps]
        self._expect_none(unreported, "of the archive's gaps have no reported cause")

    def _check_bound(self, blocks: list[Block]) -> None:
        decoded = np.full(self._original.shape, np.nan)
        for block in blocks:
            decoded[self._rows(block)] = block.samples
        original = np.where(self._count(blocks)[:, None] > 0, self._original, np.nan)
        cycle = round(self._source.rate / self._source.line_frequency)
        # Cycles count from the first sample of each session.
        for _, session in itertools.groupby(self._live, lambda line: line.session):
            lines = list(session)
            run = slice(self._rows(lines[0]).start, self._rows(lines[-1]).stop)
            for pair in zip(original[run].T, decoded[run].T, strict=True):
                error = worst_error(*pair, self._member.bound, cycle)
                self._found.worst_error = max(self._found.worst_error, error)
        if self._found.worst_error > 1:
            self._found.broken.append(f"an error is {self._found.worst_error:g} times its bound")

    def _check_records(self) -> None:
        due = [
            line
            for line in self._ledger
            if line.lane != Lane.LIVE or not self._overflow[self._rows(line)].all()
        ]
        self._found.check_records(self._directory, self._member.name, due)

    def _check_subscriber(self, seen: list[Seen]) -> None:
        copies, told = self._count(seen), self._count(gap for block in seen for gap in block.gaps)
        self._found.seen_live = int((copies > 0).sum())
        self._expect_none(copies > 1, "samples reached the subscriber twice")
        if not seen:
            self._found.broken.append("the subscriber got nothing")
            return
        watched = slice(self._rows(seen[0]).start, self._rows(seen[-1]).stop)
        self._expect_none((copies + told)[watched] == 0, "samples passed the subscriber untold")

    def _check_coarse(self, blocks: list[Block]) -> None:
        """Where a stream may turn coarse, every block must meet the bound that it states."""
        coarse = [block for block in blocks if is_coarse(block, self._member)]
        self._found.seen_coarse = sum(map(len, coarse))
        if self._member.prefer != "latency":
            self._expect_none([True] * len(coarse), "blocks were coarse though accuracy should win")
        errors = [
            worst_error(original, decoded, bound, len(block))
            for block in blocks
            for original, decoded, bound in zip(
                self._original[self._rows(block)].T, block.samples.T, block.bounds, strict=True
            )
        ]
        self._expect_none(np.array(errors) > 1, "published blocks miss the bound that they state")

    def _check_bursts(self) -> None:
        for block in self._archive.read(self._member.name):
            if block.bounds[0].kind == "lossless":
                self._found.exact += len(block)
                changed = block.samples != self._original[self._rows(block)]
                self._expect_none(changed, "values of bursts are not exact")

    def _rows(self, span: Line | Block | Event | Gap | Seen) -> slice:
        source, ends = self._source, (span.start_ns, span.end_ns)
        return slice(*(samples_in(ns - source.start_ns, source.rate) for ns in ends))

    def _count(self, spans: Iterable[Line | Block | Event | Gap | Seen]) -> np.ndarray:
        counts = np.zeros(len(self._original), int)
        for span in spans:
            counts[self._rows(span)] += 1
        return counts


def is_coarse(block: Block, member: Member) -> bool:
    """An nmse bound's floor is no part of the comparison."""
    return any((b.kind, b.value) != (member.bound.kind, member.bound.value) for b in block.bounds)


def _signal(source: SimulatorSettings, count: int) -> np.ndarray:
    parts, made = [], 0
    for block in simulate(source).blocks(0):
        parts.append(block.samples)
        if (made := made + len(block)) >= count:
            break
    return np.concatenate(parts)[:count]


def _stored(directory: Path, stream: str) -> dict[tuple[int, int, int], list[int]]:
    """The checksum of each copy of each record, from the segments: a reader would hide repeats."""
    copies = defaultdict(list)
    for name in journal.names_in(directory, segment.SUFFIX):
        tracks = {}
        for _, _, entry in segment.entries(directory, name, 0):
            if isinstance(entry, segment.Definition):
                tracks[entry.track] = entry
            elif isinstance(entry, segment.Frames) and (t := tracks[entry.track]).stream == stream:
                for number, data in enumerate(entry.data, entry.first):
                    copies[t.session, t.lane, number].append(zlib.crc32(data))
    return copies
