"""Basic windows gathered into intervals on the clock, and the channels of the result."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from asbc_stream.block import Block, Gap
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.meters.basic_windows import BasicWindow, supply_columns
from asbc_stream.meters.circuits import Circuits, PhaseSet
from asbc_stream.meters.flicker import PST_SECONDS, severity
from asbc_stream.meters.labels import derived_origin, distinct, label, wirings
from asbc_stream.meters.runs import Run
from asbc_stream.meters.window import HARMONICS, distortion
from asbc_stream.origin import Origin
from asbc_stream.timebase import NS_PER_SECOND

DISTURBED, INCOMPLETE = 1, 2  # bits of FLAG
_LEVELS = ("rms", "min", "max", *(f"h{order}" for order in range(1, HARMONICS + 1)))

# Coding takes at most a tenth of what class A, or class I for harmonics, allows each reading.
_RMS = Bound("nmse", -83.6)  # 0.1% of nominal, up to 150% of it
_EXTREME = Bound("nmse", -77.6)  # 0.2% of nominal, likewise
CURRENT_BOUND = Bound("nmse", -60)  # 1% of the reading
_HARMONIC = Bound("nmse", -46.1)  # 5% of the reading
_THD = Bound("nmse", -46.1, floor=1.0)  # and 0.05 points
_PST = Bound("nmse", -46.1, floor=0.2)
_FREQUENCY = Bound("max_error", 0.001)
_UNBALANCE = Bound("max_error", 0.015)
_POWER, _POWER_FACTOR = Bound("nmse", -74), Bound("max_error", 0.0002)  # of a class 0.2 meter


class _Mean:
    """Of arrays, each element over the times that it was not NaN."""

    def __init__(self) -> None:
        self._sum = self.count = np.zeros(())

    def add(self, values: np.ndarray) -> None:
        known = np.isfinite(values)
        self._sum, self.count = self._sum + np.where(known, values, 0), self.count + known

    @property
    def value(self) -> np.ndarray:
        return np.asarray(self._sum / self.count)


class _Interval:
    """The sums of one interval. Magnitudes are aggregated by the root of their mean square."""

    def __init__(self, number: int, circuits: Circuits, flicker: bool) -> None:
        self.number, self.seconds = number, 0.0
        self._circuits, self._flicker, self._sets = circuits, flicker, circuits.three_phase
        self._squares, self._unbalance, self._power = _Mean(), _Mean(), _Mean()
        self._low = self._high = np.full(len(circuits.roles), np.nan)
        self._windows, self._cycles, self._counted_seconds = 0, 0.0, 0.0
        self._disturbed = False
        self._sensation: list[np.ndarray] = []

    def add(self, window: BasicWindow) -> None:
        readings = window.readings
        self._windows += 1
        self.seconds += window.seconds
        self._squares.add(np.vstack([readings.rms, readings.harmonics]) ** 2)
        sequences = [each.sequences(readings.phasors) for each in self._sets]
        squares = np.abs(np.reshape(sequences, (-1, 3))) ** 2
        self._unbalance.add(squares / squares[:, 1:2])
        self._power.add(readings.power)
        self._low = np.fmin(self._low, window.extremes[0])
        self._high = np.fmax(self._high, window.extremes[1])
        if not np.isnan(window.cycles):
            self._cycles += window.cycles
            self._counted_seconds += window.seconds
        self._disturbed |= window.disturbed
        if self._flicker and window.sensation is not None:
            self._sensation.append(window.sensation)

    def row(self, holed: bool) -> Iterator[float]:
        """In the order of `describe`."""
        levels = np.sqrt(self._squares.value)
        thd, supply = distortion(levels[1:]), supply_columns(self._circuits)
        sensation = np.concatenate([np.empty((0, len(supply))), *self._sensation])
        for column, (rms, *harmonics) in enumerate(levels.T):
            yield from (rms, self._low[column], self._high[column], thd[column], *harmonics)
            if self._flicker and column in supply:
                yield severity(sensation[:, supply.index(column)])
        yield self._cycles / self._counted_seconds if self._cycles else np.nan
        unbalances = 100 * np.sqrt(self._unbalance.value)
        for each, (zero, _, negative) in zip(self._sets, unbalances, strict=True):
            yield from (negative, zero) if _has_zero_sequence(each) else (negative,)
        for active, reactive, apparent in self._power.value:
            yield from (active, reactive, apparent, active / apparent)
        counts = self._squares.count[0]
        partial = holed or ((counts > 0) & (counts < self._windows)).any() or not counts.any()
        yield DISTURBED * self._disturbed + INCOMPLETE * partial


class Intervals:
    """An interval that began before the samples did, or is mostly a gap, gives no row."""

    def __init__(self, seconds: int, run: Run, nominal: float | None) -> None:
        self._seconds, self._span_ns = seconds, seconds * NS_PER_SECOND
        self._run, self._flicker = run, seconds == PST_SECONDS
        self.channels = describe(run.channels, run.circuits, self._flicker)
        inputs = zip(distinct(run.channels), wirings(run.latest.origin, run.channels), strict=True)
        wiring = {label(c.name, f" {name}"): each for c, each in inputs for name in _LEVELS}
        self._origin = run.latest.origin and derived_origin(run.latest.origin, wiring)
        if nominal:
            self._origin = replace(self._origin or Origin(), nominal_voltage=float(nominal))
        self._first = -(-run.time_ns(-1) // self._span_ns)
        self._holes: list[tuple[int, int]] = []
        self._open: _Interval | None = None
        self._due_ns: int | None = None

    def carry_on(self, run: Run) -> None:
        """With a later run of the same channels."""
        earlier, self._run = self._run, run
        if earlier.row(run.start_ns) > earlier.end + 0.5:
            self._holes.append((earlier.time_ns(earlier.end), run.start_ns))

    def add(self, window: BasicWindow) -> list[Block]:
        number = window.time_ns // self._span_ns
        closed = self._close() if self._open and number > self._open.number else []
        if number >= self._first:
            self._open = self._open or _Interval(number, self._run.circuits, self._flicker)
            self._open.add(window)
        return closed

    def finish(self) -> list[Block]:
        reached = self._run.time_ns(self._run.end + 1) // self._span_ns
        return self._close() if self._open and reached > self._open.number else []

    def _close(self) -> list[Block]:
        interval, self._open = self._open, None
        assert interval is not None
        start_ns, end_ns = interval.number * self._span_ns, (interval.number + 1) * self._span_ns
        holed = any(since < end_ns and until > start_ns for since, until in self._holes)
        self._holes = [hole for hole in self._holes if hole[1] > end_ns]
        if interval.seconds < self._seconds / 2:
            return []
        due_ns, self._due_ns = self._due_ns, end_ns
        gaps = (
            () if due_ns is None or due_ns == start_ns else (Gap(due_ns, start_ns, "no samples"),)
        )
        row, latest = np.array([list(interval.row(holed))], np.float32), self._run.latest
        return [
            Block(
                *(row, start_ns, 1 / self._seconds, self.channels, 0.0, gaps),
                time_quality=latest.time_quality,
                origin=self._origin,
            )
        ]


def describe(inputs: tuple[Channel, ...], circuits: Circuits, flicker: bool) -> tuple[Channel, ...]:
    """Every reading's channel, with the bound that coding must keep it within."""
    channels, supply = [], supply_columns(circuits)
    for column, each in enumerate(distinct(inputs)):
        current = circuits.roles[column].quantity == "I"
        rms, extreme = (CURRENT_BOUND, CURRENT_BOUND) if current else (_RMS, _EXTREME)
        own = [("rms", each.unit, rms), ("min", each.unit, extreme), ("max", each.unit, extreme)]
        own += [("thd", "%", _THD), ("h1", each.unit, rms)]
        own += [(f"h{order}", each.unit, _HARMONIC) for order in range(2, HARMONICS + 1)]
        own += [("pst", "", _PST)] * (flicker and column in supply)
        channels += [Channel(label(each.name, f" {n}"), unit, bound=b) for n, unit, b in own]
    channels.append(Channel("FREQ", "Hz", "frequency", _FREQUENCY))
    for phases in circuits.three_phase:
        for name in ("unbalance", "zero sequence")[: 1 + _has_zero_sequence(phases)]:
            named = label(f"{phases.quantity} {name}{phases.suffix}")
            channels.append(Channel(named, "%", bound=_UNBALANCE))
    for pair in circuits.pairs:
        in_si = all(inputs[each.present[0]].unit not in ("", "counts") for each in pair)
        suffix = pair.currents.suffix
        for name, unit in (("P", "W"), ("Q", "var"), ("S", "VA")):
            channels.append(Channel(label(name + suffix), unit * in_si, bound=_POWER))
        channels.append(Channel(label("PF" + suffix), bound=_POWER_FACTOR))
    return distinct([*channels, Channel("FLAG", kind="status")])


def _has_zero_sequence(phases: PhaseSet) -> bool:
    return phases.quantity == "V" and not phases.delta
