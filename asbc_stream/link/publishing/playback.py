"""One stream's live records to Blocks, decoded only while someone is watching. No I/O."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from asbc_stream.block import Block, Gap
from asbc_stream.codec import Decoder, Header, Timeline
from asbc_stream.errors import StreamError
from asbc_stream.link.records import Lane, Record
from asbc_stream.timebase import samples_in

DELAYED = "link outage; the archive may get these samples later"
# A group past these is more than a key frame's interval of any real stream.
_MAX_GROUP_RECORDS, _MAX_GROUP_BYTES = 1 << 15, 256 << 20


class Playback:
    """Keeps the records since the last key frame, from which a decoder can catch up."""

    __slots__ = (
        "_decoded",
        "_decoder",
        "_group",
        "_group_bytes",
        "_latest",
        "damaged",
        "loss",
        "stored_until_ns",
    )

    def __init__(self) -> None:
        self.loss: Gap | None = None  # the latest that the sensor reported
        self.damaged = False  # a frame since the latest could not be read
        self.stored_until_ns: int | None = None  # by an earlier run of the concentrator
        self._latest: Record | None = None
        self._group: list[Record] = []
        self._group_bytes = 0
        self._decoder: Decoder | None = None
        self._decoded = 0  # records of the group that the decoder has had

    @property
    def header(self) -> Header | None:
        """The one in force. Raises StreamError for a damaged one."""
        timeline = Timeline()
        if self._latest:
            timeline.push(self._latest.header)
        return timeline.header

    def push(self, record: Record, watched: bool) -> list[Block]:
        """The record's samples if `watched`, else none. Raises StreamError for a damaged one."""
        latest = self._latest
        if not self._extends(record):
            if not (self._follows(record) and latest and latest.header == record.header):
                self._decoder = None
            self._group, self._group_bytes, self._decoded = [], 0, 0
            if not record.key:
                return []
        damaged, self.damaged, self._latest = self.damaged, False, record
        self._group.append(record)
        self._group_bytes += len(record.data)
        if not watched:
            self._decoder, self._decoded = None, 0
            return []
        try:
            while self._decoded < len(self._group):
                blocks = self.decode_next()
        except StreamError:
            self._latest = latest
            raise
        return [self._with_gap(block, latest, record, damaged) for block in blocks[:1]] + blocks[1:]

    def ready_for(self, record: Record) -> bool:
        """Whether showing a record would take one frame's decoding. If not, `decode_next` helps."""
        return self._decoded == len(self._group) or not self._extends(record)

    def decode_next(self) -> list[Block]:
        """Take the decoder through one more record. Raises StreamError for a damaged one."""
        record = self._group[self._decoded]
        self._decoded += 1
        try:
            if self._decoder is None:
                self._decoder = Decoder()
                self._decoder.push(record.header)
            return self._decoder.push(record.data)
        except Exception:
            self._group, self._decoder, self._decoded = [], None, 0
            raise

    def recent(self) -> Iterator[Block]:
        """All that there is now since the last key frame. Any thread may iterate, and so decode."""
        return _decoded(tuple(self._group))

    def _follows(self, record: Record) -> bool:
        last = self._latest
        return last is not None and (last.session, last.number + 1) == (
            record.session,
            record.number,
        )

    def _extends(self, record: Record) -> bool:
        room = 0 < len(self._group) < _MAX_GROUP_RECORDS and self._group_bytes <= _MAX_GROUP_BYTES
        return room and not record.key and self._follows(record)

    def _with_gap(
        self, block: Block, latest: Record | None, record: Record, damaged: bool
    ) -> Block:
        """The decoder knows that samples are missing at best; here it is known why."""
        if latest and latest.end_ns == block.start_ns and not block.gaps:
            return block
        gaps = tuple(gap for gap in block.gaps if gap.channel is not None)
        if latest and samples_in(block.start_ns - latest.end_ns, block.rate) > 0:
            if Lane.COARSE in (latest.lane, record.lane) and not self._follows(record):
                reason = DELAYED
            elif latest.session != record.session:
                reason = "sensor restarted"
            elif damaged:
                reason = "damaged frames"
            elif self.loss and latest.end_ns < self.loss.end_ns <= record.end_ns:
                reason = self.loss.reason
            else:
                reason = DELAYED if record.number > latest.number + 1 else "no samples"
            gaps = (Gap(latest.end_ns, block.start_ns, reason), *gaps)
        from_ns = self.stored_until_ns if latest is None and record.number else None
        if from_ns is not None and samples_in(block.start_ns - from_ns, block.rate) > 0:
            gaps = (Gap(from_ns, block.start_ns, DELAYED), *gaps)
        return block if gaps == block.gaps else replace(block, gaps=gaps)


def _decoded(group: Sequence[Record]) -> Iterator[Block]:
    decoder = Decoder()
    for record in group:
        if record.key:
            decoder.push(record.header)
        yield from decoder.push(record.data)
