"""One span of waveform channels: the order of its layers, and the state they leave behind.

Encoder and decoder both run `Waveform.code`. The encoder passes a chooser, which makes each
decision just before it is coded, knowing what the decoder will have by then.
"""

import math
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from asbc_stream.codec.closing import FINE_STEPS, Grid, code_closing
from asbc_stream.codec.entropy.fields import code_flag, code_step
from asbc_stream.codec.entropy.model import ADOPTS, LAYERS, SCALE
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.waveform.cycles import LAST, MEMORIES, PART, CyclePath, read_cycles
from asbc_stream.codec.waveform.lapped import Blocks, LappedBand
from asbc_stream.codec.waveform.predictors import (
    COMPONENTS,
    FROM_BASE,
    Past,
    history_samples,
    lay_carrier,
)
from asbc_stream.codec.waveform.subbands import Envelopes, Subbands
from asbc_stream.codec.waveform.track import BEFORE_KEY, Phases, Track
from asbc_stream.codec.waveform.transforms import Plans, plans_for
from asbc_stream.codec.waveform.unchanged import read_unchanged

SUBBANDS, LAPPED, CYCLES, CLOSING = range(4)

# Tables are shared by all streams of a kind. Kernels hold the GIL, so threads cannot meet in one.
_plans = lru_cache(maxsize=8)(plans_for)


