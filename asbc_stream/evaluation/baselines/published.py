"""ASBC as Wang, Liu and Tong published it: fixed subbands at multiples of the nominal frequency.

    y_k[n] = (x[n] e^{−jkω₀n}) ⊛ h[n]            analysis, then one sample in S = ⌈F_s / W⌉
    y_e[n] = x[n] − √2 Re Σ y_k[n] e^{jkω₀n}      the interharmonic band, coded by FFT-(k,L)
    x̂[n]   = √2 Re Σ ŷ_k[n] e^{jkω₀n} + ŷ_e[n]    ŷ_k by the matched filter h[−n]

The paper leaves the filter open. Here it is a Kaiser-windowed low-pass with the gain of √2 that
these equations need. Baseband data is one subband with ω₀ = 0 and no √2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from asbc_stream.codec.tolerance import cycle_rms
from asbc_stream.evaluation.baselines import Payload
from asbc_stream.evaluation.baselines.bitstream import BitReader, BitWriter
from asbc_stream.evaluation.baselines.fourier import Fourier
from asbc_stream.evaluation.baselines.overlap_save import OverlapSave
from asbc_stream.evaluation.measures import rms

HARMONICS = 50
REACH = 8  # subband samples on each side of the filter's centre: flat over 2/3 of the subband
KAISER_BETA = 9.0  # a stopband 90 dB down, near the floor of 16-bit PCM
DETECTOR_SECONDS = 1.0
INTERHARMONIC_SECONDS = 0.25  # events are short, and a block is sent whole


@dataclass(frozen=True)
class Filterbank:
    """Subbands `bandwidth` Hz wide, at up to `harmonics` multiples of the line frequency."""

    rate: float
    line_frequency: float
    bandwidth: float
    harmonics: int = HARMONICS

    @property
    def orders(self) -> range:
        if not self.line_frequency:
            return range(1)
        below_nyquist = int((self.rate - self.bandwidth) / 2 / self.line_frequency)
        return range(1, max(1, min(self.harmonics, below_nyquist)) + 1)

    @property
    def downsampling(self) -> int:
        return max(2, math.ceil(self.rate / self.bandwidth - 1e-9))

    @property
    def delay(self) -> int:
        """Of analysis and interpolation together, in samples."""
        return 2 * REACH * self.downsampling

    @cached_property
    def taps(self) -> np.ndarray:
        """h[n] with unit gain. It is symmetric, and so its own matched filter."""
        n = np.arange(self.delay + 1) - self.delay / 2
        taps = np.sinc(n / self.downsampling) * np.kaiser(len(n), KAISER_BETA)
        return np.asarray(taps / taps.sum())

    def analyse(self, x: np.ndarray, order: int) -> np.ndarray:
        """y_k[mS] for every m that the record spans, with the filter's delay taken out."""
        step, reach = self.downsampling, self.delay // 2
        count = self.count(len(x))
        mixed = self._carried_on(x, reach, reach + count * step - len(x))
        if order:
            mixed = mixed * np.multiply(*self._carrier(-order, -REACH, count + 2 * REACH)).ravel()
        y = self._filter.push(mixed)[self.delay :: step].copy()
        return y if order or np.iscomplexobj(x) else y.real

    def synthesise(self, y: np.ndarray, order: int, length: int) -> np.ndarray:
        """One subband's share of x̂. The polyphase form skips the upsampler's zeros."""
        step = self.downsampling
        phases = np.append(self.taps, np.zeros(step - 1)).reshape(-1, step)[::-1] * step
        carried_on = np.pad(y, REACH, "reflect", reflect_type="odd")
        by_row, in_row = self._carrier(order, 0, len(y))
        windows, phases = sliding_window_view(carried_on, len(phases)) * by_row, phases * in_row
        if not order and np.iscomplexobj(y):
            return (windows @ phases).ravel()[:length]
        # Only the real part is wanted, which is a quarter of the work.
        left = self._gain * np.hstack([windows.real, -windows.imag])
        return (left @ np.vstack([phases.real, phases.imag])).ravel()[:length]

    def count(self, length: int) -> int:
        """Subband samples in a record, the last at or past its end."""
        return -(-(length - 1) // self.downsampling) + 1

    @property
    def _gain(self) -> float:
        return math.sqrt(2) if self.line_frequency else 1.0

    @cached_property
    def _filter(self) -> OverlapSave:
        """One serves every subband, as the outputs that remember the last one are dropped."""
        return OverlapSave(self._gain * self.taps)

    def _carrier(self, order: int, first: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """e^{jkω₀n} in rows of S samples, as a column and a row whose product it is."""
        turn, step = 2j * np.pi * order * self.line_frequency / self.rate, self.downsampling
        starts = step * np.arange(first, first + rows)
        return np.exp(turn * starts)[:, None], np.exp(turn * np.arange(step))

    def _carried_on(self, x: np.ndarray, before: int, after: int) -> np.ndarray:
        """With its first and last cycles repeated, to spare the filter a step at each end."""
        if not self.line_frequency:
            return np.pad(x, (before, after), "reflect", reflect_type="odd")
        cycle = round(self.rate / self.line_frequency)
        first, last = _period(x, cycle), _period(x[::-1], cycle)
        head, tail = x[np.arange(-before, 0) % first], x[np.arange(after) % last - last]
        return np.concatenate([head, x, tail])


class Subbands:
    """One record's analysis, which is the slow step, kept for coding it at several settings."""

    def __init__(self, bank: Filterbank, x: np.ndarray) -> None:
        self._bank, self._x = bank, x
        self.level = rms(x)
        self.harmonic = {order: bank.analyse(x, order) for order in bank.orders}
        fundamental, *others = self.harmonic
        self.ranked = [fundamental, *sorted(others, key=lambda order: -rms(self.harmonic[order]))]

    @cached_property
    def interharmonic(self) -> np.ndarray:
        shares = (self._bank.synthesise(y, k, len(self._x)) for k, y in self.harmonic.items())
        return self._x - sum(shares)


@dataclass(frozen=True)
class Published:
    """Sends the fundamental and the strongest other subbands, `top` in all, while they are active.

    bits                 of PCM, for each part of a complex value
    threshold_db         a block is active above this, relative to the record's RMS
    interharmonic_hz     coefficients a second for the interharmonic band; 0 leaves it out
    interharmonic_db     that band's own threshold
    """

    bank: Filterbank
    top: int = 1
    bits: int = 16
    threshold_db: float = -80.0
    interharmonic_hz: float = 0.0
    interharmonic_db: float = -40.0
    phasor: bool = False

    def encode(self, x: np.ndarray) -> Payload:
        return self.multiplex(Subbands(self.bank, x))

    def multiplex(self, subbands: Subbands) -> Payload:
        writer, values = BitWriter(), 0
        fundamental, chosen = subbands.ranked[0], sorted(subbands.ranked[: self.top])
        writer.integers(np.array([order in chosen for order in self.bank.orders]), 1)
        for order in chosen:
            y = subbands.harmonic[order]
            if order != fundamental:
                y = _gate(writer, y, self._block, subbands.level * 10 ** (self.threshold_db / 20))
            writer.pcm(y, self.bits)
            values += len(y)
        if self.interharmonic_hz:
            threshold = subbands.level * 10 ** (self.interharmonic_db / 20)
            active = _gate(writer, subbands.interharmonic, self._fourier.block, threshold)
            values += self._fourier.write(writer, active) if len(active) else 0
        return Payload(writer.to_bytes(), values)

    def decode(self, data: bytes, length: int) -> np.ndarray:
        reader, orders, count = BitReader(data), self.bank.orders, self.bank.count(length)
        x = np.zeros(length, complex if self.phasor else float)
        for order in np.compress(reader.integers(len(orders), 1), orders):
            active = np.ones(count, bool)
            if order != orders[0]:
                active = _mask(reader, count, self._block)
            pairs = self.phasor or order > 0
            y = np.zeros(count, complex if pairs else float)
            y[active] = reader.pcm(int(active.sum()), self.bits, pairs)
            if active.any():
                x += _synthesised(self.bank, y.tobytes(), y.dtype, int(order), length)
        if self.interharmonic_hz and (active := _mask(reader, length, self._fourier.block)).any():
            x[active] += self._fourier.read(reader, int(active.sum()))
        return x

    @property
    def _block(self) -> int:
        return max(1, round(DETECTOR_SECONDS * self.bank.bandwidth))

    @property
    def _fourier(self) -> Fourier:
        block = max(1, round(INTERHARMONIC_SECONDS * self.bank.rate))
        k = max(1, round(INTERHARMONIC_SECONDS * self.interharmonic_hz))
        return Fourier(k, block, self.bits, self.phasor)


@lru_cache(maxsize=HARMONICS)
def _synthesised(
    bank: Filterbank, y: bytes, dtype: np.dtype, order: int, length: int
) -> np.ndarray:
    """A sweep decodes the same subband beside more and more of the others."""
    return bank.synthesise(np.frombuffer(y, dtype), order, length)


def predicted_ratio(
    activity: Sequence[float],
    downsampling: int,
    subband_bits: int,
    raw_bits: int,
    interharmonic_activity: float = 0.0,
    interharmonic_bits: float = 0.0,
) -> float:
    """The paper's η = (Σ p_k R_k / (R_Q S_k) + p_e R_e / R_Q)⁻¹.

    R_k is for a whole complex sample of a subband, and R_e for each sample of the input.
    """
    harmonic = sum(activity) * subband_bits / downsampling
    return raw_bits / (harmonic + interharmonic_activity * interharmonic_bits)


def _period(x: np.ndarray, cycle: int) -> int:
    """The lag, of up to a few cycles, at which the first cycle most nearly comes again."""
    later = x[cycle // 2 + 1 : 8 * cycle]
    if len(later) < cycle:
        return len(x)
    energy = np.correlate(later**2, np.ones(cycle), "valid")
    return cycle // 2 + 1 + int((energy - 2 * np.correlate(later, x[:cycle], "valid")).argmin())


def _gate(writer: BitWriter, y: np.ndarray, block: int, threshold: float) -> np.ndarray:
    """The energy detector: writes a flag for each block, and returns the active blocks' samples."""
    flags = cycle_rms(y, block) > threshold
    writer.integers(flags, 1)
    return y[np.repeat(flags, block)[: len(y)]]


def _mask(reader: BitReader, length: int, block: int) -> np.ndarray:
    return np.repeat(reader.integers(-(-length // block), 1) > 0, block)[:length]
