"""One span of waveform channels: the order of its layers, and the state they leave behind.

Encoder and decoder both run `Waveform.code`. The encoder passes a chooser, which makes each
decision just before it is coded, knowing what the decoder will have by then.
"""

import math
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from asbc_stream.codec.closing import code_closing
from asbc_stream.codec.entropy.fields import code_choice, code_flag, code_step, step_size
from asbc_stream.codec.entropy.model import ENVELOPE_STEP, LAYERS, SCALE, SYMMETRY
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.waveform.cycles import LAST, MEMORIES, OWN, PART, CyclePath, read_cycles
from asbc_stream.codec.waveform.filterbank import cycle_envelopes
from asbc_stream.codec.waveform.lapped import Blocks, LappedBand
from asbc_stream.codec.waveform.predictors import (
    COMPONENTS,
    FROM_BASE,
    Past,
    history_samples,
    lay_carrier,
)
from asbc_stream.codec.waveform.subbands import (
    SYMMETRIES,
    Envelopes,
    add_levels,
    code_gates,
    expand,
    hold_last,
    subband_count,
    symmetric_turns,
)
from asbc_stream.codec.waveform.synthesis import synthesise
from asbc_stream.codec.waveform.track import Phases, Track, envelope_basis
from asbc_stream.codec.waveform.transforms import Plans, plans_for

SUBBANDS, LAPPED, CYCLES, CLOSING = range(4)
BEFORE_KEY = 2  # as a layer's last use: neither yes nor no
GATE_SHUT = -14  # steps below the scale at which an adopted envelope counts as silent

# Tables are shared by all streams of a kind. Kernels hold the GIL, so threads cannot meet in one.
_plans = lru_cache(maxsize=8)(plans_for)


