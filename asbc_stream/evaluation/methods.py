"""Each method's sweep: one channel coded at many settings, from which its best curve is drawn.

A baseline is tried at several block lengths, bandwidths and PCM widths, and is judged by the best
of them at each ratio. FFT and compressive sampling keep to the latency. The DWT, EC-SDT, SZ3 and
FLAC see the whole record, and the published ASBC's filters take as long as they need.
"""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import numpy as np

from asbc_stream.block import Block
from asbc_stream.coding import Coding
from asbc_stream.evaluation.baselines import Baseline, Payload
from asbc_stream.evaluation.baselines.compressive import Compressive
from asbc_stream.evaluation.baselines.fourier import Fourier
from asbc_stream.evaluation.baselines.peers import FLAC_LIMIT, Flac, Sz3
from asbc_stream.evaluation.baselines.published import Filterbank, Published, Subbands
from asbc_stream.evaluation.baselines.swinging_door import SwingingDoor
from asbc_stream.evaluation.baselines.wavelet import Wavelet, best_wavelets
from asbc_stream.evaluation.measures import rms, widened
from asbc_stream.evaluation.round_trip import RoundTrip, round_trip

OURS, ASBC, ASBC_3_HZ = "asbc-stream", "published ASBC", "published ASBC, 3 Hz"
FFT, DWT, CS, SDT, SZ3, FLAC = "FFT", "DWT", "CS", "EC-SDT", "SZ3", "FLAC"

PCM_BITS = (7, 11, 16)
TOPS = (1, 2, 4, 7, 11, 20, 32, 50)
BANDWIDTHS_HZ = (3.0, 12.0)  # the paper's, and one that holds harmonics a little off nominal
INTERHARMONIC_HZ = (60.0, 120.0)  # the paper's range
MIN_SUBBAND_SAMPLES = 16  # a shorter record is all run-in
MAX_PURSUIT_BLOCK = 1440
OCTAVES = 20  # of tolerance: from the signal's own size to a millionth of it


@dataclass(frozen=True)
class Sweep:
    """One channel with its line frequency set, and the ratios that its curves should span.

    `raw_bits` is the size of one sample, against which ratios are taken. This codec is tried
    at the `bounds` given, or else at each half of the one before.
    """

    record: Block
    ratios: tuple[float, ...]
    raw_bits: int
    bound: Literal["rmse", "max_error", "tve"]
    latency: float = 1.0
    bounds: tuple[float, ...] = ()
    _coded: dict[float, RoundTrip] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def x(self) -> np.ndarray:
        return widened(self.record.samples[:, 0])

    @property
    def phasor(self) -> bool:
        return self.x.dtype.kind == "c"

    @property
    def shares(self) -> list[float]:
        """Of the samples, how many values to keep. Their bits vary, so go past the ratios."""
        low, high = min(self.ratios), max(self.ratios)
        return [1 / ratio for ratio in (max(1, low / 2), *self.ratios, 2 * high, 4 * high)]

    @property
    def block(self) -> int:
        return min(len(self.x), max(2, int(self.latency * self.record.rate)))

    def coding(self, value: float) -> Coding:
        named: dict[str, Any] = {self.bound: value}
        return Coding(latency=self.latency, **named)

    def coded(self, value: float) -> RoundTrip:
        if value not in self._coded:
            self._coded[value] = round_trip(self.record, self.coding(value))
        return self._coded[value]

    def ratio(self, bits: int) -> float:
        return self.raw_bits * len(self.x) / bits


class Trial(NamedTuple):
    """A reconstruction, and what it cost.

    Trials of one `family` differ only in how much they keep, so a curve may join them.
    """

    samples: np.ndarray
    bits: int
    values: float
    family: Hashable = None


def ours(sweep: Sweep) -> Iterator[Trial]:
    def as_trial(coded: RoundTrip) -> Trial:
        return Trial(coded.samples[:, 0], coded.bits, len(sweep.x))

    def trial(tolerance: float) -> Trial:
        if sweep.bound == "tve":
            tolerance = min(tolerance / rms(sweep.x), 0.5)
        return as_trial(round_trip(sweep.record, sweep.coding(tolerance)))

    if sweep.bounds:
        return map(as_trial, map(sweep.coded, sweep.bounds))
    return _tightening(sweep, trial)


def published(sweep: Sweep) -> Iterator[Trial]:
    """One subband of any width, and for waveforms the harmonic subbands too."""
    rate, line = sweep.record.rate, sweep.record.line_frequency or 0.0
    for share in sweep.shares:
        # Any wider, and the fundamental's subband would take in its own mirror image.
        if not line or share * rate <= 2 * line:
            yield from _subbands(sweep, Filterbank(rate, line, share * rate, harmonics=1))
    for bandwidth in BANDWIDTHS_HZ:
        if bandwidth < line:
            yield from _subbands(sweep, Filterbank(rate, line, bandwidth))


