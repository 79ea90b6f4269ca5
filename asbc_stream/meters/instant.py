"""The readings at one instant of a block, as a fault recorder's cursor shows them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.meters.circuits import Circuits, CircuitSettings, find_circuits
from asbc_stream.meters.demodulator import CLASS_P, RANGE, Demodulator
from asbc_stream.meters.runs import LEAST_CYCLE_SAMPLES
from asbc_stream.meters.window import EDGE, cycle_length, distortion, read_window
from asbc_stream.timebase import NS_PER_SECOND, exact_rate

_FREQUENCY_CYCLES = 6  # a fault's phase jump would pass for a change of frequency over fewer


class Instant(NamedTuple):
    """Arrays have a column for each of the block's channels. What cannot be read is NaN.

    time_ns    the middle of the cycles read, which near an end of the block is not the time asked
    phasors    RMS, against a nominal cosine that peaks on the UTC second
    harmonics  (50, channels): the RMS of orders 1 to 50
    thd        in percent
    sequences  zero, positive and negative, of each three-phase set by name: "V", "I", "V bus 2"
    power      P, Q and S in W, var and VA, of each circuit by its suffix: "", " feeder 2"
    """

    time_ns: int
    frequency_hz: float
    rms: np.ndarray
    phasors: np.ndarray
    harmonics: np.ndarray
    thd: np.ndarray
    sequences: dict[str, np.ndarray]
    power: dict[str, np.ndarray]
    circuits: Circuits


def readings_at(
    block: Block, time_ns: int, cycles: int = 1, circuits: tuple[CircuitSettings, ...] = ()
) -> Instant | None:
    """Over `cycles` centred on that time. None if the block is no waveform, or is shorter.

    Frequency needs about four cycles of samples; with fewer it is NaN, and nominal is assumed.
    """
    line = block.line_frequency
    if not line or block.samples.dtype.kind == "c" or block.rate < LEAST_CYCLE_SAMPLES * line:
        return None
    nominal, found = block.rate / line, find_circuits(block.channels, circuits)
    demodulator = _demodulator(nominal)
    place = min(max((time_ns - block.start_ns) * block.rate / NS_PER_SECOND, 0), len(block))
    half = max(cycles, _FREQUENCY_CYCLES) * nominal / 2
    reach = math.ceil(2 * half / (1 - RANGE)) + demodulator.reach + EDGE
    first = max(0, int(place) - reach)
    samples = block.samples[first : int(place) + reach].astype(float)
    samples[np.isinf(samples)] = np.nan
    samples[:, [channel.kind != "analog" for channel in block.channels]] = np.nan
    place -= first
    with np.errstate(all="ignore"):
        measured = cycle_length(demodulator, found, samples, (place - half, place + half), nominal)
        cycle = nominal if math.isnan(measured) else measured
        start = min(max(place - cycles * cycle / 2, EDGE - 1), len(samples) - EDGE - cycles * cycle)
        if start < EDGE - 1:
            return None
        window = read_window(samples, start, cycle, cycles, found)
        thd = distortion(window.harmonics)
    middle = first + start + cycles * cycle / 2
    middle_ns = block.start_ns + round(middle * NS_PER_SECOND / block.rate)
    turns = float(exact_rate(line) * middle_ns / NS_PER_SECOND % 1)
    phasors = window.phasors * np.exp(2j * np.pi * (cycles / 2 - turns))
    return Instant(
        *(middle_ns, block.rate / measured, window.rms, phasors, window.harmonics, thd),
        {each.quantity + each.suffix: each.sequences(phasors) for each in found.three_phase},
        {pair.currents.suffix: row for pair, row in zip(found.pairs, window.power, strict=True)},
        found,
    )


@lru_cache(maxsize=32)
def _demodulator(cycle: float) -> Demodulator:
    return Demodulator(CLASS_P, cycle)
