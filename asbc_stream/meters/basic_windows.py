"""A run as IEC 61000-4-30's basic windows: 10 cycles at 50 Hz or 12 at 60, one after another."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asbc_stream.meters.circuits import Circuits
from asbc_stream.meters.demodulator import CLASS_P, RANGE, Demodulator
from asbc_stream.meters.flicker import CUTOFFS_HZ, Flickermeter, usual_lamp
from asbc_stream.meters.runs import Run
from asbc_stream.meters.settings import Lamp
from asbc_stream.meters.window import EDGE, Window, cycle_extremes, cycle_length, read_window
from asbc_stream.timebase import NS_PER_SECOND

_WINDOW_SECONDS = 0.2
_RESTART_NS = 600 * NS_PER_SECOND
_DIP, _SWELL = 0.9, 1.1
_SLIDING_SECONDS = 60  # the time constant of the reference, where no voltage is declared


class BasicWindow(NamedTuple):
    """time_ns    which decides the interval that it counts in
    cycles     how many it holds, or NaN if the frequency could not be measured
    extremes   (2, channels): the least and the greatest RMS of a cycle
    disturbed  by a dip, a swell or an interruption
    sensation  (n, lit channels): Pinst
    """

    time_ns: int
    seconds: float
    cycles: float
    readings: Window
    extremes: np.ndarray
    disturbed: bool
    sensation: np.ndarray | None


def supply_columns(circuits: Circuits) -> list[int]:
    """The voltages. Where nothing says which those are, the first channel is taken to be one."""
    if circuits.voltages or circuits.currents:
        return [column for each in circuits.voltages for column in each.present]
    return circuits.reference


class BasicWindows:
    """`nominal` is that of the first set of voltages. `sliding` carries on from an earlier run."""

    def __init__(
        self,
        run: Run,
        nominal: float | None,
        lamp: Lamp | None,
        flicker: bool,
        sliding: np.ndarray | None = None,
    ) -> None:
        self._run, self._nominal, self._lamp = run, nominal, lamp
        self._cycles = max(1, round(_WINDOW_SECONDS * run.line))
        self._demodulator = Demodulator(CLASS_P, run.cycle)
        self._supply = supply_columns(run.circuits)
        self._declared = np.isin(self._supply, run.circuits.reference if nominal else [])
        self.sliding = np.full(len(self._supply), np.nan) if sliding is None else sliding
        self._wants_flicker = flicker and bool(self._supply) and run.line in CUTOFFS_HZ
        self._flicker: Flickermeter | None = None
        self._flicker_row = 0
        self._start, self._cycle = float(EDGE - 1), run.cycle
        # Windows restart every ten minutes, and also on the first whole second.
        second_ns = -(-run.time_ns(-1) // NS_PER_SECOND) * NS_PER_SECOND
        on_it = run.row(second_ns) <= self._start
        self._restart_ns = _next_restart(second_ns) if on_it else second_ns
        longest = (self._cycles + 1) * run.cycle / (1 - RANGE)
        self._span = math.ceil(longest) + self._demodulator.reach + EDGE

    def read(self, ended: bool) -> Iterator[BasicWindow]:
        """Each window that is complete. A run's last is moved back to end with it."""
        run = self._run
        while self._start + (self._cycles * self._cycle / 2 if ended else self._span) <= run.end:
            first = max(0, int(self._start) - self._span)
            run.forget(first)
            samples = run.rows(first, min(run.end, int(self._start) + self._span))
            start = self._start - first
            span = start, start + self._cycles * self._cycle
            cycle = cycle_length(self._demodulator, run.circuits, samples, span, run.cycle)
            if not math.isnan(cycle):
                self._cycle = cycle
            length = self._cycles * self._cycle
            start = min(start, len(samples) - EDGE - length - 1e-6)
            if start < EDGE - 1:
                return
            time_ns = min(run.time_ns(self._start + length / 2), self._restart_ns - 1)
            yield self._measure(samples, first, start, time_ns, locked=not math.isnan(cycle))
            self._start += length
            if self._start > (restart := run.row(self._restart_ns)) - self._cycle / 2:
                self._start, self._restart_ns = restart, _next_restart(self._restart_ns)

    def _measure(
        self, samples: np.ndarray, first: int, start: float, time_ns: int, locked: bool
    ) -> BasicWindow:
        run, cycles, cycle = self._run, self._cycles, self._cycle
        readings = read_window(samples, start, cycle, cycles, run.circuits)
        extremes = cycle_extremes(samples, start, cycle, cycles, readings.phasors)
        seconds = cycles * cycle / run.rate_at(first + start + cycles * cycle / 2)
        levels = readings.rms[self._supply]

        self.sliding = np.where(np.isnan(self.sliding), levels, self.sliding)
        reference = np.where(self._declared, self._nominal or 0.0, self.sliding)
        low, high = extremes[:, self._supply]
        disturbed = ((low < _DIP * reference) | (high > _SWELL * reference)).any()
        dead = not locked and not np.isnan(levels).all()
        self.sliding += np.nan_to_num(levels - self.sliding) * seconds / _SLIDING_SECONDS

        sensation = None
        if self._wants_flicker:
            stop = max(self._flicker_row, first + int(start + cycles * cycle))
            new = run.rows(self._flicker_row, stop)[:, self._supply]
            self._flicker = self._flicker or self._flickermeter(float(reference[0]))
            self._flicker_row, sensation = stop, self._flicker.push(new, levels)
        counted = cycles if locked else math.nan
        flagged = bool(disturbed or dead)
        return BasicWindow(time_ns, seconds, counted, readings, extremes, flagged, sensation)

    def _flickermeter(self, level: float) -> Flickermeter:
        run = self._run
        volts = level * run.circuits.roles[self._supply[0]].to_si
        lamp = self._lamp or usual_lamp(volts, run.line)
        return Flickermeter(run.rate, run.line, lamp, len(self._supply))


def _next_restart(after_ns: int) -> int:
    return (after_ns // _RESTART_NS + 1) * _RESTART_NS
