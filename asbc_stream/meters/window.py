"""Readings over a whole number of the grid's own cycles, which is seldom a whole one of samples.

The window is a rectangle whose edges are rounded over a few samples. That keeps its zeros on the
harmonics wherever it falls between samples, so nothing is resampled and no harmonic droops.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asbc_stream.meters.circuits import Circuits
from asbc_stream.meters.demodulator import RANGE, UNTHREADED, Demodulator

HARMONICS = 50
EDGE = 4  # samples to each side of an edge
_STRIP = 64


class Window(NamedTuple):
    """rms        of each channel
    phasors    each channel's fundamental, against a cosine that peaks at the window's start
    harmonics  (50, channels): the RMS of orders 1 to 50; NaN past half the sample rate
    power      (circuits, 3): active; the fundamental's reactive; the sum of the phases' apparent
    """

    rms: np.ndarray
    phasors: np.ndarray
    harmonics: np.ndarray
    power: np.ndarray


def cycle_length(
    demodulator: Demodulator,
    circuits: Circuits,
    samples: np.ndarray,
    span: tuple[float, float],
    nominal: float,
) -> float:
    """The samples in a cycle, on average over `span` or as near it as `samples` allow; or NaN."""
    least, most = demodulator.reach, len(samples) - 1 - demodulator.reach
    length = min(span[1] - span[0], most - least)
    if length < nominal / 4:
        return math.nan
    start = min(max(span[0], least), most - length)
    hops = max(1, round(length / nominal))
    centres = np.rint(start + length / hops * np.arange(hops + 1)).astype(int)
    phasors = demodulator.phasors(samples, centres)[:1]
    for reference in circuits.references:
        [live] = demodulator.live_phases(reference, samples, centres, phasors)
        turned = (live[1:] * live[:-1].conj()).sum(axis=1)
        if turned.all():
            expected = np.diff(centres) / nominal
            extra = np.angle(turned * np.exp(-2j * np.pi * expected)).sum() / (2 * np.pi)
            if abs(offset := extra / expected.sum()) <= RANGE:
                return float(nominal / (1 + offset))
    return math.nan


def read_window(
    samples: np.ndarray, start: float, cycle: float, cycles: int, circuits: Circuits
) -> Window:
    """From the row `start`. There must be EDGE - 1 samples before it, and after its end."""
    length = cycles * cycle
    first, last = math.floor(start) - EDGE + 1, math.ceil(start + length) + EDGE - 1
    waves = np.ascontiguousarray(samples[first : last + 1].T)
    after = np.arange(first, last + 1) - start
    weights = np.full(len(after), 1 / length)
    ends = np.concatenate([after[: 2 * EDGE], length - after[-2 * EDGE :]])
    short = (1 - _rise(ends)) / length
    weights[: 2 * EDGE] -= short[: 2 * EDGE]
    weights[-2 * EDGE :] -= short[2 * EDGE :]
    weighted = waves * weights
    rms = np.sqrt(np.einsum("cn,cn->c", weighted, waves))

    # Nearer to half the rate than this, a harmonic cannot be told from its own alias.
    orders = min(HARMONICS, max(1, math.floor(cycle / 2 - 0.45)))
    # IEC 61000-4-7's subgroup takes in the line to each side, if that is no other harmonic's.
    sides = np.array([0, -1, 1] if cycles >= 3 else [0])
    wanted = (cycles * np.arange(1, orders + 1)[:, None] + sides).ravel()
    lines = math.sqrt(2) * _spectrum(weighted, length, wanted)
    phasors = lines[:, 0] * np.exp(-2j * np.pi * after[0] / cycle)
    grouped = (lines.real**2 + lines.imag**2).reshape(len(waves), orders, -1).sum(axis=2)
    harmonics = np.full((HARMONICS, len(waves)), np.nan)
    harmonics[:orders] = np.sqrt(grouped.T)
    power = [_power(pair, waves, weighted, phasors) for pair in _wattmeters(circuits)]
    return Window(rms, phasors, harmonics, np.array(power).reshape(-1, 3))


def distortion(harmonics: np.ndarray) -> np.ndarray:
    """THD in percent, of the orders that the sample rate shows."""
    rest = np.where(np.isnan(harmonics[1]), np.nan, np.nansum(harmonics[1:] ** 2, axis=0))
    return np.asarray(100 * np.sqrt(rest) / np.where(harmonics[0] > 0, harmonics[0], np.nan))


def cycle_extremes(
    samples: np.ndarray, start: float, cycle: float, cycles: int, phasors: np.ndarray
) -> np.ndarray:
    """The least and greatest RMS, shaped (2, channels), of the cycles centred in the window.

    There is one every half cycle, between each channel's own zero crossings.
    """
    first = max(0, math.floor(start - cycle))
    part = samples[first : math.ceil(start + (cycles + 1) * cycle)]
    energy = np.zeros((len(part) + 1, part.shape[1]))
    np.cumsum(part * part, axis=0, out=energy[1:])
    if holed := np.isnan(energy[-1]).any():  # a missing sample must spoil only its own cycles
        holes = np.cumsum(np.isnan(part), axis=0)
        np.nancumsum(part * part, axis=0, out=energy[1:])
    # In half cycles. Windows overlap by a tenth of one, so that no crossing falls between two.
    crossing = (0.6 - np.angle(np.where(np.isnan(phasors), 0, phasors)) / np.pi) % 1 - 0.1
    halves = crossing + np.arange(-1, 2 * cycles + 2)[:, None]
    edges = start - first + 0.5 + halves * cycle / 2  # a sample's energy lies half to each side
    rows = np.clip(edges.astype(int), 0, len(part) - 1)
    columns = np.arange(part.shape[1])
    reached = energy[rows, columns] + (edges - rows) * part[rows, columns] ** 2
    reached[(edges < 0) | (edges > len(part)) | (halves > 2 * cycles + 1.1)] = np.nan
    values = np.sqrt(np.maximum(reached[2:] - reached[:-2], 0) / cycle)
    if holed:
        values[holes[rows[2:], columns] > holes[rows[:-2], columns]] = np.nan
    return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])


def _rise(samples: np.ndarray) -> np.ndarray:
    """From 0 to 1 across an edge: the integral of a Blackman window."""
    angle = np.pi * np.clip(samples / EDGE, -1, 1)
    return np.asarray(
        0.5 + (angle + (0.5 * np.sin(angle) + 0.04 * np.sin(2 * angle)) / 0.42) / math.tau
    )


def _spectrum(waves: np.ndarray, length: float, lines: np.ndarray) -> np.ndarray:
    """Σ x[n] exp(−j2πkn/length) for each k in `lines`: within strips of samples, then across them.

    Single precision is twice as quick, and leaks about a millionth of the fundamental.
    """
    channels, count = waves.shape
    at_once = max(1, UNTHREADED // (2 * len(lines) * _STRIP))
    strips = -(-count // (_STRIP * at_once)) * at_once
    padded = np.zeros((channels, strips * _STRIP), np.float32)
    padded[:, :count] = waves
    rows = np.concatenate([np.arange(_STRIP), _STRIP * np.arange(strips)])
    turns = np.multiply.outer(rows, lines / -length)
    angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(math.tau)
    turned = np.empty(angles.shape, np.complex64)
    turned.real, turned.imag = np.cos(angles), np.sin(angles)
    within = padded.reshape(-1, at_once, _STRIP) @ turned[:_STRIP].view(np.float32)
    across = within.view(np.complex64).reshape(channels, strips, -1) * turned[_STRIP:]
    return np.asarray(across.sum(axis=1), complex)


class _Wattmeter(NamedTuple):
    """Each phase's volts and amperes, as rows that weigh the channels in `columns`."""

    columns: list[int]
    volts: np.ndarray
    amps: np.ndarray


