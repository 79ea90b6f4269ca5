"""One stream's live records to Blocks, decoded only while someone is watching. No I/O."""

from dataclasses import replace

from asbc_stream.block import Block, Gap
from asbc_stream.codec import Decoder, Header, Timeline
from asbc_stream.errors import StreamError
from asbc_stream.link.records import Record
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
        self._decoded = b""  # the header that the decoder has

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
        follows = latest and (latest.session, latest.number + 1) == (record.session, record.number)
        full = len(self._group) >= _MAX_GROUP_RECORDS or self._group_bytes > _MAX_GROUP_BYTES
        if record.key or not follows or full:
            self._group, self._group_bytes = [], 0
        if not (record.key or self._group):
            return []
        damaged, self.damaged, self._latest = self.damaged, False, record
        self._group.append(record)
        self._group_bytes += len(record.data)
        if not (watched and follows and record.header == self._decoded):
            self._decoder = None
        if not watched:
            return []
        try:
            blocks = self._decode(record)
        except StreamError:
            self._group, self._decoder, self._latest = [], None, latest
            raise
        return [self._with_gap(block, latest, record, damaged) for block in blocks[:1]] + blocks[1:]

    def recent(self) -> list[Block]:
        """All that there is since the last key frame."""
        if not self._group:
            return []
        decoder = Decoder()
        decoder.push(self._group[0].header)
        return [block for record in self._group for block in decoder.push(record.data)]

    def _decode(self, record: Record) -> list[Block]:
        if self._decoder is None:
            self._decoder, self._decoded = Decoder(), record.header
            self._decoder.push(record.header)
            for earlier in self._group[:-1]:
                self._decoder.push(earlier.data)
        return self._decoder.push(record.data)

    def _with_gap(
        self, block: Block, latest: Record | None, record: Record, damaged: bool
    ) -> Block:
        """The decoder knows that samples are missing at best; here it is known why."""
        gaps = tuple(gap for gap in block.gaps if gap.channel is not None)
        if latest and samples_in(block.start_ns - latest.end_ns, block.rate) > 0:
            if latest.session != record.session:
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
