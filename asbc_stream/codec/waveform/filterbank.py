"""The analysis filterbank: a complex envelope for each harmonic of a tracked phase.

    c[j, k] = Σ_i taps[i] · x[j·hop + i] · e^(−jk(start[j] + i·speed[j]))

It is overlap-save: each push keeps the samples that the next outputs overlap, and yields only
outputs whose window is whole. One output a cycle is all that is wanted, so each is evaluated
directly, for all harmonics at once, by Goertzel's recursion, rather than through FFTs that would
work out every output and discard nearly all.
"""

import math

import numpy as np

from asbc_stream.codec.jit import Complexes2, Floats, Floats2, fast_kernel
from asbc_stream.codec.waveform.fourier import unit
from asbc_stream.codec.waveform.track import Phases

LANES = 8  # harmonics are worked out in groups that fill the vector registers


class Filterbank:
    """`count` subbands of one channel, from the `first` up. `taps` is at least a hop long."""

    def __init__(self, taps: np.ndarray, hop: int, first: int, count: int) -> None:
        self._taps, self._hop, self._first, self._count = taps, hop, first, count
        self._saved = np.empty(0)

    def restart(self) -> None:
        self._saved = np.empty(0)

    def outputs_for(self, length: int) -> int:
        """How many outputs a push of this many samples completes."""
        return max(0, (len(self._saved) + length - len(self._taps)) // self._hop + 1)

    def peek(self, samples: np.ndarray, phases: Phases) -> np.ndarray:
        """The outputs that `push` would give, shaped (outputs, subbands)."""
        envelopes = np.empty((self.outputs_for(len(samples)), self._count), complex)
        if len(phases.start) != len(envelopes):
            raise ValueError(
                f"{len(envelopes)} outputs need as many phases, not {len(phases.start)}"
            )
        scratch = np.empty((3, -(-self._count // LANES) * LANES))
        _demodulate(
            self._joined(samples), self._taps, self._hop, self._first, phases, scratch, envelopes
        )
        return envelopes

    def push(self, samples: np.ndarray, phases: Phases) -> np.ndarray:
        """`phases` gives the track at the start of each output's window."""
        envelopes = self.peek(samples, phases)
        self.skip(samples)
        return envelopes

    def skip(self, samples: np.ndarray) -> None:
        """Move past samples whose outputs are not wanted."""
        used = self.outputs_for(len(samples)) * self._hop - len(self._saved)
        self._saved = (
            samples[used:] if used >= 0 else self._joined(samples)[used + len(self._saved) :]
        ).copy()

    def _joined(self, samples: np.ndarray) -> np.ndarray:
        return np.concatenate([self._saved, samples]) if len(self._saved) else samples


def cycle_envelopes(
    samples: np.ndarray, phases: Phases, count: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Each subband's mean envelope over each cycle, shaped (cycles, subbands), in RMS units."""
    weights = np.full(phases.cycle, 1 / phases.cycle) if weights is None else weights
    envelopes = Filterbank(math.sqrt(2) * weights, phases.cycle, 0, count).peek(samples, phases)
    envelopes[:, 0] = envelopes[:, 0].real * math.sqrt(0.5)
    return envelopes


@fast_kernel
def _demodulate(
    x: Floats, taps: Floats, hop: int, first: int, phases: Phases, scratch: Floats2, out: Complexes2
) -> None:
    gain, newer, older = scratch[0], scratch[1], scratch[2]
    length = len(taps)
    for j in range(len(out)):
        turn = unit(phases.speed[j])
        rotor = unit(first * phases.speed[j])
        for k in range(len(gain)):
            gain[k], newer[k], older[k] = 2 * rotor.real, 0.0, 0.0
            rotor *= turn
        # Run backwards, the recursion ends with its phase counted from the window's start.
        window, i = x[j * hop : j * hop + length], length
        while i >= 4:
            a, b = window[i - 1] * taps[i - 1], window[i - 2] * taps[i - 2]
            c, d = window[i - 3] * taps[i - 3], window[i - 4] * taps[i - 4]
            for k in range(len(gain)):
                s0 = a - older[k] + gain[k] * newer[k]
                s1 = b - newer[k] + gain[k] * s0
                older[k] = c - s0 + gain[k] * s1
                newer[k] = d - s1 + gain[k] * older[k]
            i -= 4
        while i > 0:
            i -= 1
            for k in range(len(gain)):
                older[k], newer[k] = newer[k], window[i] * taps[i] - older[k] + gain[k] * newer[k]
        rotor = unit(first * phases.speed[j])
        back, carrier = unit(-phases.start[j]), unit(-first * phases.start[j])
        for k in range(out.shape[1]):
            out[j, k] = (newer[k] - older[k] * rotor) * carrier
            rotor *= turn
            carrier *= back