class Span:
    """What the channels share while one span is coded, and what each leaves for the next."""

    def __init__(self, track: Track, phases: Phases) -> None:
        self.track, self.phases = track, phases
        self.cycles, self.cycle = len(phases.start), phases.cycle
        self.length = self.cycles * self.cycle
        self.size_class = (self.cycles > 2) + (self.cycles > 7)
        self.neighbour: Waveform | None = None
        self.last_change: np.ndarray | None = None  # of the neighbour's envelopes
        self.chains = [0, 0]  # for the encoder: how deep each channel so far has borrowed
        self._records: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._channels_since = 0  # that the records were made for

    @property
    def plans(self) -> Plans:
        return _plans(self.track.cycle, self.track.samples_per_cycle)

    @cached_property
    def prediction_space(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        period = 2 * math.pi / self.track.limited(float(self.phases.speed.sum()) / self.cycles)
        width = history_samples(self.track.cycle) + self.cycle
        carrier = np.empty((2, width))
        lay_carrier(period, carrier)
        return period, carrier, np.empty((COMPONENTS, self.cycle)), np.empty((4, width))

    def cycle_records(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Blank parts, levels and news for this channel, each below those of the ones before it."""
        records = (
            np.zeros((2, 2 * self.cycles), PART),
            np.zeros((2, self.length), np.int64),
            np.zeros((3, self.length)),
        )
        for new, old in zip(records, self._records or (), strict=False):
            kept = old[self._channels_since :]
            new[: len(kept)] = kept
        self._records, self._channels_since = records, 0
        return records

    def leave(self, wave: "Waveform") -> None:
        self.neighbour = wave
        self._channels_since += 1


class Chooser(Protocol):
    scale: int

    def envelopes(self, held: np.ndarray) -> Envelopes | None: ...
    def blocks(self) -> Blocks | None: ...
    def needs_cycles(self, base: np.ndarray) -> bool: ...
    def write_cycles(self, coder: Coder, path: CyclePath, past: Past) -> None: ...
    def adopts(self, past: Past) -> bool: ...
    def closing(self, decoded: np.ndarray) -> tuple[list[int], np.ndarray] | None: ...


class Waveform:
    """One channel's state from span to span."""

    def __init__(self, cycle: int, samples_per_cycle: float) -> None:
        self.scale = 0  # the step that is about the size of the tolerance
        self.subbands = Subbands(samples_per_cycle)
        self.lapped = LappedBand()
        self.used = [BEFORE_KEY] * 4  # whether the last span used each layer
        self._history = np.zeros((2, history_samples(cycle)))  # decoded, and its base
        self._memory = np.zeros(MEMORIES, PART)
        self._last_levels = np.zeros(cycle, np.int64)
        self._mood = np.zeros(2, np.int64)

    @property
    def is_fresh(self) -> bool:
        return self.used[SUBBANDS] == BEFORE_KEY

    def code(self, coder: Coder, span: Span, chooser: Chooser | None) -> np.ndarray:
        """Code this channel's span. Returns its samples, before rounding."""
        leader = span.neighbour if self.is_fresh else None
        context, before = self.is_fresh + (leader is not None), (leader or self).scale
        self.scale = code_step(coder, SCALE, context, 0, before, chooser.scale if chooser else 0)
        history = self._history.shape[1]
        signals = np.empty((2, history + span.length))
        signals[:, :history] = self._history
        base = signals[1, history:]

        update = None
        if chooser:
            self.subbands.hold(span.phases, base)
            update = chooser.envelopes(base)
        if self._uses(coder, span, SUBBANDS, update is not None):
            span.last_change = self.subbands.code(
                coder, span.phases, self.scale, span.last_change, update, base
            )
        else:
            span.last_change = None
            if not chooser:
                self.subbands.hold(span.phases, base)

        blocks = chooser.blocks() if chooser else None
        if self._uses(coder, span, LAPPED, blocks is not None):
            base += self.lapped.code(coder, span.cycles, span.cycle, self.scale, blocks)

        if self._uses(coder, span, CYCLES, chooser is not None and chooser.needs_cycles(base)):
            decoded = signals[0, history:]
            decoded[:] = base
            self._code_cycles(coder, span, signals, chooser)
        else:
            decoded, self._memory[LAST]["predictor"] = base, FROM_BASE
            signals[0, max(history, span.length) :] = base[-history:]
        self._history[:] = signals[:, -history:]

        closing = chooser.closing(decoded) if chooser else None
        if self._uses(coder, span, CLOSING, closing is not None):
            self._code_closing(coder, decoded.reshape(span.cycles, -1), closing)
        span.leave(self)
        return decoded

    def read_unchanged(self, coder: Coder, span: Span, grid: Grid) -> np.ndarray | None:
        """A reader's shortcut through `code`, the override flag and rounding; None if it cannot."""
        if any(self.used) or (span.neighbour and any(span.neighbour.used)):
            return None
        contexts = 0 if span.neighbour else BEFORE_KEY, 2 * span.size_class
        held = self.subbands.held
        samples = read_unchanged(coder, contexts, held, span.phases, self._history, grid)
        if samples is not None:
            span.last_change = None
            span.leave(self)
        return samples

    def _uses(self, coder: Coder, span: Span, layer: int, wanted: bool) -> bool:
        used = self.used
        lately = 3 * used[layer] + (span.neighbour.used[layer] if span.neighbour else BEFORE_KEY)
        setting = 2 * span.size_class + (used[layer - 1] if layer else 0)
        uses = code_flag(coder, LAYERS + layer, lately, setting, wanted)
        used[layer] = int(uses)
        return uses

    def _code_cycles(
        self, coder: Coder, span: Span, signals: np.ndarray, chooser: Chooser | None
    ) -> None:
        memories = self._memory, self._last_levels, self._mood
        path = CyclePath(span.cycle, self.scale, *span.cycle_records(), *memories)
        past = Past(signals[0], signals[1], self.scale, *span.prediction_space)
        if chooser:
            chooser.write_cycles(coder, path, past)
        else:
            read_cycles(coder, path, past, span.plans)
        left_base = int(self._memory[LAST]["predictor"] != FROM_BASE)
        adopts = chooser is not None and chooser.adopts(past)
        if code_flag(coder, ADOPTS, left_base, span.cycles.bit_length(), adopts):
            self.subbands.adopt(past.decoded, span.track, self.scale)
            history = self._history.shape[1]
            past.base[-history:] = past.decoded[-history:]

    def _code_closing(
        self, coder: Coder, cycles: np.ndarray, given: tuple[list[int], np.ndarray] | None
    ) -> None:
        steps, levels = given or ([0] * len(cycles), np.zeros(cycles.shape, np.int64))
        last_step, closed = np.array([FINE_STEPS * (self.scale + 4)]), True
        for step, row, samples in zip(steps, levels, cycles, strict=True):
            closed = code_closing(coder, int(closed), last_step, step, row, samples)
