"""The readings at one instant of a stream that reports phasors or values, and no waveform."""

import math

import numpy as np

from asbc_stream.block import Block
from asbc_stream.meters.circuits import Circuit, find_circuits
from asbc_stream.meters.instant import Instant
from asbc_stream.meters.window import HARMONICS
from asbc_stream.timebase import duration_ns


def reported_at(block: Block, row: int) -> Instant:
    """As `readings_at` gives them. Power is the fundamental's, and there are no harmonics."""
    values, found = block.samples[row], find_circuits(block.channels)
    kinds = np.array([channel.kind for channel in block.channels])
    phasors = np.where(kinds == "phasor", values, np.nan).astype(complex)
    frequencies = values[kinds == "frequency"].real
    in_si = phasors * [role.to_si for role in found.roles]
    power = {pair.currents.suffix: _power(pair, in_si) for pair in found.pairs}
    positive = {
        role.quantity: phasor
        for role, phasor in zip(found.roles[::-1], in_si[::-1], strict=True)
        if role.phase == "+"
    }
    if not power and {"V", "I"} <= positive.keys():
        power[""] = _totals(np.full(3, positive["V"] * positive["I"].conj()))
    sequences = {each.quantity + each.suffix: each.sequences(phasors) for each in found.three_phase}
    return Instant(
        block.start_ns + duration_ns(row, block.rate),
        float(frequencies[0]) if len(frequencies) else math.nan,
        np.abs(phasors),
        phasors,
        np.full((HARMONICS, len(values)), np.nan),
        np.full(len(values), np.nan),
        _known(sequences),
        _known(power),
        found,
    )


def _known(readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: values for name, values in readings.items() if np.isfinite(values).all()}


def _power(pair: Circuit, phasors: np.ndarray) -> np.ndarray:
    """Voltages between lines are taken to a star point, and three wires' currents add up to 0."""
    volts, amps = (each.phases(phasors) for each in pair)
    if pair.voltages.delta:
        volts = (volts - np.roll(volts, 1)) / 3
        amps = np.where(np.isnan(amps), -amps[~np.isnan(amps)].sum(), amps)
    products = volts * amps.conj()
    measured = products[~np.isnan(products)]
    return _totals(measured) if len(measured) else np.full(3, np.nan)


def _totals(products: np.ndarray) -> np.ndarray:
    return np.array([products.real.sum(), products.imag.sum(), np.abs(products).sum()])
