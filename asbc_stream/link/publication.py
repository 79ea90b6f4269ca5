"""What a concentrator publishes, as ZeroMQ parts. docs/subscribing.md is the specification."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.errors import StreamError

VERSION = 1
BLOCK, EVENT, ALIVE = b"block:", b"event:", b"alive\0"
ALIVE_SECONDS = 1.0
RESUME = b"resume:"
RESUME_SECONDS = 60  # how far back a cluster goes for a subscriber that has moved
# ZeroMQ counts a slow subscriber's queue in messages; this makes that a limit on bytes too.
MAX_SAMPLE_BYTES = 256 << 10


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
    version: int
    stream: str
    start_ns: int
    rate: float
    dtype: str
    shape: tuple[int, int]
    channels: msgspec.Raw  # the same for long runs, so packed and parsed once
    line_frequency: float | None
    gaps: tuple[Gap, ...]
    bounds: tuple[Bound, ...]
    subbands: tuple[tuple[int, ...], ...]
    interharmonic: tuple[bool, ...]
    position: Position
    frame_bytes: int


def _plain(value: Any) -> Any:
    return value.item()  # of a NumPy scalar


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)
_DECODER = msgspec.msgpack.Decoder(_Description)


class BlockPacker:
    """One stream's blocks as messages."""

    def __init__(self, name: str) -> None:
        self._name, self._topic = name, topic(BLOCK, name)
        self._channels: tuple[Channel, ...] = ()
        self._packed_channels = msgspec.Raw()

    def pack(self, published: Published) -> Iterator[tuple[bytes, bytes, bytes]]:
        block, position, frame_bytes = published
        if block.channels != self._channels:
            self._channels = block.channels
            self._packed_channels = msgspec.Raw(_ENCODER.encode(block.channels))
        rows = max(1, MAX_SAMPLE_BYTES // (block.samples.itemsize * len(block.channels)))
        for row in range(0, len(block), rows):
            part = block if len(block) <= rows else block.rows(row, row + rows)
            description = _Description(
                version=VERSION,
                stream=self._name,
                start_ns=part.start_ns,
                rate=part.rate,
                dtype=part.samples.dtype.str,
                shape=(len(part), len(part.channels)),
                channels=self._packed_channels,
                line_frequency=part.line_frequency,
                gaps=part.gaps,
                bounds=part.bounds,
                subbands=part.subbands,
                interharmonic=part.interharmonic,
                position=position._replace(row=position.row + row),
                frame_bytes=frame_bytes,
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
            about.bounds,
            about.subbands,
            about.interharmonic,
        )
    except (ValueError, TypeError, SyntaxError, RecursionError, msgspec.DecodeError) as problem:
        raise StreamError(f"cannot read a published block: {problem}") from problem
    return Published(block, about.position, about.frame_bytes)


@lru_cache(maxsize=256)
def _channels(packed: bytes) -> tuple[Channel, ...]:
    return msgspec.msgpack.decode(packed, type=tuple[Channel, ...])
