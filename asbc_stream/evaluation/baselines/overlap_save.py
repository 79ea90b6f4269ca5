"""A streaming FIR filter by FFT overlap-save."""

import numpy as np

from asbc_stream.extras import require

fft = require("scipy.fft", "evaluation", "a baseline codec")


class OverlapSave:
    """y[n] = Σ h[m] x[n − m], from rest. The output does not depend on how pushes cut the input."""

    def __init__(self, taps: np.ndarray) -> None:
        self._overlap = len(taps) - 1
        # At four filter lengths, three quarters of every transform is output.
        self._size = fft.next_fast_len(max(4 * len(taps), 1024))
        self._response = fft.fft(taps, self._size)
        self._saved = np.zeros(self._overlap, complex)

    def push(self, x: np.ndarray) -> np.ndarray:
        """One complex output sample for each input sample."""
        stream = np.concatenate([self._saved, x])
        self._saved = stream[len(x) :].copy()
        y = np.empty(len(x), complex)
        hop = self._size - self._overlap
        for start in range(0, len(x), hop):
            segment = stream[start : start + self._size]
            circular = fft.ifft(fft.fft(segment, self._size) * self._response, overwrite_x=True)
            y[start : start + hop] = circular[self._overlap : len(segment)]
        return y
