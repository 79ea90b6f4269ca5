"""Where frames lie in time, without decoding them: a few microseconds each, and no kernels."""

from typing import NamedTuple

from asbc_stream.codec.frame import NUMBERS, FrameKind, Place, frame_kind, unpack_prefix
from asbc_stream.codec.header import Header, unpack_header
from asbc_stream.errors import StreamError
from asbc_stream.timebase import duration_ns


class FrameInfo(NamedTuple):
    """A frame's stretch of time. A header has no samples."""

    kind: FrameKind
    start_ns: int
    end_ns: int
    samples: int
    position: int = 0  # samples since its run began
    payload_start: int = 0


class Timeline:
    """Follows a stream's frames, and notices when some are missing."""

    def __init__(self) -> None:
        self.header: Header | None = None
        self._next: Place | None = None
        self._number = 0

    def reset(self) -> None:
        """Frames were skipped: keep the header and wait for a key frame."""
        self._next = None

    def push(self, frame: bytes) -> FrameInfo | None:
        """None for a frame that cannot be placed yet. Bad bytes raise StreamError."""
        expected, self._next = self._next, None
        kind = frame_kind(frame)
        if kind == "header":
            before, self.header = self.header, None  # a damaged header ends the one before it
            self.header = unpack_header(frame)
            if self.header == before:
                self.header, self._next = before, expected
            return FrameInfo(kind, self.header.start_ns, self.header.start_ns, 0)
        header = self.header
        if header is None:
            return None
        prefix = unpack_prefix(header, frame)
        place = prefix.place or (expected if prefix.number == self._number else None)
        if place is None or prefix.edition != header.edition:
            return None
        if not 0 < prefix.samples <= header.frame_samples:
            raise StreamError(
                f"damaged frame: {prefix.samples} samples, where the header allows "
                f"{header.frame_samples}"
            )
        stop = place.position + prefix.samples
        start_ns = place.origin_ns + duration_ns(place.position, header.rate)
        end_ns = place.origin_ns + duration_ns(stop, header.rate)
        if start_ns < -(1 << 63) or end_ns >= 1 << 63:
            raise StreamError("damaged frame: its time is out of range")
        self._next, self._number = Place(place.origin_ns, stop), (prefix.number + 1) % NUMBERS
        return FrameInfo(kind, start_ns, end_ns, prefix.samples, place.position, prefix.size)
