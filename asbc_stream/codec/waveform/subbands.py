"""The harmonic subbands' envelopes: their syntax, and what the decoder makes of it.

A span sends how each envelope differs from its held value, in one of the envelope bases. A
subband's gate is open if it sends anything, and its bandwidth is how many basis functions it uses.
"""

import math
from typing import NamedTuple

import numpy as np

from asbc_stream.codec.entropy.fields import code_choice, code_flag, code_step, step_size
from asbc_stream.codec.entropy.levels import code_levels
from asbc_stream.codec.entropy.model import (
    BASIS,
    ENVELOPE_STEP,
    FUNDAMENTAL,
    GATE,
    HARMONIC,
    MORE_GATES,
    SYMMETRY,
)
from asbc_stream.codec.entropy.range_coder import MODE, READ, Coder
from asbc_stream.codec.jit import (
    Complexes,
    Complexes2,
    Floats,
    Floats2,
    Floats3,
    Ints,
    Ints2,
    inlined_routine,
    routine,
)
from asbc_stream.codec.products import clear
from asbc_stream.codec.records import Record
from asbc_stream.codec.waveform.bases import BASES, SMOOTH, envelope_bases
from asbc_stream.codec.waveform.filterbank import demodulate
from asbc_stream.codec.waveform.snapping import NUDGE, snap
from asbc_stream.codec.waveform.synthesis import sum_subbands
from asbc_stream.codec.waveform.track import STEERING_CYCLES, Phases

HIGHEST_HARMONIC = 50
FIRST_STEP = 2  # above the channel's scale
GATE_SHUT = -12  # the step, from the scale, below which an adopted envelope counts as silent

# Symmetry: this channel's envelopes change as the last channel's did, k thirds of a turn away.
# Each entry is (thirds, highest harmonic that follows).
SYMMETRIES = ((0, 0), (-1, 1), (1, 1), (0, 1), (-1, 50), (1, 50), (0, 50))
SYMMETRY_COUNT = len(SYMMETRIES)


class Envelopes(NamedTuple):
    """A span's change to one channel's envelopes."""

    sends: bool
    symmetry: int
    basis: int
    step: int
    levels: Ints2  # [subband, 2·order + (1 if imaginary)], but [0, order] for DC


class BandSpace(NamedTuple):
    bases: Floats3  # [kind, order, cycle]
    turns: Complexes2
    bend: Ints  # the track's levels
    levels: Ints2
    change: Complexes2  # [subband, cycle]: the neighbour's, until this channel's replaces it
    found: Complexes2  # in the period that is adopted


def subband_count(samples_per_cycle: float) -> int:
    return 1 + max(1, min(HIGHEST_HARMONIC, math.floor((samples_per_cycle - 1) / 2)))


def band_space(count: int, cycles: int) -> BandSpace:
    return BandSpace(
        envelope_bases(cycles),
        _symmetric_turns(count),
        np.empty(cycles, np.int64),
        np.empty((count, 2 * cycles), np.int64),
        np.zeros((count, cycles), complex),
        np.empty((1, count), complex),
    )


def _symmetric_turns(count: int) -> np.ndarray:
    """[symmetry, subband]: what multiplies the last channel's change."""
    k = np.arange(count)
    return np.array(
        [
            np.exp(2j * np.pi * thirds * k / 3) * ((k >= 1) & (k <= top))
            for thirds, top in SYMMETRIES
        ]
    )


