"""From a captured packet to what its sender wrote: link headers, IP fragments and TCP order."""

import ipaddress
import struct
from typing import NamedTuple

ETHERNET = 1
_IPV4, _IPV6 = 0x0800, 0x86DD
# The bytes that each kind of tag adds before the real EtherType: three of VLAN, and HSR.
TAG_BYTES = {0x8100: 4, 0x88A8: 4, 0x9100: 4, 0x892F: 6}
# Link type: where its EtherType, its sender's address and its payload are. Ethernet; Linux "any".
_LINKS = {ETHERNET: (12, 6, 14), 113: (14, 6, 16), 276: (0, 12, 20)}
_BARE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # link type: bytes before IP
LINK_TYPES = {*_LINKS, *_BARE_IP}
_TCP, _UDP, _IPV6_FRAGMENT = 6, 17, 44
_IPV6_OPTIONS = (0, 43, 60)
_SYN, _FIN_OR_RST = 0x02, 0x05
_MAX_DATAGRAMS, _MAX_FRAGMENTS = 64, 128
# A segment that has not come after this many later ones was missed by the capture.
_MAX_EARLY_SEGMENTS, _MAX_EARLY_BYTES = 256, 1 << 17
_MAX_WINDOW = 1 << 24


class LinkPayload(NamedTuple):
    ethertype: int
    sender: bytes
    data: bytes


class Flow(NamedTuple):
    """One direction of a conversation."""

    is_tcp: bool
    source: bytes
    destination: bytes
    source_port: int
    destination_port: int

    def label(self) -> str:
        """The sender and the service. The lower port is the one that outlasts a reconnection."""
        port = min(self.source_port, self.destination_port)
        return f"{ipaddress.ip_address(self.source)}:{port}" + ("" if self.is_tcp else "/udp")


class Segment(NamedTuple):
    flow: Flow
    sequence: int
    opens: bool
    closes: bool
    data: bytes


def link_payload(link_type: int, packet: bytes) -> LinkPayload:
    if link_type in _BARE_IP:
        data = packet[_BARE_IP[link_type] :]
        return LinkPayload(_IPV6 if data[:1] >= b"\x60" else _IPV4, b"", data)
    type_at, sender_at, start = _LINKS[link_type]
    ethertype = int.from_bytes(packet[type_at : type_at + 2])
    while ethertype in TAG_BYTES:
        start += TAG_BYTES[ethertype]
        ethertype = int.from_bytes(packet[start - 2 : start])
    return LinkPayload(ethertype, packet[sender_at : sender_at + 6], packet[start:])


class Internet:
    """Finds TCP segments and UDP datagrams. Anything else, or anything malformed, gives None."""

    def __init__(self) -> None:
        self._fragments: dict[bytes, dict[int, tuple[bytes, bool]]] = {}

    def segment(self, payload: LinkPayload) -> Segment | None:
        try:
            if payload.ethertype == _IPV4:
                return self._ipv4(payload.data)
            return self._ipv6(payload.data) if payload.ethertype == _IPV6 else None
        except struct.error:
            return None

    def _ipv4(self, packet: bytes) -> Segment | None:
        first, size, name, place, protocol, ends = struct.unpack_from(">BxH2sHxB2x8s", packet)
        data: bytes | None = packet[(first & 0x0F) * 4 : size or None]  # 0 under TCP offload
        if data and place & 0x3FFF:
            data = self._join(ends + name, (place & 0x1FFF) * 8, bool(place & 0x2000), data)
        return _transport(protocol, ends[:4], ends[4:], data)

    def _ipv6(self, packet: bytes) -> Segment | None:
        size, protocol, ends = struct.unpack_from(">4xHBx32s", packet)
        at = 40
        while protocol in _IPV6_OPTIONS:
            protocol, length = struct.unpack_from("BB", packet, at)
            at += 8 + 8 * length
        body = packet[at : 40 + size]
        data: bytes | None = body
        if protocol == _IPV6_FRAGMENT:
            protocol, place, name = struct.unpack_from(">BxH4s", body)
            data = self._join(ends + name, place & 0xFFF8, bool(place & 1), body[8:])
        return _transport(protocol, ends[:16], ends[16:], data)

    def _join(self, key: bytes, offset: int, more: bool, data: bytes) -> bytes | None:
        parts = self._fragments.setdefault(key, {})
        if data and len(parts) < _MAX_FRAGMENTS and offset + len(data) <= 0xFFFF:
            parts[offset] = data, more
        if len(self._fragments) > _MAX_DATAGRAMS:
            del self._fragments[next(iter(self._fragments))]
        joined = bytearray()
        while len(joined) in parts:
            data, more = parts[len(joined)]
            joined += data
            if not more:
                self._fragments.pop(key, None)
                return bytes(joined)
        return None


def _transport(protocol: int, source: bytes, target: bytes, data: bytes | None) -> Segment | None:
    if data is None or protocol not in (_TCP, _UDP):
        return None
    flow = Flow(protocol == _TCP, source, target, *struct.unpack_from(">HH", data))
    if protocol == _UDP:
        return Segment(flow, 0, False, False, data[8:])
    sequence, words, flags = struct.unpack_from(">4xI4xBB", data)
    opens, closes = bool(flags & _SYN), bool(flags & _FIN_OR_RST)
    return Segment(flow, sequence, opens, closes, data[(words >> 4) * 4 :])


class TcpStream:
    """Puts one direction's segments in order. In the result, None marks a break."""

    def __init__(self) -> None:
        self._next: int | None = None  # sequence numbers are unwrapped, so they only grow
        self._early: dict[int, bytes] = {}

    def push(self, segment: Segment) -> list[bytes | None]:
        pieces: list[bytes | None] = []
        start = segment.sequence + segment.opens
        ahead = (start - (self._next or 0) + (1 << 31)) % (1 << 32) - (1 << 31)
        if self._next is None or (segment.opens and ahead) or abs(ahead) > _MAX_WINDOW:
            pieces = [*self.finish(), None]
            self._next, ahead = start, 0
        start = self._next + ahead
        if len(segment.data) > len(self._early.get(start, b"")):
            self._early[start] = segment.data
        held = sum(map(len, self._early.values()))
        pieces += self._drain(len(self._early) > _MAX_EARLY_SEGMENTS or held > _MAX_EARLY_BYTES)
        return [*pieces, None] if segment.closes and not self._early else pieces

    def finish(self) -> list[bytes | None]:
        return self._drain(skip_holes=True)

    def _drain(self, skip_holes: bool) -> list[bytes | None]:
        pieces: list[bytes | None] = []
        for start in sorted(self._early):
            assert self._next is not None
            if start > self._next:
                if not skip_holes:
                    break
                pieces.append(None)
                self._next = start
            fresh = self._early.pop(start)[self._next - start :]
            self._next += len(fresh)
            pieces.append(fresh)
        return pieces
