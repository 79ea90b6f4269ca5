"""The C37.118 frames and Sampled Values among a capture's packets, on whatever ports."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import BinaryIO, NamedTuple

from asbc_stream.errors import StreamError
from asbc_stream.files.capture.pcap import DamageError, Packet, is_capture, packets
from asbc_stream.protocols.c37118.frame import Frame, Kind, Splitter
from asbc_stream.protocols.network import LINK_TYPES, Flow, Internet, TcpStream, link_payload
from asbc_stream.protocols.sampled_values.frame import ETHERTYPE, Asdu, parse_frame

MAX_FLOWS = 1024  # followed at once; the one that has been quiet longest makes room
_PIECE_BYTES = 1 << 17  # holds a whole frame, wherever the first starts
_USUAL_PORTS = (4712, 4713)


def is_bare(file: BinaryIO) -> bool:
    """Whether a file is C37.118 frames with no packets around them, as saved from a socket."""
    head = file.read(_PIECE_BYTES)
    file.seek(0)
    return not is_capture(head) and bool(Splitter().push(head, last=True))


class Message(NamedTuple):
    """`stream` is IDCODE@ADDRESS:PORT for C37.118, and svID@MAC for Sampled Values."""

    stream: str
    time_ns: int
    content: Frame | Asdu


class _Conversation:
    def __init__(self, label: str, is_tcp: bool, faults: Counter[str]) -> None:
        self.tcp = TcpStream() if is_tcp else None
        self._label, self._splitter = label, Splitter(faults)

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
        self._labels: dict[Flow, str] = {}  # by a connection less one of its ports

    def __iter__(self) -> Iterator[Message]:
        if is_bare(self._file):
            only = _Conversation("file", False, self.faults)
            while piece := self._file.read(_PIECE_BYTES):
                yield from only.messages([piece], 0)
            yield from only.finish()
            return
        try:
            for packet in packets(self._file):
                self.any_cut |= packet.cut
                yield from self._messages(packet)
        except DamageError as problem:
            self.damage = str(problem)
        for conversation in self._conversations.values():
            yield from conversation.finish()

    def _conversation(self, flow: Flow) -> _Conversation:
        """After a reconnection one port is new, and the stream keeps the name that it had."""
        label = flow.label()
        if flow.is_tcp:
            if flow.source_port in _USUAL_PORTS:
                label = flow._replace(destination_port=flow.source_port).label()
            ends = [flow._replace(destination_port=-1), flow._replace(source_port=-1)]
            label = next((self._labels[end] for end in ends if end in self._labels), label)
            if len(self._labels) > 4 * MAX_FLOWS:
                self._labels.clear()
            self._labels |= dict.fromkeys(ends, label)
        return _Conversation(label, flow.is_tcp, self.faults)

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
            following[flow] = own = following.pop(flow, None) or self._conversation(flow)
            if len(following) > MAX_FLOWS:
                yield from following.pop(next(iter(following))).finish()
            pieces = own.tcp.push(segment) if own.tcp else [segment.data]
            yield from own.messages(pieces, packet.time_ns)