@inlined_routine
def _code_gates(coder: Coder, levels: Ints2, opened: Ints, situation: int) -> None:
    """Code each subband's gate and levels. `opened` has a bit for its gate in three updates."""
    sending = 0
    for k in range(len(levels)):
        opened[k] = opened[k] << 1 & 7
        any_level, row = 0, levels[k]
        for i in range(len(row)):
            any_level |= row[i]
        sending |= (any_level != 0) << k
    if not code_flag(coder, MORE_GATES, 0, situation, sending != 0):
        return
    guide = levels[0, :0]
    for k in range(len(levels)):
        kind = k if k < 4 else 4 + (k & 1) + 2 * min(k // 8, 2) + (6 if k % 6 == 3 else 0)
        past = 3 if situation & 1 else min(opened[k] >> 1, 2)
        around = 8 * (opened[k - 1] & 1) + (opened[k - 2] & 1) if k >= 2 else 0
        if not code_flag(coder, GATE, kind, 2 * past + around, sending >> k & 1 == 1):
            continue
        opened[k] |= 1
        row = levels[k] if k else levels[0, : levels.shape[1] // 2]
        code_levels(coder, FUNDAMENTAL if k == 1 else HARMONIC, row, guide, 0)
        guide = row if k > 1 else guide
        place = 1 + (k if k < 6 else 3 + k // 2)
        if not code_flag(coder, MORE_GATES, place, situation, sending >> (k + 1) != 0):
            return


@routine
def _expand(levels: Ints2, opened: Ints, size: float, basis: Floats2, change: Complexes2) -> None:
    """change[k, j] += size·Σ level[k, order]·basis[order, j]"""
    for k in range(len(change)):
        row = change[k]
        for order in range(len(basis) if opened[k] & 1 else 0):
            real, imag = (
                (levels[k, 2 * order], levels[k, 2 * order + 1]) if k else (levels[0, order], 0)
            )
            for j in range(len(row) if real or imag else 0):
                row[j] += complex(size * real * basis[order, j], size * imag * basis[order, j])


@inlined_routine
def code_update(
    coder: Coder, wave: Record, opened: Ints, space: BandSpace, beside: int, update: Envelopes
) -> None:
    """Code the envelopes' change. `beside` says whether `space` holds the neighbour's."""
    change, fresh = space.change, 1 - wave.sounded
    if beside:
        wave.symmetry = code_choice(
            coder, SYMMETRY, wave.symmetry, fresh, SYMMETRY_COUNT, update.symmetry
        )
    symmetry = wave.symmetry if beside else 0
    short = change.shape[1] < STEERING_CYCLES
    wave.basis = (
        SMOOTH if short else code_choice(coder, BASIS, wave.basis, fresh, BASES, update.basis)
    )
    rise = (update.step - wave.scale - wave.envelope_step) // 2
    wave.envelope_step += 2 * code_step(
        coder, ENVELOPE_STEP, fresh + 2 * short, wave.envelope_step // 2 + 4, 0, rise
    )
    for k in range(len(change)):
        row, turn = change[k], space.turns[symmetry, k]
        if turn == 0:
            clear(row)
        for j in range(len(row) if turn != 0 else 0):
            row[j] *= turn
        if coder.registers[MODE] == READ:
            clear(update.levels[k])
    _code_gates(coder, update.levels, opened, fresh + 2 * (symmetry > 0) + 4 * short)
    size = step_size(wave.scale + wave.envelope_step)
    _expand(update.levels, opened, size, space.bases[wave.basis], change)
    wave.sounded = 1


@routine
def move_on(held: Complexes, change: Complexes2) -> int:
    """Hold each envelope at its mean over the last quarter. Returns a bit for each active one."""
    cycles, active = change.shape[1], 0
    recent = max(1, cycles // 4)
    for k in range(len(change)):
        row, drift, sounds = change[k], 0j, held[k] != 0
        for j in range(cycles):
            sounds |= (row[j].real != 0) | (row[j].imag != 0)
        for j in range(cycles - recent, cycles if sounds else 0):
            drift += row[j]
        held[k] += drift * (1 / recent)
        active |= sounds << k
    return active


@inlined_routine
def adopt(
    wave: Record,
    held: Complexes,
    decoded: Floats,
    track: Record,
    space: BandSpace,
    rows: Floats2,
    scratch: Floats,
) -> None:
    """After an event, take the held envelopes from the last decoded period. `rows` is scratch."""
    period = 2 * math.pi / track.speed
    window = math.ceil(period - NUDGE)
    taps, last, error = rows[0, :window], rows[1, :window], rows[2, :window]
    for i in range(window):
        taps[i] = math.sqrt(2) / period
    taps[0] = taps[-1] = taps[0] * (period - window + 2) / 2  # so that they span one period
    phases = Phases(rows[3, :1], rows[3, 1:2], window)
    phases.start[0], phases.speed[0] = track.phase - window * track.speed, track.speed
    below_nyquist = min(len(held), max(2, int(period / 2 + 0.25 + NUDGE)))
    clear(held[below_nyquist:])
    snap(decoded[len(decoded) - window :], wave.scale, last)
    for count in (2, below_nyquist):  # the fundamental first, as it would leak the most
        sum_subbands(held, space.change[:0], phases, scratch, error)
        for i in range(window):
            error[i] = last[i] - error[i]
        demodulate(error, taps, window, 0, count, phases, scratch, space.found)
        held[0] += space.found[0, 0].real * math.sqrt(0.5)
        for k in range(1, count):
            held[k] += space.found[0, k]
    # A soft gate: with a hard one, the last bit of a float could change the result.
    silent = step_size(wave.scale + GATE_SHUT) + 1e-300
    wave.active, wave.sounded = 0, 1
    for k in range(len(held)):
        held[k] *= 1 - (silent / max(abs(held[k]), silent)) ** 4
        wave.active |= (held[k] != 0) << k
