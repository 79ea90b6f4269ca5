"""The tests of IEC/IEEE 60255-118-1."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.evaluation.conformance.bench import TURNS, Bench, Shares, measure, note, tone
from asbc_stream.evaluation.measures import max_error, max_tve
from asbc_stream.meters.phasors import PhasorMeter
from asbc_stream.meters.settings import Performance

REPORTING_RATES = {50: (10, 25, 50, 100), 60: (10, 12, 15, 20, 30, 60, 120)}
READINGS = ("TVE", "FE", "RFE")
_START = -0.123456789  # off the second, and off every grid
_STEP_PLACES = 10

_Formula = Callable[[np.ndarray], np.ndarray]
_Limits = tuple[float | None, ...]  # of TVE as a fraction, FE in Hz and RFE in Hz/s


class PmuTests:
    """`points` is how many frequencies each sweep tries, from one end of its range to the other."""

    def __init__(
        self, bench: Bench, performance: Performance, per_second: int, points: int = 9
    ) -> None:
        self._bench, self._performance, self._per_second = bench, performance, per_second
        self._points, self._m = points, performance == "M"
        self._range_hz = min(5, per_second / 5) if self._m else 2
        self._steady = (0.01, 0.005, 0.1 if self._m else 0.4)
        self._margin = 7 / per_second if self._m else 2 / bench.line
        self._shares: Shares = {}

    def run(self) -> Shares:
        self._off_nominal()
        self._harmonics()
        if self._m:
            self._out_of_band()
        self._modulation()
        self._ramps()
        self._steps()
        self._latency()
        return self._shares

    def _errors(
        self, phasor: _Formula, seconds: float, other: tuple[float, float, int] = (0, 0, 0)
    ) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
        """The readings, and their TVE, FE and RFE. `other` is a tone's size, hertz and sequence."""
        size, hz, sequence = other
        line = self._bench.line

        def wave(t: np.ndarray, turns: np.ndarray) -> np.ndarray:
            carried = np.sqrt(2) * phasor(t) * np.exp(2j * np.pi * line * t)
            fundamental = (carried * np.exp(2j * np.pi * turns)).real
            return fundamental + (size and size * tone(hz * t + sequence * turns + 0.1))

        block = self._bench.sample(wave, _START - self._margin, seconds + self._margin)
        found = measure(PhasorMeter(self._performance, self._per_second), block)
        t, h = found["time"], 1e-4
        truth = phasor(t)
        before, after = np.angle(truth / phasor(t - h)), np.angle(phasor(t + h) / truth)
        turns = dict(zip(("VA", "VB", "VC", "V+"), (*TURNS, 0), strict=True))
        each = [found[n] / truth - np.exp(2j * np.pi * at) for n, at in turns.items() if n in found]
        return found, [
            np.abs(each).max(axis=0),
            found["FREQ"] - line - (before + after) / (4 * np.pi * h),
            found["ROCOF"] - (after - before) / (2 * np.pi * h * h),
        ]

    def _judge(self, test: str, errors: list[np.ndarray], limits: _Limits) -> None:
        for reading, error, limit in zip(READINGS, errors, limits, strict=True):
            if limit:
                note(self._shares, test, reading, error, limit)

    def _steady_errors(
        self, offset_hz: float, size: float = 1, other: tuple[float, float, int] = (0, 0, 0)
    ) -> list[np.ndarray]:
        seconds = 12 / min(self._per_second, 30)
        return self._errors(
            lambda t: size * np.exp(2j * np.pi * offset_hz * t + 1j), seconds, other
        )[1]

    def _off_nominal(self) -> None:
        for offset in np.linspace(-self._range_hz, self._range_hz, self._points):
            self._judge("Off nominal", self._steady_errors(offset), self._steady)
        for size in (0.1, 2):
            self._judge("Magnitude", self._steady_errors(0, size), (0.01, None, None))

    def _harmonics(self) -> None:
        line = self._bench.line
        highest = min(50, int((self._bench.rate / 2 - 1) / line))
        limits = (0.01, 0.025 if self._per_second > 20 else 0.005, None)
        spread = np.geomspace(2, highest, self._points).round()
        for order in range(2, highest + 1) if self._points > 5 else map(int, spread):
            errors = self._steady_errors(0, other=(0.1 if self._m else 0.01, order * line, order))
            self._judge("Harmonic", errors, limits if self._m else self._steady)

    def _out_of_band(self) -> None:
        line, edge = self._bench.line, self._per_second / 2
        tones = [
            line + side * away
            for side, farthest in ((-1, line - 10), (1, line))
            if farthest >= edge
            for away in np.geomspace(edge, farthest, self._points)
        ]
        for offset in (-edge / 10, 0, edge / 10):
            for hz in tones:
                errors = self._steady_errors(offset, other=(0.1, hz, 1))
                self._judge("Out of band", errors, (0.013, 0.01, None))

    def _modulation(self) -> None:
        fastest = min(self._per_second / 5, 5) if self._m else min(self._per_second / 10, 2)
        limits = (0.03, 0.06 * fastest, 0.56 * fastest**2)
        if not self._m:
            limits = (0.03, 0.03 * fastest, 0.575 * fastest**2)
        for hz in np.linspace(0.1, fastest, self._points)[1:]:
            for name, depth, swing in (("Amplitude", 0.1, 0), ("Phase", 0, 0.1)):

                def phasor(
                    t: np.ndarray, w: float = 2 * np.pi * hz, k: complex = depth + swing * 1j
                ) -> np.ndarray:
                    return (1 + k.real * np.cos(w * t)) * np.exp(-1j * k.imag * np.cos(w * t))

                self._judge(f"{name} modulation", self._errors(phasor, 2 / hz)[1], limits)

    def _ramps(self) -> None:
        """The ramp starts and ends on a steady frequency, and those corners are left out."""
        reach, skipped = (
            self._range_hz,
            (7 if self._m else 2) / min(self._per_second, self._bench.line),
        )
        for slope in (-1, 1):

            def phasor(t: np.ndarray, slope: int = slope) -> np.ndarray:
                offset = np.clip(t - reach, -reach, reach)
                return np.exp(2j * np.pi * slope * offset * (t - reach - offset / 2))

            found, errors = self._errors(phasor, 2 * reach)
            inside = np.abs(found["time"] - reach) <= reach - skipped
            limits = (0.01, 0.01, 0.2 if self._m else 0.4)
            self._judge("Ramp", [error[inside] for error in errors], limits)

    def _steps(self) -> None:
        """Each step is repeated at ten places between two reports, and the results interleaved."""
        report, cycle = 1 / self._per_second, 1 / self._bench.line
        slower = max(report, cycle)
        times = (
            (7 * slower, 14 * slower, 14 * slower)
            if self._m
            else (2 * cycle, 4.5 * cycle, 6 * cycle)
        )
        places = _STEP_PLACES * (1 if self._m else round(slower / cycle))
        for after in (0.9, 1.1, np.exp(1j * np.radians(10)), np.exp(-1j * np.radians(10))):
            runs = []
            for at in self._margin + report * np.arange(places) / places:

                def phasor(t: np.ndarray, at: float = at, after: complex = after) -> np.ndarray:
                    return np.where(t < at + 2e-9, 1 + 0j, after)

                found, [tve, *_] = self._errors(phasor, 2 * self._margin + 2 * report)
                read = found.get("V+", found["VA"])
                done = (
                    np.log(read).imag / np.angle(after)
                    if after.imag
                    else (abs(read) - 1) / (after - 1)
                )
                runs.append(
                    [
                        found["time"] - at,
                        done,
                        tve,
                        found["FREQ"] - self._bench.line,
                        found["ROCOF"],
                    ]
                )
            joined = np.concatenate(runs, axis=1)
            t, done, *errors = joined[:, np.argsort(joined[0])]
            for reading, error, limit, most in zip(
                READINGS, errors, self._steady, times, strict=True
            ):
                outside = t[~(np.abs(error) <= limit)]
                lasted = np.ptp(outside) + report / places if len(outside) else 0
                note(self._shares, "Step response time", reading, lasted, most)
            half = int(np.argmax(done >= 0.5))
            delay = np.interp(0.5, done[half - 1 : half + 1], t[half - 1 : half + 1])
            note(self._shares, "Step delay", "", delay, report / 4)
            overshoot = max(done.max() - 1, -done.min())
            note(self._shares, "Step overshoot", "", overshoot, 0.1 if self._m else 0.05)

    def _latency(self) -> None:
        """From the time that a report describes to that of the sample which brings it."""
        line, meter = self._bench.line, PhasorMeter(self._performance, self._per_second)
        ready = 2 * self._margin + _START
        block = self._bench.sample(
            lambda t, turns: tone(line * t + turns), _START, ready + 2 / self._per_second
        )
        first = round(2 * self._margin * block.rate)
        meter.push(block.rows(0, first))
        for row in range(first, len(block)):
            sample = block.rows(row, row + 1)
            for report in meter.push(sample):
                waited = (sample.start_ns - report.start_ns) / 1e9
                limit = (7 if self._m else 2) / self._per_second
                note(self._shares, "Reporting latency", "", waited, limit)


def coding_errors(original: Block, decoded: np.ndarray) -> tuple[float, float]:
    """The most that coding moves a class P meter's phasors, as TVE, and its frequency."""
    before, after = (
        measure(PhasorMeter("P"), b) for b in (original, replace(original, samples=decoded))
    )
    tve = max(max_tve(before[each.name], after[each.name]) for each in original.channels)
    return tve, max_error(before["FREQ"], after["FREQ"])
