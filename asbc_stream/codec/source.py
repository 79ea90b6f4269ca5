"""The encoder's side of a payload: the samples, and how each channel of a span is to be coded."""

import math
from collections.abc import Sequence

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.codec.baseband.target import Target, target_for
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.header import Header
from asbc_stream.codec.modes import BASEBAND, EXACT, HOLD, WAVEFORM, lossy_mode
from asbc_stream.codec.payload import MISSING, ZERO, Payloads
from asbc_stream.codec.waveform.aim import Aim, aim_for
from asbc_stream.codec.waveform.chooser import WaveformChooser
from asbc_stream.codec.waveform.span import Span, Waveform
from asbc_stream.codec.waveform.track import Steering
from asbc_stream.codec.waveform.tracker import Tracker

STALE_PEAK = 1e-3


class Source:
    """Lasts as long as its header, and is loaded with one frame at a time."""

    def __init__(self, header: Header) -> None:
        count = len(header.channels)
        self._cycle = header.cycle
        self._waveforms = [i for i in range(count) if lossy_mode(header, i) == WAVEFORM]
        self._tracker = (
            Tracker(len(self._waveforms), header.cycle, header.rate / header.line_frequency)
            if self._waveforms
            else None
        )
        self._loudest = [0.0] * count
        self._shares = [np.zeros(0)] * count
        self._frame = self._span = np.empty((count, 0))
        self._bounds: Sequence[Bound] = ()
        self._aims: dict[int, Aim] = {}
        self.wants_key_frame = False
        self.modes = np.zeros(count, np.int64)
        self.blanks: dict[int, np.ndarray] = {}
        self.targets: dict[int, Target] = {}

    def load(self, samples: np.ndarray, bounds: Sequence[Bound], is_key: bool) -> None:
        self._frame, self._bounds, self.wants_key_frame = samples, bounds, False
        if is_key:
            self._loudest = [0.0] * len(self._loudest)

    def unload(self) -> None:
        self._frame = self._span = np.empty((0, 0))
        self._aims, self.blanks, self.targets = {}, {}, {}

    def start_run(self) -> None:
        if self._tracker:
            self._tracker.restart()

    def begin_span(self, state: Payloads, start: int, stop: int) -> None:
        self._span = self._frame[start:stop]
        self._aims, self.blanks, self.targets = {}, {}, {}
        # Compared as bytes, because −0.0 is not 0.0 to someone who asked for lossless.
        first = np.ascontiguousarray(self._span[0]).view(np.uint8) == state.held.view(np.uint8)
        starts_held = first.reshape(len(state.held), -1).all(axis=1).tolist()
        for index, maybe_held in enumerate(starts_held):
            column = self._span[:, index]
            holds = maybe_held and column.tobytes() == column[:1].tobytes() * len(column)
            self.modes[index] = HOLD if holds else self._prepare(state, index, column)

    def steering(self, state: Payloads) -> Steering:
        if self._tracker is None:
            return Steering()
        if len(self._span) < self._cycle or not self._aims:
            self._tracker.restart()
            return Steering()
        aims = [self._aims.get(index) for index in self._waveforms]
        waves = [aim.samples if aim else np.zeros(len(self._span)) for aim in aims]
        tolerances = np.array([aim.tolerance if aim else math.inf for aim in aims])
        held = [state.waveform(index).subbands.held for index in self._waveforms]
        return self._tracker.steer(waves, tolerances, held, state.track)

    def chooser(self, index: int, wave: Waveform, span: Span, prices: Coder) -> WaveformChooser:
        return WaveformChooser(self._aims[index], wave, span, prices, self._shares[index])

    def has_kept_bound(self, index: int, chooser: WaveformChooser, values: np.ndarray) -> bool:
        self._shares[index] = chooser.shares
        return chooser.has_kept_bound(values)

    def exact_values(self, index: int) -> np.ndarray:
        """The channel's values, each missing one standing in as the last before it."""
        column = self._span[:, index]
        if index not in self.blanks:
            return column
        present = self.blanks[index] != MISSING
        return column[
            np.maximum.accumulate(np.where(present, np.arange(len(column)), present.argmax()))
        ]

    def _prepare(self, state: Payloads, index: int, column: np.ndarray) -> int:
        mode, bound, missing = state.kinds[index], self._bounds[index], None
        if column.dtype.kind in "fc" and not (finite := np.isfinite(column)).all():
            missing, column = ~finite, np.where(finite, column, 0)
            self.blanks[index] = MISSING * missing.astype(np.int64)
            if missing.all():
                return HOLD
        if mode == EXACT or bound.kind == "lossless":
            return EXACT
        values = column.astype(complex if column.dtype.kind == "c" else float)
        with np.errstate(over="ignore"):
            peak = float(np.abs(values).max())
        loudest = self._loudest[index] = max(self._loudest[index], peak)
        # A key frame forgets a loud past, which is all that keeps a quiet span from lossy coding.
        stale = peak < loudest * STALE_PEAK
        if mode == WAVEFORM:
            mode = self._prepare_waveform(state, index, values, missing)
        else:
            mode = self._prepare_baseband(state, index, values, missing)
        self.wants_key_frame |= mode == EXACT and stale and peak > 0
        return mode

    def _prepare_waveform(
        self, state: Payloads, index: int, values: np.ndarray, missing: np.ndarray | None
    ) -> int:
        terms = self._bounds[index], state.grids[index], self._cycle, self._loudest[index]
        aim = aim_for(values, missing, *terms)
        if aim is None and self._bounds[index].kind == "nmse":
            # A cycle of zeros has next to no tolerance, but can be sent as blank.
            cycles = values.reshape(-1, min(self._cycle, len(values)))
            blank = np.repeat(~cycles.any(axis=1), cycles.shape[1])
            if blank.any() and not blank.all():
                aim = aim_for(values, blank if missing is None else blank | missing, *terms)
                if aim is not None:
                    self._mark_zeros(index, blank)
        if aim is None:
            return EXACT
        self._aims[index] = aim
        return WAVEFORM

    def _mark_zeros(self, index: int, blank: np.ndarray) -> None:
        classes = self.blanks.get(index, 0)
        self.blanks[index] = np.where(blank & (classes != MISSING), ZERO, classes)

    def _prepare_baseband(
        self, state: Payloads, index: int, values: np.ndarray, missing: np.ndarray | None
    ) -> int:
        bound, loudest = self._bounds[index], self._loudest[index]
        # A zero has no angle, and under a relative bound no tolerance.
        blank = values == 0 if values.dtype.kind == "c" or bound.kind == "tve" else missing
        shown = np.arange(len(values)) if blank is None else np.flatnonzero(~blank)
        channel, shape = state.header.channels[index], state.baseband(index).shape
        target = (
            target_for(values, shown, bound, channel, state.grids[index], loudest, shape)
            if len(shown)
            else None
        )
        if target is None:
            return EXACT
        if blank is not None and blank.any():
            self._mark_zeros(index, blank)
        self.targets[index] = target
        return BASEBAND
