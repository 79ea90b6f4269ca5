"""One pass through a range of a stream: each instant once, and a reason for each gap."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import replace

from asbc_stream.archive.index import EARLIEST_NS, LATEST_NS
from asbc_stream.archive.runs import Run, Segments
from asbc_stream.archive.snapshot import warn
from asbc_stream.block import Block, Gap
from asbc_stream.dates import format_time
from asbc_stream.ranges import Ranges
from asbc_stream.timebase import duration_ns

DAMAGED, EXPIRED, UNEXPLAINED = "archive damaged", "expired", "not received"
# Two runs of the same samples may disagree on their times by rounding. No period is this short.
ROUNDING_NS = 10

_WARNINGS = {DAMAGED: "is damaged in the archive", EXPIRED: "expired while it was being read,"}


class Reading:
    """`notices` are the gaps that sensors reported."""

    def __init__(
        self, segments: Segments, name: str, start_ns: int, end_ns: int, notices: Iterable[Gap] = ()
    ) -> None:
        self._segments, self._name = segments, name
        self._start_ns, self._end_ns = start_ns, end_ns
        self._ahead = sorted(notices, key=lambda gap: gap.start_ns)
        self._reached: list[Gap] = []
        self._lost: list[Gap] = []

    def blocks(self, runs: list[Run]) -> Iterator[Block]:
        """Each instant from the first of `runs` that has it."""
        due_ns = None
        for whole in self._merge(runs, EARLIEST_NS, LATEST_NS):
            block = _between(whole, self._start_ns, self._end_ns)
            if not len(block):
                continue
            gaps = [gap for gap in block.gaps if gap.channel is not None]
            if due_ns is not None and block.start_ns - due_ns > duration_ns(1, block.rate) // 2:
                gaps[:0] = self._explain(due_ns, block.start_ns)
            due_ns = block.end_ns
            yield replace(block, gaps=tuple(gaps)) if gaps or block.gaps else block

    def _explain(self, start_ns: int, end_ns: int) -> list[Gap]:
        count = bisect_left(self._ahead, end_ns, key=lambda gap: gap.start_ns)
        self._reached = [g for g in self._reached + self._ahead[:count] if g.end_ns > start_ns]
        del self._ahead[:count]
        causes = [*self._lost, *self._reached, Gap(start_ns, end_ns, UNEXPLAINED)]
        return explain(Ranges(), start_ns, end_ns, causes)

    def _merge(self, runs: list[Run], start_ns: int, end_ns: int) -> Iterator[Block]:
        """Where a run cannot be read, the next that has the time stands in."""
        covered = Ranges()
        pieces: list[tuple[int, int, int]] = []
        for rank, run in enumerate(runs):
            own_ns = run.end_ns - run.slip_ns
            span = (max(run.start_ns, start_ns), min(own_ns, end_ns))
            pieces += [
                (due_ns, run.end_ns if stop_ns == own_ns else stop_ns, rank)
                for due_ns, stop_ns in covered.missing(*span)
            ]
            covered.add(*span)
        for due_ns, stop_ns, rank in sorted(pieces):
            run = runs[rank]
            half_ns = run.half_period_ns()
            wanted = (max(due_ns, self._start_ns), min(stop_ns, self._end_ns))
            for whole in self._segments.blocks(run, *wanted) if wanted[0] < wanted[1] else ():
                # Cutting between samples keeps each once, though runs differ a little on its time.
                if not len(block := _between(whole, due_ns - half_ns, stop_ns - half_ns)):
                    continue
                if block.start_ns - due_ns > half_ns:
                    yield from self._mend(runs[rank:], due_ns, block.start_ns)
                due_ns = block.end_ns
                yield block
            if stop_ns - due_ns > half_ns:
                yield from self._mend(runs[rank:], due_ns, stop_ns)

    def _mend(self, runs: list[Run], start_ns: int, end_ns: int) -> Iterator[Block]:
        """The first of `runs` has failed to give a range."""
        hole = (max(start_ns, self._start_ns), min(end_ns, self._end_ns))
        if hole[1] - hole[0] <= ROUNDING_NS:
            return
        for lost in explain(Ranges(), *hole, losses(self._segments, runs[0])):
            self._lost.append(lost)
            warn(
                f"{self._name!r} {_WARNINGS[lost.reason]} from {format_time(lost.start_ns)} "
                f"to {format_time(lost.end_ns)}"
            )
        yield from self._merge(runs[1:], start_ns, end_ns)


def losses(segments: Segments, run: Run) -> list[Gap]:
    """The causes for which parts of a run may be unreadable."""
    expired = [Gap(*span, EXPIRED) for span in segments.expired(run)]
    return [*expired, Gap(run.start_ns, run.end_ns, DAMAGED)]


def explain(held: Ranges, start_ns: int, end_ns: int, causes: list[Gap]) -> list[Gap]:
    """What `held` lacks of a range, each part under the first cause that covers it."""
    gaps = []
    for cause in causes:
        for hole in held.missing(max(cause.start_ns, start_ns), min(cause.end_ns, end_ns)):
            gaps.append(Gap(*hole, cause.reason))
            held.add(*hole)
    return sorted(gaps, key=lambda gap: gap.start_ns)


def _between(block: Block, start_ns: int, end_ns: int) -> Block:
    """Most blocks lie well inside, and cutting one costs a good part of decoding it."""
    inside = (
        start_ns <= block.start_ns
        and (len(block) - 1) * 1e9 / block.rate + 3 < end_ns - block.start_ns
    )
    return block if inside else block.between(start_ns, end_ns)
