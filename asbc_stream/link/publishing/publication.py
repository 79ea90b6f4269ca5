"""What a concentrator publishes, as ZeroMQ parts. docs/internals/layouts.md specifies it."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from asbc_stream.block import Block, Gap, TimeQuality
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.errors import StreamError
from asbc_stream.origin import Origin

VERSION = 1
BLOCK, EVENT, ALIVE = b"block:", b"event:", b"alive\0"
ENDED = b"ended:"  # apart from the events, so that nobody who counts those counts one twice
ALIVE_SECONDS = 1.0
RESUME = b"resume:"
RESUME_SECONDS = 60  # how far back a cluster goes for a subscriber that has moved
# ZeroMQ counts a slow subscriber's queue in messages; this makes that a limit on bytes too.
MAX_SAMPLE_BYTES = 256 << 10
_NIL = msgspec.Raw(msgspec.msgpack.encode(None))


def topic(kind: bytes, pattern: str) -> bytes:
    """The topic of a name, or the prefix for a pattern. The NUL keeps feeder-1 from feeder-10."""
    return kind + (pattern[:-1].encode() if pattern.endswith("*") else pattern.encode() + b"\0")


class Position(NamedTuple):
    """Where a block lies in a stream: in which frame of a session, and at which row of it."""

    session: int
    frame: int
    row: int


class Resume(NamedTuple):
    """A subscriber's request for what it missed of a topic, made by subscribing to `pack()`.

    The messages come under that topic, which no other subscriber has, and then the topic alone.
    `after` is the session and frame of the last block it had; failing that, `since_ns` counts.
    """

    kind: bytes
    pattern: str
    since_ns: int
    after: tuple[int, int] | None

    def pack(self, token: str) -> bytes:
        after = "{}.{}".format(*self.after) if self.after else ""
        request = f"{token}:{self.since_ns}:{after}:".encode()
        return RESUME + request + self.kind + self.pattern.encode() + b"\0"

    @staticmethod
    def unpack(packed: bytes) -> "Resume | None":
        found = _RESUME.fullmatch(packed)
        if not found:
            return None
        since_ns, session, frame, kind, pattern = found.groups()
        after = (int(session), int(frame)) if session else None
        return Resume(kind, pattern.decode(errors="replace"), int(since_ns), after)


_RESUME = re.compile(
    rb"resume:\w{1,32}:(\d{1,19}):(?:(\d{1,19})\.(\d{1,19}))?:(block:|event:)([^\0]{1,129})\0"
)


class Published(NamedTuple):
    """`frame_bytes` is the size of the whole frame that the block came from."""

    block: Block
    position: Position
    frame_bytes: int


class _Description(msgspec.Struct):
    """What is raw stays the same for long runs, so it is packed and parsed once."""

    version: int
    stream: str
    start_ns: int
    rate: float
    dtype: str
    shape: tuple[int, int]
    channels: msgspec.Raw
    line_frequency: float | None
    gaps: tuple[Gap, ...]
    bounds: msgspec.Raw
    subbands: tuple[tuple[int, ...], ...]
    interharmonic: tuple[bool, ...]
    position: Position
    frame_bytes: int
    time_quality: TimeQuality = "unknown"
    origin: msgspec.Raw = _NIL


def _plain(value: Any) -> Any:
    return value.item()  # of a NumPy scalar


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)
_DECODER = msgspec.msgpack.Decoder(_Description)
_ORIGIN: msgspec.msgpack.Decoder[Origin | None] = msgspec.msgpack.Decoder(Origin | None)


class BlockPacker:
    """One stream's blocks as messages."""

    def __init__(self, name: str) -> None:
        self._name, self._topic = name, topic(BLOCK, name)
        self._lasting: tuple[object, ...] = ()
        self._packed: list[msgspec.Raw] = []

    def pack(self, published: Published) -> Iterator[tuple[bytes, bytes, bytes]]:
        block, (session, frame, first_row), frame_bytes = published
        if (lasting := (block.channels, block.bounds, block.origin)) != self._lasting:
            self._packed = [msgspec.Raw(_ENCODER.encode(each)) for each in lasting]
        self._lasting = lasting  # even if equal: the same objects compare quickest
        channels, bounds, origin = self._packed
        rows = max(1, MAX_SAMPLE_BYTES // (block.samples.itemsize * len(block.channels)))
        for row in range(0, len(block), rows):
            part = block if len(block) <= rows else block.rows(row, row + rows)
            description = _Description(
                version=VERSION,
                stream=self._name,
                start_ns=part.start_ns,
                rate=part.rate,
                dtype=part.samples.dtype.str,
                shape=part.samples.shape,
                channels=channels,
                line_frequency=part.line_frequency,
                gaps=part.gaps,
                bounds=bounds,
                subbands=part.subbands,
                interharmonic=part.interharmonic,
                position=Position(session, frame, first_row + row),
                frame_bytes=frame_bytes,
                time_quality=part.time_quality,
                origin=origin,
            )
            yield self._topic, _ENCODER.encode(description), part.samples.tobytes()


def unpack_block(parts: list[bytes]) -> Published:
    """The reverse of `BlockPacker.pack`."""
    try:
        _, packed, data = parts
        about = _DECODER.decode(packed)
        if about.version != VERSION:
            raise ValueError(f"it is of version {about.version}, not {VERSION}")
        samples = np.frombuffer(data, about.dtype).reshape(about.shape).copy()
        block = Block(
            samples,
            about.start_ns,
            about.rate,
            _channels(bytes(about.channels)),
            about.line_frequency,
            about.gaps,
            _bounds(bytes(about.bounds)),
            about.subbands,
            about.interharmonic,
            about.time_quality,
            _origin(bytes(about.origin)),
        )
    except (ValueError, TypeError, SyntaxError, RecursionError, msgspec.DecodeError) as problem:
        raise StreamError(f"cannot read a published block: {problem}") from problem
    return Published(block, about.position, about.frame_bytes)


@lru_cache(maxsize=1024)
def _channels(packed: bytes) -> tuple[Channel, ...]:
    return msgspec.msgpack.decode(packed, type=tuple[Channel, ...])


@lru_cache(maxsize=1024)
def _bounds(packed: bytes) -> tuple[Bound, ...]:
    return msgspec.msgpack.decode(packed, type=tuple[Bound, ...])


@lru_cache(maxsize=1024)
def _origin(packed: bytes) -> Origin | None:
    return _ORIGIN.decode(packed)
