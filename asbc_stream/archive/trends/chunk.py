"""Up to 256 bins as bytes: whole numbers that change little from bin to bin, deflated.

A value keeps the first bits of its float64. The lowest is rounded down and the highest up, so the
two still hold every reading between them. Inside zlib's format are:

- a byte for the count of bins less one, and one for each channel's count of bits;
- series with a byte for each bin, zigzag coded. As changes from the bin before: empty bins so far,
  ticks with samples, ticks with exact ones, each channel's ticks that lack a value, and each one's
  lowest. Then, as they are, each channel's highest less its lowest, and its mean less its lowest;
- the numbers that a byte of 255 stands for, as uint64: all their lowest bytes, then all the next.
"""

import zlib

import msgspec
import numpy as np

from asbc_stream.archive.trends.bins import CHUNK_BINS, Bins, Layout

_MANTISSA_BITS = 52
_TICKS = 1e7  # in a second; the fastest stream has a sample in each
_ESCAPE = 255  # in place of a larger number, which follows after all the small ones
_SHARED, _EACH = 3, 4  # series: for the bins, and for each channel
_MAGNITUDE = np.int64(2**63 - 1)


def pack(bins: Bins, start_ns: int, width_ns: int) -> bytes:
    """`start_ns` is where the chunk starts."""
    dropped, present = _MANTISSA_BITS - bins.bits[:, None], bins.weights > 0
    ordered = _signed(np.where(present, bins.values, 0.0).view(np.int64))
    low, high = ordered[0] >> dropped, -(-ordered[2] >> dropped)
    mean = np.clip(((ordered[1] >> (dropped - 1)) + 1) >> 1, low, high)
    held, exact = np.rint(bins.seconds * _TICKS).astype(np.int64)
    lacking = held - np.rint(bins.weights * _TICKS).astype(np.int64)
    places = (bins.keys - start_ns) // width_ns - np.arange(len(held))
    series = np.vstack([places, held, exact, lacking, low, high - low, mean - low])
    changing = series[: -2 * len(low)]
    changing[:, 1:] = np.diff(changing)
    numbers = ((series << 1) ^ (series >> 63)).view(np.uint64)
    large = numbers[numbers >= _ESCAPE].astype("<u8").view(np.uint8).reshape(-1, 8)
    small = (
        bytes([len(held) - 1, *bins.bits]) + np.minimum(numbers, _ESCAPE).astype(np.uint8).tobytes()
    )
    return zlib.compress(small + large.T.tobytes())


class Chunk:
    """Knows its bins' times at once, and works out their values when asked.

    Bad bytes raise DecodeError.
    """

    def __init__(self, data: bytes, layout: Layout, start_ns: int, width_ns: int) -> None:
        self.layout, count = layout, _SHARED + _EACH * len(layout.channels)
        try:
            inflate = zlib.decompressobj()
            raw = np.frombuffer(inflate.decompress(data, 10 * count * CHUNK_BINS), np.uint8)
            head = 1 + len(layout.channels)
            size = head + count * (int(raw[0]) + 1)
            self._bits = raw[1:head].astype(int).clip(max=_MANTISSA_BITS - 1)
            self._small = raw[head:size].reshape(count, -1)
            self._large = raw[size:].reshape(8, -1).T.copy().view("<u8").ravel()
            self._escapes = np.flatnonzero(self._small == _ESCAPE)
        except (zlib.error, ValueError, IndexError) as problem:
            raise msgspec.DecodeError(f"a chunk does not unpack: {problem}") from problem
        if not inflate.eof or len(self._escapes) != len(self._large):
            raise msgspec.DecodeError("a chunk is cut short")
        places = self._series(np.array([0]))[0].cumsum()
        self.keys = start_ns + (places + np.arange(len(places))) * width_ns

    def bins(self, columns: list[int] | None = None) -> Bins:
        """Of some channels, or of all."""
        channels, layout = self.layout.channels, self.layout
        picked = np.arange(len(channels)) if columns is None else np.array(columns, int)
        rows = _SHARED + picked + len(channels) * np.arange(_EACH)[:, None]
        series = self._series(np.concatenate([[1, 2], rows.ravel()]))
        changing = series[: len(series) - 2 * len(picked)]
        np.cumsum(changing, axis=1, out=changing)
        lacking, low, high, mean = series[2:].reshape(_EACH, len(picked), len(self.keys))
        codes = np.array([low, low + mean, low + high])
        values = _signed(codes << (_MANTISSA_BITS - self._bits[picked, None])).view(np.float64)
        weights = (series[0] - lacking) / _TICKS
        values[:, weights <= 0] = np.nan
        if columns is not None:
            layout = layout._replace(channels=tuple(channels[column] for column in columns))
        return Bins(layout, self._bits[picked], self.keys, values, weights, series[:2] / _TICKS)

    def _series(self, rows: np.ndarray) -> np.ndarray:
        numbers = self._small[rows].astype(np.uint64)
        places = np.full(len(self._small), -1)
        places[rows] = np.arange(len(rows))
        row, column = np.divmod(self._escapes, self._small.shape[1])
        wanted = places[row] >= 0
        numbers[places[row[wanted]], column[wanted]] = self._large[wanted]
        return np.asarray((numbers >> 1).view(np.int64) ^ -(numbers & 1).view(np.int64))


def _signed(bits: np.ndarray) -> np.ndarray:
    """A float64's bits as integers in the order of the values, or back again."""
    if bits.min(initial=0) >= 0:
        return bits
    return np.where(bits < 0, -(bits & _MAGNITUDE), bits)
