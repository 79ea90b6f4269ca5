"""The ASDUs of one stream to Blocks.

A frame says only which sample of the second it holds. Which second comes from its arrival time, so
the receiving clock must be within half a second of UTC. The counts of a unit that is not
synchronised say nothing of the second, and it is timed by their arrival alone.
"""

import re
from collections import Counter
from functools import partial

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import StreamError
from asbc_stream.limits import MAX_CHANNELS
from asbc_stream.protocols.sampled_values.frame import Asdu
from asbc_stream.protocols.sampled_values.timing import (
    Arrival,
    Timing,
    find_timing,
    nearest,
    place_in_second,
    samples_between,
    time_quality,
)
from asbc_stream.protocols.sequencer import Layout, Sequencer
from asbc_stream.timebase import NS_PER_SECOND, samples_in

_PAIR_BYTES = 8  # an INT32 and its quality word
_AMPS_PER_COUNT, _VOLTS_PER_COUNT = 0.001, 0.01
_VARIANT = re.compile(r"I(\d{1,2})U(\d{1,2})")  # as in IEC 61869-9's F4800S2I4U4
# Long enough to see the counter wrap, whatever it stood at.
FULL_STUDY_NS = 1_500_000_000
_MAX_STUDIED = 1 << 17
_SILENCE_NS = NS_PER_SECOND  # a device quiet for longer may come back set up differently
_STRAYS = 16  # so many counts in a row out of range are no accident


class Receiver:
    """Samples are held for `study_ns` at the start, or longer if need be, to find their rate."""

    def __init__(
        self,
        rate: float | None = None,
        line_frequency: float | None = None,
        currents: int | None = None,
        study_ns: int = FULL_STUDY_NS,
    ) -> None:
        self.faults: Counter[str] = Counter()
        self._rate, self._line_frequency, self._currents = rate, line_frequency, currents
        self._study_ns = self._decide_after_ns = study_ns
        self._sequencer = Sequencer(self.faults)
        self._timing: Timing | None = None
        self._known_rate: float | None = None
        self._held: list[Arrival] = []
        self._form: tuple[int, int] | None = None
        self._arrived_ns = 0
        self._pinned = False  # to the second, by a synchronised count
        self._last: tuple[Arrival, int] | None = None  # and its sample's number

    def push(self, asdu: Asdu, time_ns: int) -> None:
        """Raises StreamError for a stream that cannot be read; later pushes start afresh."""
        size = len(asdu.sample)
        if size % _PAIR_BYTES or not 0 < size // _PAIR_BYTES < MAX_CHANNELS // 2:
            raise StreamError(f"a sample of {size} bytes is not pairs of a value and its quality")
        if (size, asdu.revision) != self._form or time_ns - self._arrived_ns > _SILENCE_NS:
            self._form, self._arrived_ns = (size, asdu.revision), time_ns
            self.end_run()
        self._arrived_ns, arrival = time_ns, Arrival(time_ns, asdu)
        if self._timing is not None:
            self._place(arrival, self._timing)
            return
        self._held.append(arrival)
        span_ns = time_ns - self._held[0].time_ns
        if span_ns >= FULL_STUDY_NS or len(self._held) >= _MAX_STUDIED:
            self._decide(final=True)
        elif span_ns >= self._decide_after_ns:
            self._decide_after_ns = span_ns + self._study_ns
            self._decide(final=False)

    def take(self, keep: int = 0) -> list[Block]:
        """The samples so far, but for the newest `keep`."""
        return self._sequencer.take(keep)

    def finish(self) -> list[Block]:
        """All that is left, when no more frames will come."""
        self.end_run()
        return self.take()

    def end_run(self) -> None:
        """What comes next is timed afresh."""
        try:
            if self._timing is None and self._held:
                self._decide(final=True)
        finally:
            self._drop_strays()
            self._timing, self._decide_after_ns = None, self._study_ns

    def _decide(self, final: bool) -> None:
        timing = find_timing(self._held, self._rate, self._line_frequency, final)
        if timing is None and not final:
            return
        if timing is None and self._known_rate:
            timing = find_timing(self._held, self._known_rate, self._line_frequency, final)
        held, self._held, self._decide_after_ns = self._held, [], self._study_ns
        if timing is None:
            self.faults["samples at an unknown rate"] += len(held)
            if self._rate:
                raise StreamError(f"smpCnt does not fit a rate of {self._rate:g}: leave it out")
            raise StreamError("the sample rate does not show in the frames: give the rate")
        channels = _channels(held[0].asdu, self._currents)
        decode = partial(_decode, np.array([c.scale for c in channels if c.kind == "analog"]))
        self._sequencer.begin(Layout(timing.rate, channels, timing.line_frequency, 0, decode))
        self._timing, self._known_rate, self._last = timing, timing.rate, None
        for arrival in held:
            if arrival.asdu.counter < timing.modulus:
                self._place(arrival, timing)
            else:
                self.faults["samples with an impossible smpCnt"] += 1

    def _place(self, arrival: Arrival, timing: Timing) -> None:
        counter, modulus, per_second = arrival.asdu.counter, timing.modulus, round(timing.rate)
        if counter >= modulus:
            self._held.append(arrival)
            if len(self._held) >= _STRAYS:
                self._timing = None
            return
        if self._held:
            self._drop_strays()
        if self._last is None:
            number = samples_in(arrival.time_ns, timing.rate)
        else:
            last, number = self._last
            if counter == 0 and last.asdu.counter == per_second - 1 and modulus > per_second:
                # A free-running counter has found its clock.
                self._timing = timing = timing._replace(modulus=per_second)
            number += samples_between(last, arrival, timing)
        asdu = arrival.asdu
        if not (self._pinned and self._last and asdu.synchronised):
            number = self._pin(arrival, number, timing)
        self._last = arrival, number
        row = asdu.sample + bytes([asdu.synchronised])
        self._sequencer.add(number, row, time_quality(asdu, timing, self._pinned))

    def _pin(self, arrival: Arrival, counted: int, timing: Timing) -> int:
        place = place_in_second(self._last[0].asdu if self._last else None, arrival.asdu, timing)
        self._pinned = place is not None
        if place is None:
            return counted
        number = nearest(place, timing.modulus, samples_in(arrival.time_ns, timing.rate))
        if number < counted:
            self._sequencer.begin(self._sequencer.layout)
        return number

    def _drop_strays(self) -> None:
        if self._held:
            self.faults["samples with an impossible smpCnt"] += len(self._held)
            self._held = []


