"""FFT-(k,L): of each block of L samples, the k largest Fourier coefficients."""

from dataclasses import dataclass

import numpy as np

from asbc_stream.evaluation.baselines import Payload
from asbc_stream.evaluation.baselines.bitstream import BitReader, BitWriter
from asbc_stream.extras import require

fft = require("scipy.fft", "evaluation", "a baseline codec")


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
        whole, rest = np.split(x, [len(x) // self.block * self.block])
        rows = [each for each in (whole.reshape(-1, self.block), rest[None]) if each.size]
        spectra = [transform(blocks, norm="forward") for blocks in rows]
        kept = np.concatenate([self._largest(spectrum) for spectrum in spectra], axis=None)
        writer.positions(np.flatnonzero(kept))
        writer.pcm(np.concatenate(spectra, axis=None)[kept], self.bits)
        return int(kept.sum())

    def read(self, reader: BitReader, length: int) -> np.ndarray:
        offset = 0 if self.phasor else reader.floats(1)
        count, rest = divmod(length, self.block)
        shapes = [(rows, size) for rows, size in ((count, self.block), (1, rest)) if rows * size]
        ends = np.cumsum([rows * (size if self.phasor else size // 2 + 1) for rows, size in shapes])
        spectra = np.zeros(ends[-1], complex)
        kept = reader.positions()
        spectra[kept] = reader.pcm(len(kept), self.bits, pairs=True)
        inverse = fft.ifft if self.phasor else fft.irfft
        parts = zip(np.split(spectra, ends[:-1]), shapes, strict=True)
        blocks = [inverse(s.reshape(rows, -1), size, norm="forward") for s, (rows, size) in parts]
        return offset + np.concatenate(blocks, axis=None)

    def _largest(self, spectra: np.ndarray) -> np.ndarray:
        kept = np.zeros(spectra.shape, bool)
        k = min(self.k, spectra.shape[1])
        np.put_along_axis(kept, np.argpartition(np.abs(spectra), -k)[:, -k:], True, axis=1)
        return kept
