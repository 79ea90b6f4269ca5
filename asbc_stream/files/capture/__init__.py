"""One C37.118 or Sampled Values stream out of a pcap or pcapng capture."""

import os
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from asbc_stream.block import Block
from asbc_stream.errors import FileError, StreamError
from asbc_stream.files.capture.traffic import Message, Traffic
from asbc_stream.files.reading.request import Progress, Request
from asbc_stream.protocols.c37118.frame import Frame, Kind
from asbc_stream.protocols.c37118.receiver import Receiver as PhasorReceiver
from asbc_stream.protocols.sampled_values.frame import Asdu
from asbc_stream.protocols.sampled_values.receiver import Receiver as SampleReceiver
from asbc_stream.protocols.stream_names import is_named

__all__ = ["read_blocks"]

_MESSAGES_PER_BLOCK = 4096
_STRAGGLERS = 256  # a frame that this many have overtaken is still put in its place
_MAX_STREAMS = 4096
_LISTED = 8


def read_blocks(request: Request) -> Iterator[Block]:
    """The first readable stream, or the first that the request names by its IDCODE or svID."""
    try:
        with request.path.open("rb") as file:
            chosen = _choose(Traffic(file), request.stream)
            file.seek(0)
            sampled = isinstance(chosen.content, Asdu)
            receiver = SampleReceiver(request.rate) if sampled else PhasorReceiver()
            reading = _Reading(chosen.stream, receiver, request.stream)
            yield from reading.blocks(file, request.progress)
    except FileError as problem:
        raise request.error(str(problem)) from problem
    for remark in reading.remarks:
        request.warn(remark)


def _device(stream: str) -> str:
    return stream.rpartition(":")[0]


def _choose(traffic: Traffic, wanted: str | None) -> Message:
    """A message of the first stream that has samples, and a configuration if it needs one."""
    streams: dict[str, Message] = {}
    configured: set[str] = set()
    for message in traffic:
        name, content = message.stream, message.content
        if isinstance(content, Asdu) or content.kind == Kind.DATA:
            if len(streams) < _MAX_STREAMS:
                streams.setdefault(name, message)
        elif content.kind in (Kind.CFG2, Kind.CFG3) and len(configured) < _MAX_STREAMS:
            configured.add(_device(name))
        readable = isinstance(content, Asdu) or (name in streams and _device(name) in configured)
        if readable and is_named(name, wanted):
            return message
    named = [name for name in streams if is_named(name, wanted)]
    for name in named:
        if _device(name) in configured:
            return streams[name]
    if named:
        cause = f"C37.118 stream {named[0]} has no CFG-2 or CFG-3 frame to say what its data is"
    elif streams:
        cause = f"it has no stream {wanted!r}, only {_listed(streams)}"
    else:
        cause = "it holds no C37.118 data or Sampled Values"
    if traffic.any_cut:
        cause += "; packets were cut short in capturing, so raise the snapshot length"
    raise FileError("; ".join(filter(None, [cause, traffic.damage, *traffic.faults])))


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names[:_LISTED]) + (", …" if names[_LISTED:] else "")


class _Reading:
    def __init__(
        self, stream: str, receiver: PhasorReceiver | SampleReceiver, wanted: str | None
    ) -> None:
        self.remarks: list[str] = []
        self._stream, self._receiver, self._wanted = stream, receiver, wanted
        self._others: dict[str, None] = {}
        self._problem = ""

    def blocks(self, file: BinaryIO, progress: Progress) -> Iterator[Block]:
        traffic, size, found = Traffic(file), os.fstat(file.fileno()).st_size, False
        for batch in self._batches(traffic):
            progress(min(1.0, file.tell() / size))
            found |= bool(batch)
            yield from batch
        faults = traffic.faults + self._receiver.faults
        left_out = ", ".join(f"{what}: {count}" for what, count in faults.items())
        self.remarks = [self._problem, traffic.damage, left_out and f"left out {left_out}"]
        self.remarks = list(filter(None, self.remarks))
        if not found:
            raise FileError(f"stream {self._stream} cannot be read: {'; '.join(self.remarks)}")
        if self._others:
            self.remarks.append(
                f"read stream {self._stream}; --stream picks another: {_listed(self._others)}"
            )

    def _batches(self, traffic: Traffic) -> Iterator[list[Block]]:
        for count, message in enumerate(traffic, 1):
            try:
                self._push(message)
            except StreamError as problem:
                self._problem = self._problem or str(problem)
            if count % _MESSAGES_PER_BLOCK == 0:
                yield self._receiver.take(keep=_STRAGGLERS)
        try:
            yield self._receiver.finish()
        except StreamError as problem:
            self._problem = self._problem or str(problem)
            yield self._receiver.take()

    def _push(self, message: Message) -> None:
        name, time_ns, content = message
        if isinstance(content, Frame) and content.kind != Kind.DATA:
            # A device may take commands and answer them over TCP, and send its data over UDP.
            over_udp = self._stream.endswith("/udp") and not name.endswith("/udp")
            if name != self._stream and not (over_udp and _device(name) == _device(self._stream)):
                return
        elif name != self._stream:
            if is_named(name, self._wanted) and len(self._others) <= _LISTED:
                self._others[name] = None
            return
        if isinstance(content, Asdu) and isinstance(self._receiver, SampleReceiver):
            self._receiver.push(content, time_ns)
        elif isinstance(content, Frame) and isinstance(self._receiver, PhasorReceiver):
            self._receiver.push(content)
