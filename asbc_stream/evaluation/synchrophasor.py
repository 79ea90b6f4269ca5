"""A PMU in the manner of IEEE C37.118.1's P class, to see what coding does to phasors."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from asbc_stream.block import Block
from asbc_stream.evaluation.excerpt import cycle_samples

POSITIVE_SEQUENCE = np.exp(2j * np.pi * np.arange(3) / 3) / 3


class Estimates(NamedTuple):
    """One report a cycle, at the samples `rows`. `phasors` has a column for each channel."""

    rows: np.ndarray
    phasors: np.ndarray
    frequency_hz: np.ndarray


def estimate(waveform: Block) -> Estimates:
    """RMS phasors under a triangular window of two cycles, and the frequency of the first three.

    Those three are phases A, B and C. A cycle must be a whole number of samples.
    """
    line, cycle = waveform.line_frequency or 0.0, cycle_samples(waveform)
    carrier = np.exp(-2j * np.pi * np.arange(len(waveform)) / cycle)
    window = signal.windows.triang(2 * cycle - 1) / cycle
    mixed = np.sqrt(2) * waveform.samples * carrier[:, None]
    phasors = signal.fftconvolve(mixed, window[:, None], "same", axes=0)
    rows = np.arange(2 * cycle, len(waveform) - cycle, cycle)
    sequence = phasors[:, :3] @ POSITIVE_SEQUENCE
    advance = np.angle(sequence[rows + 1] / sequence[rows - 1]) / 2
    deviation = advance * waveform.rate / (2 * np.pi)
    droop = np.sinc(deviation / line) ** 2  # the window's gain off nominal
    return Estimates(rows, phasors[rows] / droop[:, None], line + deviation)
