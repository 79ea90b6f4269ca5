"""FFT-(k,L): of each block of L samples, the k largest Fourier coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from asbc_stream.evaluation.baselines import Payload
from asbc_stream.evaluation.baselines.bitstream import BitReader, BitWriter


@dataclass(frozen=True)
class Fourier:
    """`bits` is for each of a coefficient's two parts. A real signal keeps positive frequencies."""

    k: int
    block: int
    bits: int = 16
    phasor: bool = False

    def encode(self, x: np.ndarray) -> Payload:
        writer = BitWriter()
        kept = self.write(writer, x)
        return Payload(writer.to_bytes(), kept)

    def decode(self, data: bytes, length: int) -> np.ndarray:
        return self.read(BitReader(data), length)

    def write(self, writer: BitWriter, x: np.ndarray) -> int:
        """Returns the number of coefficients kept."""
        if not self.phasor:  # an offset such as 60 Hz would take up the quantiser's whole range
            x = x - writer.floats(x.mean(keepdims=True))
        transform = fft.fft if self.phasor else fft.rfft
        blocks = np.split(x, range(self.block, len(x), self.block))
        spectra = [transform(block, norm="forward") for block in blocks]
        kept = np.concatenate([self._largest(spectrum) for spectrum in spectra])
        writer.positions(np.flatnonzero(kept))
        writer.pcm(np.concatenate(spectra)[kept], self.bits)
        return int(kept.sum())

    def read(self, reader: BitReader, length: int) -> np.ndarray:
        offset = 0 if self.phasor else reader.floats(1)
        sizes = np.diff(np.arange(0, length, self.block), append=length)
        ends = np.cumsum(sizes if self.phasor else sizes // 2 + 1)
        spectra = np.zeros(ends[-1], complex)
        kept = reader.positions()
        spectra[kept] = reader.pcm(len(kept), self.bits, pairs=True)
        inverse = fft.ifft if self.phasor else fft.irfft
        blocks = zip(np.split(spectra, ends[:-1]), sizes, strict=True)
        return offset + np.concatenate([inverse(s, size, norm="forward") for s, size in blocks])

    def _largest(self, spectrum: np.ndarray) -> np.ndarray:
        kept = np.zeros(len(spectrum), bool)
        k = min(self.k, len(spectrum))
        kept[np.argpartition(np.abs(spectrum), -k)[-k:]] = True
        return kept
