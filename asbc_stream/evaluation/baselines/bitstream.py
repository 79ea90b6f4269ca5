"""Packs the baselines' flags, positions and PCM values, so that their bits are counted."""

import numpy as np

WORD_BITS = 32
COUNT_BITS = 24
RICE_PARAMETER_BITS = 5


class BitWriter:
    def __init__(self) -> None:
        self._bits = [np.empty(0, np.uint8)]

    def integers(self, values: np.ndarray | int, width: int) -> None:
        """Each in `width` bits, which is at most a word."""
        words = np.asarray(values, "<i8").astype("<u4").ravel()
        bits = np.unpackbits(words.view(np.uint8), bitorder="little")
        self._bits.append(bits.reshape(-1, WORD_BITS)[:, :width].ravel())

    def floats(self, values: np.ndarray) -> np.ndarray:
        """Each as float32. Returns what the reader will get."""
        single = np.asarray(values, np.float32)
        self.integers(single.view(np.uint32), WORD_BITS)
        return single.astype(np.float64)

    def pcm(self, values: np.ndarray, width: int) -> None:
        """The range, then each value on a uniform grid across it. Complex values go as pairs."""
        if np.iscomplexobj(values):
            self.pcm(values.real, width)
            self.pcm(values.imag, width)
        elif values.size:
            low, span = self.floats(np.array([values.min(), values.max() - values.min()]))
            top = (1 << width) - 1
            self.integers(np.rint((values - low) / (span or 1) * top).clip(0, top), width)

    def positions(self, rising: np.ndarray) -> None:
        """Their count, then the gaps between them in the cheapest Rice code."""
        gaps = np.diff(rising, prepend=-1) - 1
        shifts = range(int(gaps.max(initial=0)).bit_length() + 1)
        shift = min(shifts, key=lambda k: (gaps >> k).sum() + k * len(gaps))
        self.integers(len(gaps), COUNT_BITS)
        self.integers(shift, RICE_PARAMETER_BITS)
        self.integers(gaps, shift)
        ends = np.cumsum((gaps >> shift) + 1)
        unary = np.zeros(ends.max(initial=0), np.uint8)
        unary[ends - 1] = 1
        self._bits.append(unary)

    def to_bytes(self) -> bytes:
        return np.packbits(np.concatenate(self._bits)).tobytes()


class BitReader:
    """Reads what a BitWriter wrote, by the same calls in the same order."""

    def __init__(self, data: bytes) -> None:
        self._bits = np.unpackbits(np.frombuffer(data, np.uint8))

    def integers(self, count: int, width: int) -> np.ndarray:
        words, length = np.zeros((count, WORD_BITS), np.uint8), count * width
        words[:, :width] = self._bits[:length].reshape(count, width)
        self._bits = self._bits[length:]
        return np.packbits(words, bitorder="little").view("<u4").astype(np.int64)

    def floats(self, count: int) -> np.ndarray:
        return self.integers(count, WORD_BITS).astype(np.uint32).view(np.float32).astype(np.float64)

    def pcm(self, count: int, width: int, pairs: bool = False) -> np.ndarray:
        if pairs:
            return self.pcm(count, width) + 1j * self.pcm(count, width)
        if not count:
            return np.empty(0)
        low, span = self.floats(2)
        return low + self.integers(count, width) * (span / ((1 << width) - 1))

    def positions(self) -> np.ndarray:
        count = int(self.integers(1, COUNT_BITS)[0])
        shift = int(self.integers(1, RICE_PARAMETER_BITS)[0])
        remainders = self.integers(count, shift)
        ends = np.flatnonzero(self._bits.view(bool))[:count] + 1
        self._bits = self._bits[ends.max(initial=0) :]
        return np.cumsum(((np.diff(ends, prepend=0) - 1) << shift) + remainders + 1) - 1