@lru_cache(maxsize=64)
def _wattmeters(circuits: Circuits) -> list[_Wattmeter]:
    """Voltages between lines are taken to a star point, and three wires' currents add up to 0."""
    to_si = np.diag([role.to_si for role in circuits.roles])
    found = []
    for pair in circuits.pairs:
        columns = sorted({*pair.voltages.present, *pair.currents.present})
        volts, amps = (each.phases(to_si[columns]).T for each in pair)
        if pair.voltages.delta:
            volts = (volts - np.roll(volts, 1, axis=0)) / 3
            amps = np.where(np.isnan(amps), -np.nansum(amps, axis=0), amps)
        measured = ~np.isnan(volts + amps).any(axis=1)
        found.append(_Wattmeter(columns, volts[measured], amps[measured]))
    return found


def _power(
    meter: _Wattmeter, waves: np.ndarray, weighted: np.ndarray, phasors: np.ndarray
) -> np.ndarray:
    columns, volts, amps = meter
    products = np.einsum("an,bn->ab", weighted[columns], waves[columns])
    fundamentals = phasors[columns]
    active = ((volts @ products) * amps).sum()
    reactive = ((volts @ fundamentals) * (amps @ fundamentals).conj()).imag.sum()
    squares = [((each @ products) * each).sum(axis=1) for each in (volts, amps)]
    return np.array([active, reactive, np.sqrt(np.abs(squares[0] * squares[1])).sum()])
