"""Takes the records of chosen streams as they come, backlog included. No I/O or clock."""

import logging
import re
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from asbc_stream.block import Block
from asbc_stream.codec import Decoder
from asbc_stream.event import Event
from asbc_stream.link.records import Lane, Record

log = logging.getLogger("asbc_stream")

_MOST_STREAMS = 1 << 16  # names that have come and gone are forgotten past this


class Tap:
    """Waveforms are passed over: they are no readings. A record sent again is handed on again."""

    def __init__(
        self,
        patterns: Sequence[str],
        on_block: Callable[[str, Block, bool], None],
        on_event: Callable[[Event], None],
    ) -> None:
        self._patterns = [re.compile(".*".join(map(re.escape, p.split("*")))) for p in patterns]
        self._on_block, self._on_event = on_block, on_event
        self._chosen: dict[str, bool] = {}
        # A stream's backlog comes beside its live frames. With each, the record that is due next.
        self._decoders: dict[tuple[str, bool], tuple[Decoder, tuple[int, int]]] = {}

    def __call__(self, name: str, record: Record, fresh: bool) -> None:
        try:
            if record.lane == Lane.EVENTS:
                self._on_event(replace(Event.unpack(record.data), stream=name))
            elif record.lane == Lane.LIVE and self._chooses(name):
                self._decode(name, record, fresh)
        except Exception as problem:  # whatever one sensor sends must never stop the streams
            log.warning("%s: left out of the readings: %s", name, problem)

    def _chooses(self, name: str) -> bool:
        if name not in self._chosen:
            if len(self._chosen) >= _MOST_STREAMS:
                self._chosen, self._decoders = {}, {}
            self._chosen[name] = any(pattern.fullmatch(name) for pattern in self._patterns)
        return self._chosen[name]

    def _decode(self, name: str, record: Record, fresh: bool) -> None:
        decoder, due = self._decoders.pop((name, fresh), (None, None))
        if record.key:
            decoder = Decoder()
            decoder.push(record.header)
        elif due != (record.session, record.number):
            return
        if decoder is None or decoder.header is None or decoder.header.line_frequency:
            return
        blocks = decoder.push(record.data)
        self._decoders[name, fresh] = decoder, (record.session, record.number + 1)
        for block in blocks:
            self._on_block(name, block, fresh)
