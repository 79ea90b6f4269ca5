"""What waveform channels keep from span to span, and the space in which a span is coded.

All of it is arrays, so that one kernel can take a span through every channel, and so that the
encoder can try one way of coding a channel, go back, and try another.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from asbc_stream.codec.closing import Grid
from asbc_stream.codec.jit import Complexes2, Floats, Floats2, Floats3, Ints, Ints2, routine
from asbc_stream.codec.records import Record, record_dtype, records
from asbc_stream.codec.scratch import aligned_zeros
from asbc_stream.codec.waveform.cycles import MEMORIES, PART, Parts2
from asbc_stream.codec.waveform.predictors import COMPONENTS, history_samples
from asbc_stream.codec.waveform.subbands import FIRST_STEP, BandSpace, band_space, subband_count
from asbc_stream.codec.waveform.synthesis import SCRATCH
from asbc_stream.codec.waveform.track import BEFORE_KEY, Phases

SUBBANDS, LAPPED, CYCLES, CLOSING, LAYER_COUNT = range(5)
DECODED, BASE = range(2)  # rows of signals and of history
NOBODY = -1

# `scale` is the step that is about the size of the tolerance. `active` has a bit for each subband
# that has sounded since the last adoption, and `sounded` says if there was any update or adoption.
WAVE = record_dtype(
    "scale envelope_step symmetry basis sounded active single", "count offset low high"
)
# What each channel of a span leaves for the next: its index, whether its envelopes changed, and how
# many channels ago the cycle path was last used. `period` is 0 until the carrier is laid.
RELAY = record_dtype("neighbour changed since_path", "period")
WaveStates = Annotated[np.ndarray, records(WAVE)]
Relays = Annotated[np.ndarray, records(RELAY)]


class Waves(NamedTuple):
    """Each has a row for every channel of the stream."""

    states: WaveStates
    used: Ints2  # whether the last span used each layer; an extra last row stands for NOBODY
    held: Complexes2  # DC, and each harmonic half a subband or more below Nyquist
    opened: Ints2  # a bit for each subband's gate in the last three updates
    history: Floats3
    memory: Parts2
    last_levels: Ints2
    mood: Ints2


class PathSpace(NamedTuple):
    """See CyclePath, `shift_records` and Past."""

    parts: Parts2
    levels: Ints2
    news: Floats2
    marked: Ints
    carrier: Floats2
    components: Floats2
    scratch: Floats2


class Span(NamedTuple):
    """Space for one span, in which no stream leaves anything that it needs."""

    phases: Phases
    relay: Relays  # of one
    signals: Floats2  # the channel in hand, after its history
    results: Floats2  # [channel, sample], on each channel's grid
    bands: BandSpace
    path: PathSpace
    closing_steps: Ints
    closing_levels: Ints2
    scratch: Floats  # for synthesis


def fresh_waves(grids: Sequence[Grid], cycle: int, samples_per_cycle: float) -> Waves:
    count, subbands = len(grids), subband_count(samples_per_cycle)
    return Waves(
        np.array([(0, FIRST_STEP, 0, 0, 0, 0, grid.single, *grid[:4]) for grid in grids], WAVE),
        np.full((count + 1, LAYER_COUNT), BEFORE_KEY, np.int64),
        np.zeros((count, subbands), complex),
        np.zeros((count, subbands), np.int64),
        np.zeros((count, 2, history_samples(cycle))),
        np.zeros((count, MEMORIES), PART),
        np.zeros((count, cycle), np.int64),
        np.zeros((count, 2), np.int64),
    )


@routine
def wave_grid(wave: Record) -> Grid:
    return Grid(wave.count, wave.offset, wave.low, wave.high, wave.single != 0)


def span_space(channels: int, subbands: int, full_cycle: int, length: int) -> Span:
    cycle, history = min(length, full_cycle), history_samples(full_cycle)
    cycles = math.ceil(length / cycle)
    return Span(
        Phases(np.empty(cycles), np.empty(cycles), cycle),
        np.zeros(1, RELAY),
        aligned_zeros(2, history + length),
        aligned_zeros(channels, length),
        band_space(subbands, cycles),
        PathSpace(
            np.zeros((2, 2 * cycles), PART),
            np.zeros((2, length), np.int64),
            aligned_zeros(3, length),
            np.zeros(3, np.int64),
            aligned_zeros(2, history + cycle),
            aligned_zeros(COMPONENTS, cycle),
            aligned_zeros(4, history + cycle),
        ),
        np.zeros(cycles, np.int64),
        np.empty((cycles, cycle), np.int64),
        SCRATCH,
    )
