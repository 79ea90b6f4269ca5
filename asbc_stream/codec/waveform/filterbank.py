"""The analysis filterbank: a complex envelope for each harmonic of a tracked phase.

    c[j, k] = Σ_i taps[i] · x[j·hop + i] · e^(−jk(start[j] + i·speed[j]))

It is overlap-save: each push keeps the samples that the next outputs overlap, and yields only
outputs whose window is whole. One output a cycle is all that is wanted, so each is evaluated
directly, for all harmonics at once, by Goertzel's recursion, rather than through FFTs that would
work out every output and discard nearly all.
"""

import math

import numpy as np

from asbc_stream.codec.jit import Complexes2, Floats, fast_kernel, fast_routine
from asbc_stream.codec.waveform.fourier import unit
from asbc_stream.codec.waveform.synthesis import SCRATCH, recur
from asbc_stream.codec.waveform.track import Phases

LANES = 8  # harmonics are worked out in groups that fill the vector registers
MOST_LANES = 7 * LANES
GAIN, NEWER, OLDER = range(0, 3 * MOST_LANES, MOST_LANES)  # rows of the scratch space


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
        demodulate(
            self._joined(samples),
            self._taps,
            self._hop,
            self._first,
            self._count,
            phases,
            SCRATCH,
            envelopes,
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


@fast_routine
def _weighed(x: Floats, taps: Floats, i: int) -> tuple[float, float, float, float]:
    """Four samples from the i-th, the latest first."""
    return x[i + 3] * taps[i + 3], x[i + 2] * taps[i + 2], x[i + 1] * taps[i + 1], x[i] * taps[i]


@fast_kernel
def demodulate(
    x: Floats,
    taps: Floats,
    hop: int,
    first: int,
    count: int,
    phases: Phases,
    s: Floats,
    out: Complexes2,
) -> None:
    """Fill the first `count` columns of `out`, with subbands from the `first` up."""
    length, groups = len(taps), -(-count // MOST_LANES)
    for task in range(len(out) * groups):
        j, done = task // groups, task % groups * MOST_LANES
        row, lowest = out[j, done : min(done + MOST_LANES, count)], first + done
        lanes = min((len(row) + LANES - 1) // LANES * LANES, MOST_LANES)
        turn, start = unit(phases.speed[j]), unit(lowest * phases.speed[j])
        rotor = start
        for k in range(lanes):
            s[GAIN + k], s[NEWER + k], s[OLDER + k] = 2 * rotor.real, 0.0, 0.0
            rotor *= turn
        # Run backwards, the recursion ends with its phase counted from the window's start.
        window = x[j * hop : j * hop + length]
        for i in range(length - 1, length // 8 * 8 - 1, -1):
            for k in range(lanes):
                newest = window[i] * taps[i] - s[OLDER + k] + s[GAIN + k] * s[NEWER + k]
                s[OLDER + k], s[NEWER + k] = s[NEWER + k], newest
        for i in range(length // 8 * 8 - 8, -1, -8):
            later, earlier = _weighed(window, taps, i + 4), _weighed(window, taps, i)
            for k in range(lanes):
                newer, older = recur(s[GAIN + k], s[NEWER + k], s[OLDER + k], *later)
                s[NEWER + k], s[OLDER + k] = recur(s[GAIN + k], newer, older, *earlier)
        rotor, back, carrier = start, unit(-phases.start[j]), unit(-lowest * phases.start[j])
        for k in range(len(row)):
            row[k] = (s[NEWER + k] - s[OLDER + k] * rotor) * carrier
            rotor *= turn
            carrier *= back
