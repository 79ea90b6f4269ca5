"""What `[readings]` asks for, fed by one tap on the concentrator's records."""

import math
import re
import time
from collections.abc import Iterator

from asbc_stream.block import Block
from asbc_stream.concentrator.readings import columns, line_protocol
from asbc_stream.concentrator.readings.influx import Influx
from asbc_stream.concentrator.readings.settings import ReadingsSettings
from asbc_stream.concentrator.readings.tap import Tap
from asbc_stream.event import Event
from asbc_stream.limits import MAX_LATENCY_SECONDS
from asbc_stream.operations.metrics import Reading

_HARMONIC = re.compile(r" h\d+\Z")  # fifty series a channel belong in a database, not in a scrape


class Outputs:
    def __init__(self, settings: ReadingsSettings) -> None:
        self.tap = Tap(settings.streams, self._take_block, self._take_event)
        self.influx = Influx(settings) if settings.influx else None
        self._keeps_latest = settings.metrics
        self._latest: dict[str, tuple[Block, float]] = {}  # and when it goes stale

    def latest(self) -> Iterator[Reading]:
        """A stream that has stopped gives none, rather than its last for ever."""
        for stream, (row, stale_at) in list(self._latest.items()):
            if time.monotonic() > stale_at:
                self._latest.pop(stream, None)
                continue
            pairs = zip(columns.labels(row.channels), columns.values(row)[0].tolist(), strict=True)
            for (channel, unit), value in pairs:
                if math.isfinite(value) and not _HARMONIC.search(channel):
                    yield Reading(stream, channel, unit, value)

    def _take_block(self, stream: str, block: Block, fresh: bool) -> None:
        if self.influx:
            self.influx.put(line_protocol.reading_lines(stream, block))
        if self._keeps_latest and fresh:
            stale_at = time.monotonic() + 2 * (1 / block.rate + MAX_LATENCY_SECONDS)
            self._latest[stream] = block.rows(-1), stale_at

    def _take_event(self, event: Event) -> None:
        if self.influx:
            self.influx.put([line_protocol.event_line(event)])