class Span:
    """What the channels share while one span is coded."""

    def __init__(self, track: Track, phases: Phases, channels: int) -> None:
        self.track, self.phases, self._channels = track, phases, channels
        self.cycles, self.cycle = len(phases.start), phases.cycle
        self.length = self.cycles * self.cycle
        self.last_change: np.ndarray | None = None  # of the previous channel's envelopes

    @property
    def plans(self) -> Plans:
        return _plans(self.track.cycle, self.track.samples_per_cycle)

    @cached_property
    def prediction_space(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        period = 2 * math.pi / self.track.limited(float(self.phases.speed.sum()) / self.cycles)
        width = history_samples(self.track.cycle) + self.cycle
        carrier = np.empty((2, width))
        lay_carrier(period, carrier)
        return period, carrier, np.empty((COMPONENTS, self.cycle)), np.empty((3, width))

    @cached_property
    def _cycle_records(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = self._channels + 2  # the first channel's neighbours are all zeros
        return (
            np.zeros((rows, 2 * self.cycles), PART),
            np.zeros((rows, self.length), np.int64),
            np.zeros((rows, self.length)),
        )

    def cycle_records(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A channel's parts, levels and news, each below those of its neighbours."""
        parts, levels, news = self._cycle_records
        return parts[index + 1 : index + 3], levels[index + 1 : index + 3], news[index : index + 3]


class Chooser(Protocol):
    scale: int

    def envelopes(self) -> Envelopes | None: ...
    def blocks(self, base: np.ndarray) -> Blocks | None: ...
    def needs_cycles(self, base: np.ndarray) -> bool: ...
    def write_cycles(self, coder: Coder, path: CyclePath, past: Past) -> None: ...
    def closing(self, decoded: np.ndarray) -> tuple[list[int], np.ndarray] | None: ...


class Waveform:
    """One channel's state from span to span."""

    def __init__(self, cycle: int, samples_per_cycle: float) -> None:
        count = subband_count(samples_per_cycle)
        self.held = np.zeros(count, complex)
        self.active = np.zeros(count, bool)  # in the last span
        self.scale = 0
        self.envelope_step = 6  # above the scale
        self.lapped = LappedBand()
        self.used = [BEFORE_KEY] * 4
        self._symmetry = 0
        self._opened = np.zeros(count, np.int64)
        self._history = np.zeros((2, history_samples(cycle)))  # decoded, and its base
        self._memory = np.zeros(MEMORIES, PART)
        self._last_levels = np.zeros(cycle, np.int64)
        self._mood = np.zeros(2, np.int64)

    @property
    def is_fresh(self) -> bool:
        return self.used[SUBBANDS] == BEFORE_KEY

    def code(
        self,
        coder: Coder,
        span: Span,
        index: int,
        neighbour: "Waveform | None",
        chooser: Chooser | None,
    ) -> np.ndarray:
        """Code the span of the `index`-th waveform channel. Returns its samples, before rounding."""
        fresh = self.is_fresh
        before = neighbour.scale if fresh and neighbour else self.scale
        self.scale = code_step(
            coder,
            SCALE,
            fresh + (fresh and neighbour is not None),
            0,
            before,
            chooser.scale if chooser else 0,
        )
        history = self._history.shape[1]
        signals = np.empty((2, history + span.length))
        signals[:, :history] = self._history
        decoded, base = signals[:, history:]

        def uses(layer: int, wanted: bool) -> bool:
            beside = neighbour.used[layer] if neighbour else BEFORE_KEY
            below = self.used[layer - 1] if layer else 0
            size = (span.cycles > 2) + (span.cycles > 7)
            self.used[layer] = code_flag(
                coder, LAYERS + layer, 3 * self.used[layer] + beside, 2 * size + below, wanted
            )
            return bool(self.used[layer])

        change = chooser.envelopes() if chooser else None
        if uses(SUBBANDS, change is not None):
            envelopes = self._code_envelopes(coder, span, fresh, change)
            synthesise(envelopes, span.phases, base)
            self.active = envelopes.any(axis=1)
            hold_last(envelopes, self.held)
        else:
            synthesise(self.held[:, None], span.phases, base)
            self.active, span.last_change = self.held != 0, None

        blocks = chooser.blocks(base) if chooser else None
        if uses(LAPPED, blocks is not None):
            base += self.lapped.code(coder, span.cycles, span.cycle, self.scale, blocks)

        decoded[:] = base
        if uses(CYCLES, chooser is not None and chooser.needs_cycles(base)):
            self._code_cycles(coder, span, index, signals, chooser)
        else:
            self._memory["predictor"][LAST] = FROM_BASE
        self._history = signals[:, -history:].copy()

        closing = chooser.closing(decoded) if chooser else None
        if uses(CLOSING, closing is not None):
            steps, levels = closing or (
                [0] * span.cycles,
                np.zeros((span.cycles, span.cycle), np.int64),
            )
            last_step, closed = np.array([4 * (self.scale + 4)]), True
            for step, row, samples in zip(
                steps, levels, decoded.reshape(levels.shape), strict=True
            ):
                closed = code_closing(coder, int(closed), last_step, step, row, samples)
        return decoded

    def _code_envelopes(
        self, coder: Coder, span: Span, fresh: bool, given: Envelopes | None
    ) -> np.ndarray:
        count, cycles = len(self.held), span.cycles
        symmetry, step, levels = given or Envelopes(0, 0, np.zeros((count, 2 * cycles), np.int64))
        change = np.zeros((count, cycles), complex)
        follows = False
        if span.last_change is not None:
            self._symmetry = code_choice(
                coder, SYMMETRY, self._symmetry, fresh, len(SYMMETRIES), symmetry
            )
            follows = self._symmetry > 0
            change += symmetric_turns(count)[self._symmetry, :, None] * span.last_change
        self.envelope_step += 2 * code_step(
            coder,
            ENVELOPE_STEP,
            fresh,
            self.envelope_step // 2 + 4,
            0,
            (step - self.scale - self.envelope_step) // 2,
        )
        code_gates(coder, levels, self._opened, fresh + 2 * follows + 4 * (cycles < 8))
        add_levels(levels, step_size(self.scale + self.envelope_step), change)
        envelopes = np.empty_like(change)
        expand(self.held, change, envelope_basis(cycles), envelopes)
        span.last_change = change
        return envelopes

    def _code_cycles(
        self, coder: Coder, span: Span, index: int, signals: np.ndarray, chooser: Chooser | None
    ) -> None:
        path = CyclePath(
            span.cycle,
            self.scale,
            *span.cycle_records(index),
            self._memory,
            self._last_levels,
            self._mood,
        )
        past = Past(signals[0], signals[1], *span.prediction_space)
        if chooser:
            chooser.write_cycles(coder, path, past)
        else:
            read_cycles(coder, path, past, span.plans)
        left_base = self._memory["predictor"][LAST] != FROM_BASE
        if left_base or (span.cycles < 3 and path.parts["transform"][OWN].any()):
            self._adopt(past.decoded, span.track)
            signals[1] = signals[0]

    def _adopt(self, decoded: np.ndarray, track: Track) -> None:
        """After an event, take the held envelopes from the last decoded period."""
        window = int(2 * math.pi / track.speed + 0.5)
        phases = Phases(
            np.array([track.phase - window * track.speed]), np.array([track.speed]), window
        )
        below_nyquist = min(len(self.held), max(2, (window + 1) // 2))
        self.held[below_nyquist:] = 0
        expected = np.empty(window)
        for _ in range(2):  # the second pass takes out what leaked in the first
            synthesise(self.held[:, None], phases, expected)
            self.held[:below_nyquist] += cycle_envelopes(
                decoded[-window:] - expected, phases, below_nyquist
            )[0]
        # A soft gate: with a hard one, the last bit of a float could change the result.
        silent = step_size(self.scale + GATE_SHUT) + 1e-300
        self.held *= 1 - (silent / np.maximum(np.abs(self.held), silent)) ** 4
        self.active |= self.held != 0