def _channels(asdu: Asdu, currents: int | None) -> tuple[Channel, ...]:
    """Currents come first, then voltages. Where their numbers are unknown, values stay counts."""
    count = len(asdu.sample) // _PAIR_BYTES
    named = _VARIANT.search(asdu.stream)
    if currents is None and named and int(named[1]) + int(named[2]) == count:
        currents = int(named[1])
    elif currents is None and count == 8:
        currents = 4
    if currents is None:
        values = [Channel(f"ch{n + 1}", "counts", scale=1.0) for n in range(count)]
    else:
        values = _phases("I", "A", _AMPS_PER_COUNT, min(currents, count))
        values += _phases("V", "V", _VOLTS_PER_COUNT, count - len(values))
    qualities = [Channel(f"{value.name}_QUALITY", kind="status") for value in values]
    return (*values, *qualities, Channel("SMP_SYNCH", kind="status"))


def _phases(letter: str, unit: str, scale: float, count: int) -> list[Channel]:
    if count in (3, 4):
        return [Channel(letter + p, unit, scale=scale, phase=p) for p in "ABCN"[:count]]
    return [Channel(f"{letter}{n + 1}", unit, scale=scale) for n in range(count)]


def _decode(scales: np.ndarray, rows: bytes) -> np.ndarray:
    pair = np.dtype([("value", ">i4"), ("quality", ">u4")])
    table = np.frombuffer(rows, [("pairs", pair, (len(scales),)), ("synchronised", "u1")])
    pairs = table["pairs"]
    return np.column_stack([scales * pairs["value"], pairs["quality"], table["synchronised"]])
