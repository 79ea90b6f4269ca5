"""DWT: the largest coefficients of a multiresolution wavelet transform of the whole record."""

from dataclasses import dataclass

import numpy as np

from asbc_stream.evaluation.baselines import Payload
from asbc_stream.evaluation.baselines.bitstream import BitReader, BitWriter
from asbc_stream.extras import require

pywt = require("pywt", "evaluation", "the DWT baseline")

CANDIDATES = ("db1", "db2", "db4", "sym8", "db16")  # from steps to sinusoids
MODE = "symmetric"  # a record's ends do not meet, so wrapping round would add a step


@dataclass(frozen=True)
class Wavelet:
    """Keeps `keep` coefficients. Each level has its own PCM range."""

    keep: int
    wavelet: str
    level: int
    bits: int = 16
    phasor: bool = False

    def encode(self, x: np.ndarray) -> Payload:
        writer = BitWriter()
        mean = np.array([x.mean()], complex)
        offset = complex(*writer.floats(mean.view(np.float64)))
        bands = _bands(x - (offset if self.phasor else offset.real), self.wavelet, self.level)
        flat = np.concatenate(bands)
        keep = min(self.keep, len(flat))
        kept = np.sort(np.argpartition(np.abs(flat), -keep)[-keep:])
        writer.positions(kept)
        for positions in _by_band(kept, [len(band) for band in bands]):
            writer.pcm(flat[positions], self.bits)
        return Payload(writer.to_bytes(), keep)

    def decode(self, data: bytes, length: int) -> np.ndarray:
        reader = BitReader(data)
        offset = complex(*reader.floats(2))
        coarse, *details = pywt.wavedecn_shapes((length,), self.wavelet, MODE, self.level)
        sizes = [coarse[0], *(detail["d"][0] for detail in details)]
        flat = np.zeros(sum(sizes), complex if self.phasor else float)
        for positions in _by_band(reader.positions(), sizes):
            if len(positions):
                flat[positions] = reader.pcm(len(positions), self.bits, self.phasor)
        x = pywt.waverec(np.split(flat, np.cumsum(sizes)[:-1]), self.wavelet, MODE)[:length]
        return x + (offset if self.phasor else offset.real)


def best_wavelets(x: np.ndarray, keeps: list[int]) -> list[tuple[str, int]]:
    """For each count, the wavelet and depth whose kept coefficients leave the least energy out.

    This is the energy criterion of Ning and others (2011), whose choice the paper follows.
    """
    left_out = {}
    for wavelet in CANDIDATES:
        deepest = pywt.dwt_max_level(len(x), wavelet)
        for level in sorted({min(5, deepest), deepest}):  # five was Ning's own choice
            energy = np.abs(np.concatenate(_bands(x - x.mean(), wavelet, level))) ** 2
            rest = np.cumsum(np.sort(energy))[::-1]
            left_out[wavelet, level] = rest[np.minimum(keeps, len(rest) - 1)]
    choices = list(left_out)
    return [choices[best] for best in np.argmin(list(left_out.values()), axis=0)]


def _bands(x: np.ndarray, wavelet: str, level: int) -> list[np.ndarray]:
    return pywt.wavedec(x, wavelet, MODE, level)


def _by_band(positions: np.ndarray, sizes: list[int]) -> list[np.ndarray]:
    return np.split(positions, np.searchsorted(positions, np.cumsum(sizes)[:-1]))