def published_3_hz(sweep: Sweep) -> Iterator[Trial]:
    """As the paper sets it for real voltage."""
    return _subbands(sweep, Filterbank(sweep.record.rate, sweep.record.line_frequency or 0.0, 3.0))


def fourier(sweep: Sweep) -> Iterator[Trial]:
    for block in {sweep.block, max(2, sweep.block // 5)}:
        counts = {max(1, int(share * block + 1e-6)) for share in sweep.shares}
        for k, bits in itertools.product(counts, PCM_BITS):
            yield _run(Fourier(k, block, bits, sweep.phasor), sweep.x, (block, bits))


def wavelet(sweep: Sweep) -> Iterator[Trial]:
    keeps = [max(1, int(share * len(sweep.x))) for share in sweep.shares]
    for keep, (name, level) in zip(keeps, best_wavelets(sweep.x, keeps), strict=True):
        for bits in PCM_BITS:
            yield _run(Wavelet(keep, name, level, bits, sweep.phasor), sweep.x, bits)


def compressive(sweep: Sweep) -> Iterator[Trial]:
    block = min(sweep.block, MAX_PURSUIT_BLOCK)
    for keep in {max(1, int(block / ratio + 1e-6)) for ratio in sweep.ratios}:
        for bits in PCM_BITS[1:]:
            yield _run(Compressive(keep, block, "dft", bits, sweep.phasor), sweep.x, ("dft", bits))
            yield _run(Compressive(keep, block, "dct", bits, sweep.phasor), sweep.x, ("dct", bits))


def swinging_door(sweep: Sweep) -> Iterator[Trial]:
    for bits in PCM_BITS[1:]:
        yield from _tolerances(sweep, partial(SwingingDoor, bits=bits, phasor=sweep.phasor), bits)


def sz3(sweep: Sweep) -> Iterator[Trial]:
    return _tolerances(sweep, lambda tolerance: Sz3(tolerance, sweep.phasor))


def flac(sweep: Sweep) -> Iterator[Trial]:
    """FLAC is lossless, so its curve comes from rounding the samples first."""
    finest = 2 * float(np.abs(sweep.x).max()) / FLAC_LIMIT
    return _tolerances(sweep, lambda tolerance: Flac(max(tolerance, finest)))


METHODS: dict[str, Callable[[Sweep], Iterator[Trial]]] = {
    OURS: ours,
    ASBC: published,
    ASBC_3_HZ: published_3_hz,
    FFT: fourier,
    DWT: wavelet,
    CS: compressive,
    SDT: swinging_door,
    SZ3: sz3,
    FLAC: flac,
}
FOR_WAVEFORMS = (OURS, ASBC, FFT, DWT, SZ3, FLAC)
FOR_BASEBAND = (OURS, ASBC, FFT, DWT, CS, SDT, SZ3)


def _subbands(sweep: Sweep, bank: Filterbank) -> Iterator[Trial]:
    length = len(sweep.x)
    if bank.count(length) < MIN_SUBBAND_SAMPLES:
        return
    subbands = Subbands(bank, sweep.x)
    tops = sorted({min(top, len(bank.orders)) for top in TOPS})
    codecs = [Published(bank, top, bits, phasor=sweep.phasor) for bits in PCM_BITS for top in tops]
    if len(tops) > 1:
        codecs += [
            Published(bank, top, PCM_BITS[1], interharmonic_hz=hz, interharmonic_db=db)
            for top in tops[::2]
            for hz, db in zip(INTERHARMONIC_HZ, (-40, -50), strict=True)
        ]
    for codec in codecs:
        family = (bank.bandwidth if len(tops) > 1 else None, codec.bits, codec.interharmonic_hz)
        yield _decoded(codec, codec.multiplex(subbands), length, family)


def _tolerances(
    sweep: Sweep, codec: Callable[[float], Baseline], family: Hashable = None
) -> Iterator[Trial]:
    return _tightening(sweep, lambda tolerance: _run(codec(tolerance), sweep.x, family))


def _tightening(sweep: Sweep, trial: Callable[[float], Trial]) -> Iterator[Trial]:
    """Halves a tolerance until the ratio, by bits and by values, is below the sweep's lowest."""
    size = rms(sweep.x if sweep.phasor else sweep.x - sweep.x.mean()) or 1.0
    counts = sweep.record.samples.dtype.kind in "iu"
    step = abs(sweep.record.channels[0].scale or counts)
    for octave in range(OCTAVES):
        if octave and size / 2**octave < step / 4:  # finer than the recorder is as good as lossless
            return
        yield (last := trial(size / 2**octave))
        if max(sweep.ratio(last.bits), len(sweep.x) / last.values) < min(sweep.ratios):
            return


def _run(codec: Baseline, x: np.ndarray, family: Hashable) -> Trial:
    return _decoded(codec, codec.encode(x), len(x), family)


def _decoded(codec: Baseline, payload: Payload, length: int, family: Hashable) -> Trial:
    return Trial(codec.decode(payload.data, length), 8 * len(payload.data), payload.values, family)
