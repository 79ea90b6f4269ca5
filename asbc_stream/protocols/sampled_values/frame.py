"""One Sampled Values frame: four words, then a BER-coded list of ASDUs, one for each sample."""

from collections.abc import Iterator
from typing import NamedTuple

from asbc_stream.errors import StreamError

ETHERTYPE = 0x88BA
_HEAD_BYTES = 8  # APPID, Length and two reserved words
_SIMULATED = 0x80  # in the first reserved byte
_SAV_PDU, _ASDU_LIST, _ASDU = 0x60, 0xA2, 0x30
_SV_ID, _SMP_CNT, _CONF_REV, _SMP_SYNCH = 0x80, 0x82, 0x83, 0x85
_SMP_RATE, _SAMPLE, _SMP_MOD = 0x86, 0x87, 0x88
_PER_PERIOD, _PER_SECOND = 0, 1
_MAX_ID_BYTES = 129


class Asdu(NamedTuple):
    """`per_period` or `per_second` is the sample rate, where the frame states it; otherwise 0."""

    stream: str
    counter: int
    revision: int
    synchronised: int
    per_period: int
    per_second: int
    sample: bytes


def parse_frame(payload: bytes, sender: bytes) -> list[Asdu]:
    """Read what follows the EtherType. Streams are named svID@MAC/APPID, as svIDs are often alike.

    A test set's copy of a stream must never mix with the real one, so its svID gains "(simulated)".
    """
    length = int.from_bytes(payload[2:4])
    if not _HEAD_BYTES < length <= len(payload):
        raise StreamError("a Sampled Values frame is not as long as it says")
    suffix = "(simulated)" * bool(payload[4] & _SIMULATED)
    suffix += f"@{sender.hex(':')}/0x{payload[:2].hex()}"
    pdu = dict(_elements(payload[_HEAD_BYTES:length])).get(_SAV_PDU, b"")
    listed = dict(_elements(pdu)).get(_ASDU_LIST)
    if listed is None:
        raise StreamError("a Sampled Values frame has no list of ASDUs")
    return [_asdu(dict(_elements(body)), suffix) for tag, body in _elements(listed) if tag == _ASDU]


def _asdu(fields: dict[int, bytes], suffix: str) -> Asdu:
    if not (_SV_ID in fields and _SAMPLE in fields and 0 < len(fields.get(_SMP_CNT, b"")) <= 4):
        raise StreamError("an ASDU lacks its svID, smpCnt or sample")
    name = fields[_SV_ID][:_MAX_ID_BYTES].rstrip(b"\0").decode("latin-1")
    rate = int.from_bytes(fields.get(_SMP_RATE, b"")[-4:])
    mode = int.from_bytes(fields.get(_SMP_MOD, b""))
    return Asdu(
        (name if name.isprintable() else ascii(name)) + suffix,
        int.from_bytes(fields[_SMP_CNT]),
        int.from_bytes(fields.get(_CONF_REV, b"")),
        int.from_bytes(fields.get(_SMP_SYNCH, b"")[-1:]),
        rate if mode == _PER_PERIOD else 0,
        rate if mode == _PER_SECOND else 0,
        fields[_SAMPLE],
    )


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    at, end = 0, len(data)
    while at + 1 < end:
        tag, size = data[at], data[at + 1]
        at += 2
        if size & 0x80:
            width = size & 0x7F
            size = int.from_bytes(data[at : at + width])
            at += width
        if at + size > end:
            raise StreamError("an element of a Sampled Values frame runs past its end")
        yield tag, data[at : at + size]
        at += size
