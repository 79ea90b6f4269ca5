"""Frames, packets and captures for tests, written without the product's code."""

import socket
import struct
from dataclasses import dataclass

import numpy as np

SECOND = 1_700_000_000
NS = 1_000_000_000
MAC = bytes.fromhex("020000000001")
ETHERNET_HEAD = bytes.fromhex("010ccd040001") + MAC
DATA, HEADER, CFG2, COMMAND, CFG3 = 0, 1, 3, 4, 5


def crc(data):
    value = 0xFFFF
    for byte in data:
        mixed = value >> 8 ^ byte
        mixed ^= mixed >> 4
        value = (value << 8 ^ mixed << 12 ^ mixed << 5 ^ mixed) & 0xFFFF
    return value.to_bytes(2)


def frame(kind, body, idcode=7, second=SECOND, fracsec=0):
    version = 2 if kind == CFG3 else 1
    head = struct.pack(
        ">BBHHII", 0xAA, kind << 4 | version, len(body) + 16, idcode, second, fracsec
    )
    return head + body + crc(head + body)


def command(code, idcode=7):
    return frame(COMMAND, code.to_bytes(2), idcode)


@dataclass
class Device:
    """A C37.118 device. Each PMU has VA and IA, the analog MW and one digital word."""

    format: int = 15
    stations: tuple = ("NORTH",)
    rate: int = 50
    idcode: int = 7
    unit: int = 915527
    changes: int = 0
    time_base: int = 1_000_000

    def cfg2(self):
        body = b""
        for number, station in enumerate(self.stations):
            names = ["VA", "IA", "MW", *(f"BIT{bit}" for bit in range(16))]
            body += station.encode().ljust(16) + struct.pack(
                ">5H", 20 + number, self.format, 2, 1, 1
            )
            body += b"".join(name.encode().ljust(16) for name in names)
            body += struct.pack(">4IHH", self.unit, 1 << 24 | 45776, 1, 0xFFFF, 1, self.changes)
        return frame(CFG2, self._around(body), self.idcode)

    def cfg3(self, parts=1):
        body = b""
        scale, angle = (1.0, 0.0) if self.format & 2 else (2.5, 0.25)
        for number, station in enumerate(self.stations):
            names = [station, "Spannung Süd, Phase A", "IA", "MW", *(f"BIT{n}" for n in range(16))]
            texts = [bytes([len(name.encode())]) + name.encode() for name in names]
            body += texts[0] + struct.pack(">H16x4H", 20 + number, self.format, 2, 1, 1)
            body += b"".join(texts[1:])
            body += struct.pack(">2xBxff2xBxff", 4, scale, angle, 12, scale, 0)
            body += struct.pack(">ffI", *((1, 0) if self.format & 4 else (0.5, 10)), 0xFFFF)
            body += struct.pack(">3fc2iHH", 50, 8, 100, b"P", 0, 0, 1, self.changes)
        body = self._around(body)
        size = -(-len(body) // parts)
        indices = [0] if parts == 1 else [*range(1, parts), 0xFFFF]
        return [
            frame(CFG3, index.to_bytes(2) + body[n * size : (n + 1) * size], self.idcode)
            for n, index in enumerate(indices)
        ]

    def _around(self, body):
        head = struct.pack(">IH", self.time_base, len(self.stations))
        return head + body + struct.pack(">h", self.rate)

    def data(self, n, stat=0, quality=0, shift=0, body=None):
        """Frame n after SECOND. Its digital word is n."""
        if self.format & 2:
            phasors = struct.pack(">4f", 1000.5 + n, -2.5, 80.25, 0.5)
        elif self.format & 1:
            phasors = struct.pack(">HhHh", 40000 + n % 999, -25000, 800, 5000)
        else:
            phasors = struct.pack(">4h", 14000 + n % 999, -9000, -800, 500)
        one = stat.to_bytes(2) + phasors
        one += struct.pack(">ff", 50.125, -0.5) if self.format & 8 else struct.pack(">hh", -37, 25)
        one += struct.pack(">f", 12.5) if self.format & 4 else struct.pack(">h", -120)
        one += (n & 0xFFFF).to_bytes(2)
        ticks = n * self.time_base / self.rate if self.rate > 0 else -n * self.rate * self.time_base
        second, fraction = divmod(round(ticks) + shift, self.time_base)
        body = body or one * len(self.stations)
        return frame(DATA, body, self.idcode, SECOND + second, quality << 24 | fraction)


def _tlv(tag, value):
    size = len(value)
    return bytes([tag]) + (bytes([size]) if size < 128 else b"\x82" + size.to_bytes(2)) + value


def sv_counts(n, channels=8):
    return [(n * 37 + column * 100_003) % 2_000_001 - 1_000_000 for column in range(channels)]


def sv_frame(
    numbers, modulus=4000, name="MU01", vlan=False, channels=8, extra=b"", revision=1,
    simulated=False, head=ETHERNET_HEAD,
):  # fmt: skip
    """One ASDU for each sample number. Every 100th sample's first value is invalid and derived."""
    asdus = b""
    for n in numbers:
        qualities = [0x2001 * (n % 100 == 0), *[0] * (channels - 1)]
        pairs = zip(sv_counts(n, channels), qualities, strict=True)
        fields = _tlv(0x80, name.encode()) + _tlv(0x82, (n % modulus).to_bytes(2))
        fields += _tlv(0x83, revision.to_bytes(4)) + _tlv(0x85, b"\2") + extra[:4]
        fields += _tlv(0x87, b"".join(struct.pack(">iI", *pair) for pair in pairs)) + extra[4:]
        asdus += _tlv(0x30, fields)
    pdu = _tlv(0x60, _tlv(0x80, bytes([len(numbers)])) + _tlv(0xA2, asdus))
    tag = b"\x81\x00\x80\x05" if vlan else b""
    return head + tag + struct.pack(">5H", 0x88BA, 0x4000, len(pdu) + 8, simulated << 15, 0) + pdu


def sv_packets(first, count, rate=4000, asdus=1, modulus=None, **options):
    """Timed frames for samples numbered from SECOND; each arrives 1 ms after its last sample."""
    return [
        (
            SECOND * NS + (n + asdus - 1) * NS // rate + 1_000_000,
            sv_frame(range(n, n + asdus), modulus or rate, **options),
        )
        for n in range(first, first + count, asdus)
    ]


def ipv4(protocol, payload, source="127.0.0.2", target="127.0.0.1", fragment=0):
    head = struct.pack(">BxHHHBB2x", 0x45, len(payload) + 20, 99, fragment, 64, protocol)
    ends = socket.inet_aton(source) + socket.inet_aton(target)
    return ETHERNET_HEAD + b"\x08\x00" + head + ends + payload


def udp_datagram(data, port=4713):
    return struct.pack(">4H", port, 50000, len(data) + 8, 0) + data


def udp(data, port=4713, **ends):
    return ipv4(17, udp_datagram(data, port), **ends)


def tcp(data, sequence, flags=0x18, client_port=50000):
    head = struct.pack(">HHIIBBH4x", 4712, client_port, sequence % 2**32, 1, 0x50, flags, 0xFFFF)
    return ipv4(6, head + data)


def tcp_packets(data, size=1400, first=1000, **options):
    return [tcp(data[at : at + size], first + at, **options) for at in range(0, len(data), size)]


def _timed(packets):
    for n, packet in enumerate(packets):
        yield packet if isinstance(packet, tuple) else (SECOND * NS + n * 1000, packet)


def pcap(packets, link_type=1, order="<", nanoseconds=False):
    """Packets are bytes, or (time_ns, bytes)."""
    magic, tick = (0xA1B23C4D, 1) if nanoseconds else (0xA1B2C3D4, 1000)
    parts = [struct.pack(order + "IHH8xII", magic, 2, 4, 262144, link_type)]
    for time_ns, data in _timed(packets):
        times = time_ns // NS, time_ns % NS // tick
        parts += [struct.pack(order + "4I", *times, len(data), len(data)), data]
    return b"".join(parts)


def pcapng(packets, order="<"):
    """On the second of two interfaces, which counts nanoseconds."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + size + body + size

    parts = [
        block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, struct.pack(order + "H2xI", 101, 0)),
        block(1, struct.pack(order + "H2xIHHB3x4x", 1, 0, 9, 1, 9)),
    ]
    for time_ns, data in _timed(packets):
        head = struct.pack(order + "5I", 1, *divmod(time_ns, 2**32), len(data), len(data))
        parts.append(block(6, head + data))
    return b"".join(parts)


def column(blocks, name):
    """One channel through all blocks; complex only if it is a phasor."""
    parts = []
    for block in blocks:
        index = [channel.name for channel in block.channels].index(name)
        values = block.samples[:, index]
        parts.append(values if block.channels[index].kind == "phasor" else values.real)
    return np.concatenate(parts)


def gaps_in_samples(blocks):
    """Each gap on all channels as (first missing, next present), counted from SECOND."""
    return [
        tuple(round((t - SECOND * NS) * block.rate / NS) for t in (gap.start_ns, gap.end_ns))
        for block in blocks
        for gap in block.gaps
        if gap.channel is None
    ]
