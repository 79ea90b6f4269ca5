"""The harmonic subbands' envelopes: their syntax, and what the decoder makes of it.

A span sends how each envelope differs from its held value, in one of the envelope bases. A
subband's gate is open if it sends anything, and its bandwidth is how many basis functions it uses.
"""

import math
from functools import cache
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
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Complexes, Complexes2, Floats2, Ints, Ints2, kernel
from asbc_stream.codec.waveform.bases import BASES, SMOOTH, envelope_basis
from asbc_stream.codec.waveform.filterbank import cycle_envelopes
from asbc_stream.codec.waveform.snapping import NUDGE, snap
from asbc_stream.codec.waveform.synthesis import synthesise
from asbc_stream.codec.waveform.track import STEERING_CYCLES, Phases, Track

HIGHEST_HARMONIC = 50
FIRST_STEP = 2  # above the channel's scale
GATE_SHUT = -12  # the step, from the scale, below which an adopted envelope counts as silent

# Symmetry: this channel's envelopes change as the last channel's did, k thirds of a turn away.
# Each entry is (thirds, highest harmonic that follows).
SYMMETRIES = ((0, 0), (-1, 1), (1, 1), (0, 1), (-1, 50), (1, 50), (0, 50))


class Envelopes(NamedTuple):
    """A span's change to one channel's envelopes."""

    symmetry: int
    basis: int
    step: int
    levels: Ints2  # [subband, 2·order + (1 if imaginary)], but [0, order] for DC


@cache
def symmetric_turns(count: int) -> np.ndarray:
    """[symmetry, subband]: what multiplies the last channel's change."""
    k = np.arange(count)
    return np.array(
        [
            np.exp(2j * np.pi * thirds * k / 3) * ((k >= 1) & (k <= top))
            for thirds, top in SYMMETRIES
        ]
    )


@kernel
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


@kernel
def _expand(levels: Ints2, size: float, basis: Floats2, change: Complexes2) -> None:
    """change[k, j] += size·Σ level[k, order]·basis[order, j]"""
    for k in range(len(change)):
        row = change[k]
        for order in range(len(basis)):
            real, imag = (
                (levels[k, 2 * order], levels[k, 2 * order + 1]) if k else (levels[0, order], 0)
            )
            for j in range(len(row) if real or imag else 0):
                row[j] += complex(size * real * basis[order, j], size * imag * basis[order, j])


@kernel
def _move_on(held: Complexes, change: Complexes2, envelopes: Complexes2) -> int:
    """Add the change to the held envelopes, then hold each at its mean over the last quarter.

    Returns a bit for each active subband.
    """
    cycles, active = change.shape[1], 0
    recent = max(1, cycles // 4)
    for k in range(len(held)):
        drift, sounds = 0j, held[k] != 0
        for j in range(cycles):
            envelopes[k, j] = held[k] + change[k, j]
            sounds |= (change[k, j].real != 0) | (change[k, j].imag != 0)
        for j in range(cycles - recent, cycles):
            drift += change[k, j]
        held[k] += drift * (1 / recent)
        active |= sounds << k
    return active


class Subbands:
    """One channel's held envelopes: DC, and each harmonic half a subband or more below Nyquist."""

    def __init__(self, samples_per_cycle: float) -> None:
        count = 1 + max(1, min(HIGHEST_HARMONIC, math.floor((samples_per_cycle - 1) / 2)))
        self.held = np.zeros(count, complex)
        self.active = 0  # a bit for each subband that has sounded since the last adoption
        self.step = FIRST_STEP
        self.is_fresh = True
        self._symmetry, self._basis = 0, SMOOTH
        self._opened = np.zeros(count, np.int64)

    def hold(self, phases: Phases, out: np.ndarray) -> None:
        synthesise(self.held[:, None], phases, out)

    def code(
        self,
        coder: Coder,
        phases: Phases,
        scale: int,
        beside: np.ndarray | None,
        given: Envelopes | None,
        out: np.ndarray,
    ) -> np.ndarray:
        """Code an update (None when reading) and synthesise it. Returns the envelopes' change.

        `beside` is that of the channel before, if it had one.
        """
        count, cycles, fresh = len(self.held), len(phases.start), int(self.is_fresh)
        given = given or Envelopes(0, SMOOTH, 0, np.zeros((count, 2 * cycles), np.int64))
        change, follows = np.zeros((count, cycles), complex), False
        if beside is not None:
            self._symmetry = code_choice(
                coder, SYMMETRY, self._symmetry, fresh, len(SYMMETRIES), given.symmetry
            )
            follows = self._symmetry > 0
            change += symmetric_turns(count)[self._symmetry, :, None] * beside
        short = cycles < STEERING_CYCLES
        self._basis = (
            SMOOTH if short else code_choice(coder, BASIS, self._basis, fresh, BASES, given.basis)
        )
        rise = (given.step - scale - self.step) // 2
        self.step += 2 * code_step(
            coder, ENVELOPE_STEP, fresh + 2 * short, self.step // 2 + 4, 0, rise
        )
        _code_gates(coder, given.levels, self._opened, fresh + 2 * follows + 4 * short)
        _expand(
            given.levels, step_size(scale + self.step), envelope_basis(self._basis, cycles), change
        )
        envelopes = np.empty_like(change)
        self.active |= _move_on(self.held, change, envelopes)
        synthesise(envelopes, phases, out)
        self.is_fresh = False
        return change

    def adopt(self, decoded: np.ndarray, track: Track, scale: int) -> None:
        """After an event, take the held envelopes from the last decoded period."""
        period = 2 * math.pi / track.speed
        window = math.ceil(period - NUDGE)
        taps = np.full(window, 1 / period)
        taps[0] = taps[-1] = (period - window + 2) / (2 * period)  # so that they span one period
        start = track.phase - window * track.speed
        phases = Phases(np.array([start]), np.array([track.speed]), window)
        below_nyquist = min(len(self.held), max(2, int(period / 2 + 0.25 + NUDGE)))
        self.held[below_nyquist:] = 0
        expected, last = np.empty((2, window))
        snap(decoded[-window:], scale, last)
        for count in (2, below_nyquist):  # the fundamental first, as it would leak the most
            self.hold(phases, expected)
            self.held[:count] += cycle_envelopes(last - expected, phases, count, taps)[0]
        # A soft gate: with a hard one, the last bit of a float could change the result.
        silent = step_size(scale + GATE_SHUT) + 1e-300
        self.held *= 1 - (silent / np.maximum(np.abs(self.held), silent)) ** 4
        self.active = int.from_bytes(np.packbits(self.held != 0, bitorder="little"), "little")
        self.is_fresh = False
