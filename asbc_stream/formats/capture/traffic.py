"""The C37.118 frames and Sampled Values among a capture's packets, on whatever ports."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

from asbc_stream.errors import StreamError
from asbc_stream.formats.c37118.frame import Frame, Kind, Splitter
from asbc_stream.formats.capture.network import LINK_TYPES, Flow, Internet, TcpStream, link_payload
from asbc_stream.formats.capture.pcap import DamageError, Packet, packets
from asbc_stream.formats.sampled_values.frame import ETHERTYPE, Asdu, parse_frame

MAX_FLOWS = 1024  # followed at once; the one that has been quiet longest makes room


class Message(NamedTuple):
    """`stream` is IDCODE@ADDRESS:PORT for C37.118, and svID@MAC for Sampled Values."""

    stream: str
    time_ns: int
    content: Frame | Asdu


class _Conversation:
    def __init__(self, flow: Flow, faults: Counter[str]) -> None:
        self.tcp = TcpStream() if flow.is_tcp else None
        self._label, self._splitter = flow.label(), Splitter(faults)

    def messages(self, pieces: Sequence[bytes | None], time_ns: int) -> Iterator[Message]:
        for piece in pieces:
            for frame in self._splitter.push(piece or b"", last=piece is None):
                if frame.kind != Kind.COMMAND:
                    yield Message(f"{frame.idcode}@{self._label}", time_ns, frame)

    def finish(self) -> Iterator[Message]:
        return self.messages([*(self.tcp.finish() if self.tcp else []), None], 0)


class Traffic:
    """Iterate for the messages. After that, `damage` says why the file ended early, if it did."""

    def __init__(self, file: BinaryIO) -> None:
        self.faults: Counter[str] = Counter()
        self.damage, self.any_cut = "", False
        self._file, self._internet = file, Internet()
        self._conversations: dict[Flow, _Conversation] = {}

    def __iter__(self) -> Iterator[Message]:
        try:
            for packet in packets(self._file):
                self.any_cut |= packet.cut
                yield from self._messages(packet)
        except DamageError as problem:
            self.damage = str(problem)
        for conversation in self._conversations.values():
            yield from conversation.finish()

    def _messages(self, packet: Packet) -> Iterator[Message]:
        if packet.link_type not in LINK_TYPES:
            self.faults["packets of an unknown link type"] += 1
            return
        payload = link_payload(packet.link_type, packet.data)
        if payload.ethertype == ETHERTYPE:
            try:
                asdus = parse_frame(payload.data, payload.sender)
            except StreamError:
                self.faults["malformed Sampled Values frames"] += 1
                return
            yield from (Message(asdu.stream, packet.time_ns, asdu) for asdu in asdus)
        elif segment := self._internet.segment(payload):
            flow, following = segment.flow, self._conversations
            following[flow] = own = following.pop(flow, None) or _Conversation(flow, self.faults)
            if len(following) > MAX_FLOWS:
                yield from following.pop(next(iter(following))).finish()
            pieces = own.tcp.push(segment) if own.tcp else [segment.data]
            yield from own.messages(pieces, packet.time_ns)
