"""The frames of one stream to Blocks, across changes of its configuration."""

from collections import Counter, deque

from asbc_stream.block import Block
from asbc_stream.protocols.c37118.configuration import Configuration, Fragments, parse_configuration
from asbc_stream.protocols.c37118.data import DataReader
from asbc_stream.protocols.c37118.description import Performance, origin_of
from asbc_stream.protocols.c37118.frame import OVERHEAD, Frame, Kind
from asbc_stream.protocols.sequencer import Layout, Sequencer
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, samples_in

# Data frames wait for a configuration that describes them. Some devices send one only each minute.
MAX_HELD_BYTES = 1 << 22
# After a device signals a change, its frames wait this long before the old configuration is used.
DOUBT_SECONDS = 2
# Some devices round their stamps to this. Further off the reporting instants, stamps are believed.
STAMP_TOLERANCE_NS = 1_000_000


class Receiver:
    """`performance` is the device's class, where its configuration does not say."""

    def __init__(self, performance: Performance | None = None) -> None:
        self._performance = performance
        self.faults: Counter[str] = Counter()
        self._sequencer = Sequencer(self.faults)
        self._fragments = Fragments()
        self._reader: DataReader | None = None
        self._from_cfg3 = False
        self._held: deque[Frame] = deque()
        self._held_bytes = 0
        self._change_bit: bool | None = None
        self._in_doubt = False

    @property
    def wants_configuration(self) -> bool:
        return self._reader is None or self._in_doubt or bool(self._held)

    @property
    def period(self) -> float:
        """Seconds between data frames; 0 until a configuration says."""
        return 1 / self._reader.configuration.rate if self._reader else 0.0

    def doubt(self) -> None:
        """The device has been out of touch, and may have been set up anew."""
        self._in_doubt = True

    def push(self, frame: Frame) -> bool:
        """Whether the frame completed a configuration. An unusable one raises StreamError."""
        if frame.kind == Kind.DATA:
            self._data(frame)
        elif frame.kind in (Kind.CFG2, Kind.CFG3):
            extended = frame.kind == Kind.CFG3
            body = self._fragments.push(frame.body) if extended else frame.body
            if body is not None:
                self._configure(parse_configuration(frame.kind, body), extended)
                return True
        return False

    def take(self, keep: int = 0) -> list[Block]:
        """The samples so far, but for the newest `keep`."""
        return self._sequencer.take(keep)

    def finish(self) -> list[Block]:
        """All that is left, when no configuration can follow."""
        self._release()
        return self.take()

    def _configure(self, configuration: Configuration, extended: bool) -> None:
        old = self._reader and self._reader.configuration
        # A CFG-2 says less about the same configuration than a CFG-3 does.
        if old and self._from_cfg3 and not extended and _outline(old) == _outline(configuration):
            configuration, extended = old, True
        if configuration != old:
            self._sequencer.begin(None)
            self._reader = DataReader(configuration)
        self._from_cfg3 = extended
        self._release()

    def _data(self, frame: Frame) -> None:
        reader = self._reader
        if reader is None or len(frame.body) != reader.body_bytes:
            self._hold(frame)
            return
        # The 2005 edition raises the bit at a change, and the 2011 edition drops it at one.
        bit = reader.announces_change(frame.body)
        self._in_doubt |= self._change_bit not in (None, bit)
        self._change_bit = bit
        self._hold(frame)
        if not self._in_doubt or len(self._held) > DOUBT_SECONDS * reader.configuration.rate + 1:
            self._release()

    def _hold(self, frame: Frame) -> None:
        self._held.append(frame)
        self._held_bytes += OVERHEAD + len(frame.body)
        while self._held_bytes > MAX_HELD_BYTES:
            self._held_bytes -= OVERHEAD + len(self._held.popleft().body)
            self.faults["data frames that no configuration describes"] += 1

    def _release(self) -> None:
        for frame in self._held:
            if self._reader is None or len(frame.body) != self._reader.body_bytes:
                self.faults["data frames that no configuration describes"] += 1
            elif frame.fraction > self._reader.configuration.time_base:
                self.faults["data frames with an impossible time"] += 1
            else:
                self._change_bit = self._reader.announces_change(frame.body)
                self._place(frame, self._reader)
        self._held.clear()
        self._held_bytes, self._in_doubt = 0, False

    def _place(self, frame: Frame, reader: DataReader) -> None:
        rate, time_base = reader.configuration.rate, reader.configuration.time_base
        time_ns = frame.second * NS_PER_SECOND + frame.fraction * NS_PER_SECOND // time_base
        layout, tick_ns = self._sequencer.layout, NS_PER_SECOND // time_base
        offset_ns = layout.offset_ns if layout else 0
        number = samples_in(time_ns - offset_ns, rate)
        error_ns = time_ns - offset_ns - duration_ns(number, rate)
        quarter_ns = NS_PER_SECOND / rate / 4
        if layout is None or abs(error_ns) > max(quarter_ns, tick_ns):
            number = samples_in(time_ns, rate)
            offset_ns = time_ns - duration_ns(number, rate)
            if abs(offset_ns) <= max(min(STAMP_TOLERANCE_NS, quarter_ns), tick_ns):
                offset_ns = 0
            origin = origin_of(reader.configuration, reader.channels, self._performance)
            self._sequencer.begin(
                Layout(rate, reader.channels, 0.0, offset_ns, reader.decode, origin)
            )
        quality = reader.time_quality(frame.body, frame.time_quality)
        self._sequencer.add(number, frame.body + bytes([frame.time_quality]), quality)


def _outline(configuration: Configuration) -> tuple[object, ...]:
    stations = [
        (s.idcode, s.format, s.changes, len(s.phasors), len(s.analogs), s.words)
        for s in configuration.stations
    ]
    return stations, configuration.data_rate, configuration.time_base
