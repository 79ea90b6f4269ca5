"""General-purpose compressors, by their own libraries. Each has the whole record at once."""

import io
from dataclasses import dataclass

import numpy as np

from asbc_stream.evaluation.baselines import Payload
from asbc_stream.extras import require

pysz = require("pysz", "evaluation", "the SZ3 peer")
soundfile = require("soundfile", "evaluation", "the FLAC peer")

FLAC_LIMIT = 1 << 23  # counts; libsndfile writes FLAC of at most 24 bits
FLAC_RATE_HZ = 48_000  # only a label, and FLAC refuses many true rates


@dataclass(frozen=True)
class Sz3:
    """Every sample, or each part of a phasor, comes back within `max_error`."""

    max_error: float
    phasor: bool = False

    def encode(self, x: np.ndarray) -> Payload:
        config = pysz.szConfig()
        config.errorBoundMode = pysz.szErrorBoundMode.ABS
        config.absErrorBound = self.max_error
        parts = np.concatenate([x.real, x.imag]) if self.phasor else x
        return Payload(pysz.sz.compress(parts.astype(np.float32), config)[0].tobytes(), len(x))

    def decode(self, data: bytes, length: int) -> np.ndarray:
        shape = (length * (1 + self.phasor),)
        parts = pysz.sz.decompress(np.frombuffer(data, np.uint8).copy(), np.float32, shape)[0]
        return parts[:length] + 1j * parts[length:] if self.phasor else parts


@dataclass(frozen=True)
class Flac:
    """FLAC of the samples rounded to multiples of `step`: lossless if they lie on that grid.

    No sample may be FLAC_LIMIT steps or more from zero.
    """

    step: float = 1.0

    def encode(self, x: np.ndarray) -> Payload:
        counts = np.rint(x / self.step).astype(np.int32)
        subtype = "PCM_16" if np.array_equal(counts, counts.astype(np.int16)) else "PCM_24"
        file = io.BytesIO()
        scaled = counts << _unused_bits(subtype)
        soundfile.write(file, scaled, FLAC_RATE_HZ, subtype, format="FLAC", compression_level=1.0)
        return Payload(file.getvalue(), len(x))

    def decode(self, data: bytes, length: int) -> np.ndarray:
        with soundfile.SoundFile(io.BytesIO(data)) as file:
            return (file.read(length, "int32") >> _unused_bits(file.subtype)) * self.step


def _unused_bits(subtype: str) -> int:
    """libsndfile keeps samples in the high bits of an int32."""
    return 32 - int(subtype.removeprefix("PCM_"))
