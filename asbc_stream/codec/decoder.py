"""Frames to Blocks."""

from typing import TYPE_CHECKING

from asbc_stream.block import Block, Gap
from asbc_stream.codec.header import Header
from asbc_stream.codec.timeline import Timeline
from asbc_stream.timebase import samples_in

if TYPE_CHECKING:
    from asbc_stream.codec.payload_reader import PayloadReader


class Decoder:
    """Rebuilds a stream from its frames, in order. The first frame tells it everything.

    If it starts late or frames go missing, it gives nothing until the next key frame, whose block
    reports the gap. Frames carry no checksum: that is for the link or the file.
    """

    def __init__(self) -> None:
        self._timeline = Timeline()
        self._reader: PayloadReader | None = None
        self._end_ns: int | None = None
        self._lost = False

    @property
    def header(self) -> Header | None:
        """What the last header frame said."""
        return self._timeline.header

    def reset(self) -> None:
        """Frames were skipped: keep the header and wait for a key frame."""
        self._timeline.reset()
        self._reader, self._lost = None, True

    def push(self, frame: bytes) -> list[Block]:
        """The blocks in one frame. Bad bytes raise StreamError, and count as a lost frame."""
        frame = bytes(memoryview(frame))
        lost, self._lost = self._lost, True
        reader, self._reader = self._reader, None  # so that a failure leaves no half-used state
        info, header = self._timeline.push(frame), self._timeline.header
        if info is None or header is None:
            return []
        if info.kind == "header":
            self._reader, self._lost = reader, lost
            return []
        if info.kind == "key":
            from asbc_stream.codec.payload_reader import PayloadReader  # loads the kernels

            reader = PayloadReader(header)
        if reader is None:
            return []
        gaps: tuple[Gap, ...] = ()
        end_ns = info.start_ns if self._end_ns is None else self._end_ns
        if info.start_ns > end_ns and samples_in(info.start_ns - end_ns, header.rate):
            gaps = (Gap(end_ns, info.start_ns, "frames lost" if lost else "no samples"),)
        block = reader.read(frame[info.payload_start :], info, gaps)
        self._reader, self._end_ns, self._lost = reader, info.end_ns, False
        return [block]
