"""Where frames lie in time, without decoding them: a few microseconds each, and no kernels."""

from typing import NamedTuple

from asbc_stream.codec.frame import NUMBERS, FrameKind, frame_kind, unpack_prefix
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
        self._next: tuple[int, int, int] | None = None  # a Place, and the time there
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
        number, samples, key_place, edition, size = unpack_prefix(header, frame)
        if edition != header.edition:
            return None
        if key_place:
            origin_ns, position = key_place
            start_ns = origin_ns + duration_ns(position, header.rate)
        elif expected and number == self._number:
            origin_ns, position, start_ns = expected
        else:
            return None
        if not 0 < samples <= header.frame_samples:
            raise StreamError(
                f"damaged frame: {samples} samples, where the header allows {header.frame_samples}"
            )
        end_ns = origin_ns + duration_ns(position + samples, header.rate)
        if start_ns < -(1 << 63) or end_ns >= 1 << 63:
            raise StreamError("damaged frame: its time is out of range")
        self._next, self._number = (origin_ns, position + samples, end_ns), (number + 1) % NUMBERS
        return FrameInfo(kind, start_ns, end_ns, samples, position, size)
