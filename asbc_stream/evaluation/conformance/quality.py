"""Tests of IEC 61000-4-30 class A, 61000-4-7 class I and 61000-4-15, on a voltage of 1."""

import numpy as np

from asbc_stream.block import Block
from asbc_stream.evaluation.conformance.bench import Bench, Shares, measure, note, tone
from asbc_stream.meters.flicker import Flickermeter, severity
from asbc_stream.meters.quality import QualityMeter
from asbc_stream.meters.settings import Lamp

_START = -0.123456789
_OFF_NOMINAL = (0.85, 0.9973, 1.15)
_SUPPLIES: tuple[tuple[Lamp, int], ...] = ((230, 50), (120, 60), (120, 50), (230, 60))
# Percent from peak to peak for each supply: of rectangular changes a minute that make Pst 1,
_PST_1 = {
    1: (2.715, 3.181, 3.178, 2.719),
    2: (2.191, 2.564, 2.561, 2.194),
    7: (1.450, 1.694, 1.694, 1.450),
    39: (0.894, 1.040, 1.045, 0.895),
    110: (0.722, 0.844, 0.844, 0.723),
    1620: (0.407, 0.548, 0.545, 0.409),
    4000: (2.343, None, 3.426, None),
    4800: (None, 4.837, None, 3.263),
}
# and, for the first two, of sines at these hertz that make Pinst peak at 1.
_PINST_1 = {
    0.5: (2.325, 2.453),
    1.5: (1.067, 1.126),
    8.8: (0.250, 0.321),
    20: (0.704, 0.977),
    25: (1.037, 1.464),
    100 / 3: (2.128, 2.570),
    40: (None, 4.393),
}


def steady_tests(bench: Bench) -> Shares:
    """On three phases, read every second, from 15% below the line frequency to 15% above."""
    shares: Shares = {}
    for hz in bench.line * np.array(_OFF_NOMINAL):
        _levels(shares, bench, hz)
        _harmonics(shares, bench, hz)
        _dips(shares, bench, hz)
    return shares


def _levels(shares: Shares, bench: Bench, hz: float) -> None:
    for level, negative, zero in ((0.1, 0.005, 0.05), (1.5, 0.05, 0.005)):
        sequences = np.array([zero * np.exp(1j), 1, negative * np.exp(2j)])
        phasors = level * sequences @ np.exp(-2j * np.pi * np.outer(range(3), range(3)) / 3)

        def wave(t: np.ndarray, _: np.ndarray, phasors: np.ndarray = phasors) -> np.ndarray:
            return np.asarray(abs(phasors) * tone(hz * t + np.angle(phasors) / (2 * np.pi)))

        found = measure(QualityMeter(1, 1), bench.sample(wave, _START, 2.1))
        for phase, phasor in zip("ABC", phasors, strict=True):
            note(shares, "RMS, 10% to 150%", "", found[f"V{phase} rms"] - abs(phasor), 0.001)
        note(shares, "Frequency", "", found["FREQ"] - hz, 0.01)
        note(shares, "Unbalance", "", found["V unbalance"] - 100 * negative, 0.15)
        note(shares, "Unbalance", "", found["V zero sequence"] - 100 * zero, 0.15)


def _harmonics(shares: Shares, bench: Bench, hz: float) -> None:
    """Every other order at once, so that each empty one lies between two that are not."""
    orders = np.arange(2, min(50, int(bench.rate / hz / 2 - 0.5)) + 1)
    for parity in (0, 1):
        sizes = np.where(orders % 2 == parity, np.maximum(0.2 / orders, 0.01), 0)

        def wave(t: np.ndarray, turns: np.ndarray, sizes: np.ndarray = sizes) -> np.ndarray:
            pairs = zip(orders, sizes, strict=True)
            return tone(hz * t + turns) + sum(
                size * tone(order * (hz * t + turns) + order**2 / 7)
                for order, size in pairs
                if size
            )

        found = measure(QualityMeter(1, 1), bench.sample(wave, _START, 1.1))
        for order, size in zip(orders, sizes, strict=True):
            note(shares, "Harmonics", "", found[f"VB h{order}"] - size, max(0.05 * size, 0.0005))
        thd = 100 * np.linalg.norm(sizes)
        note(shares, "THD", "", found["VB thd"] - thd, 0.05 * thd)
        note(shares, "Frequency", "", found["FREQ"] - hz, 0.01)


def _dips(shares: Shares, bench: Bench, hz: float) -> None:
    for residual, reading in ((0.1, "min"), (0.7, "min"), (1.3, "max")):

        def wave(t: np.ndarray, turns: np.ndarray, residual: float = residual) -> np.ndarray:
            return np.where(abs(t - 0.4567) < 1.25 / hz, residual, 1) * tone(hz * t + turns)

        found = measure(QualityMeter(1, 1), bench.sample(wave, _START, 1.1))
        for phase in "ABC":
            error = found[f"V{phase} {reading}"] - residual
            note(shares, "Dips and swells of 2.5 cycles", "", error, 0.002)


def pinst_tests(rate: float) -> Shares:
    shares: Shares = {}
    for hz, changes in _PINST_1.items():
        for (lamp, line), change in zip(_SUPPLIES, changes, strict=False):
            if change:
                t = np.arange(round(20 * rate))[:, None] / rate
                voltage = (1 + change / 200 * np.sin(2 * np.pi * hz * t)) * tone(line * t)
                sensation = Flickermeter(rate, line, lamp, 1).push(voltage, np.ones(1))
                peak = sensation[len(sensation) // 2 :].max()
                note(shares, "Flicker: Pinst of sines", "", peak - 1, 0.08)
    return shares


def pst_tests(rate: float, changes_a_minute: tuple[int, ...] = tuple(_PST_1)) -> Shares:
    shares: Shares = {}
    for often in changes_a_minute:
        for (lamp, line), change in zip(_SUPPLIES, _PST_1[often], strict=True):
            if change:
                voltage = rectangular(Bench(line, rate, 1), often, change).samples
                sensation = Flickermeter(rate, line, lamp, 1).push(voltage, np.ones(1))
                found = severity(sensation[len(sensation) // 6 :, 0])
                note(shares, "Flicker: Pst of rectangles", "", found - 1, 0.05)
    return shares


def rectangular(bench: Bench, changes_a_minute: float, percent: float) -> Block:
    """Two minutes to settle, and then ten whose first change comes after 2.5 s."""

    def wave(t: np.ndarray, _: np.ndarray) -> np.ndarray:
        side = 1 - 2 * (np.floor((t - 2.5 + 1e-9) * changes_a_minute / 60) % 2)
        return np.asarray((1 + percent / 200 * side) * tone(bench.line * t - 0.25))

    return bench.sample(wave, -120, 600)
