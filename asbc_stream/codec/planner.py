"""The encoder's side of a payload: the samples, and how each channel of a span is to be coded."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.codec.baseband.target import Target, target_for
from asbc_stream.codec.entropy.range_coder import Coder, writer
from asbc_stream.codec.exact.channel import ExactChannel
from asbc_stream.codec.exact.rivalry import Rivalry
from asbc_stream.codec.modes import BASEBAND, EXACT, HOLD, NO_MODE, WAVEFORM
from asbc_stream.codec.payload import MISSING, ZERO, Payloads
from asbc_stream.codec.scratch import Scratch
from asbc_stream.codec.trials import bits_written
from asbc_stream.codec.waveform.aim import RUN_SAMPLES
from asbc_stream.codec.waveform.channels import Waveforms
from asbc_stream.codec.waveform.state import Span
from asbc_stream.codec.waveform.track import Steering
from asbc_stream.codec.waveform.writer import WaveformWriter

STALE_PEAK = 1e-3


class Planner:
    """Lasts as long as its header, and is loaded with one frame at a time."""

    def __init__(self, state: Payloads) -> None:
        header, count = state.header, len(state.kinds)
        self._cycle = header.cycle
        self._waveforms: WaveformWriter | None = None
        if WAVEFORM in state.kinds:
            period = header.rate / header.line_frequency
            self._waveforms = WaveformWriter(
                state.kinds == WAVEFORM, state.grids, header.cycle, period, not header.bitrate
            )
        self._loudest = [0.0] * count  # of baseband channels
        self._rivalries: dict[int, Rivalry] = defaultdict(Rivalry)
        self._pricer: Coder | None = None
        self._priced: dict[int, ExactChannel] = {}
        self._frame = self._span = np.empty((count, 0))
        self._bounds: Sequence[Bound] = ()
        self.wants_key_frame = False
        self.modes = np.zeros(count, np.int64)
        self.blanks: dict[int, np.ndarray] = {}
        self.targets: dict[int, Target] = {}
        self.doubts: set[int] = set()

    def load(self, samples: np.ndarray, bounds: Sequence[Bound], is_key: bool) -> None:
        if self._waveforms and bounds is not self._bounds:
            self._waveforms.set_bounds(bounds)
        self._frame, self._bounds, self.wants_key_frame = samples, bounds, False
        if is_key:
            self._loudest = [0.0] * len(self._loudest)
            self._pricer, self._priced = None, {}
            if self._waveforms:
                self._waveforms.terms["loudest"] = 0.0

    def unload(self) -> None:
        if self._waveforms:
            self._waveforms.end_frame()
        self._frame = self._span = np.empty((0, 0))
        self.blanks, self.targets = {}, {}

    def start_run(self) -> None:
        if self._waveforms:
            self._waveforms.tracker.restart()

    def begin_span(self, state: Payloads, scratch: Scratch, start: int, stop: int) -> None:
        self._span = self._frame[start:stop]
        self.blanks, self.targets, self.doubts = {}, {}, set()
        if self._waveforms is None:
            self.modes[:] = NO_MODE
        elif not self._waveforms.begin_span(state.waveforms, scratch, self._span, self.modes):
            return
        # Compared as bytes, because −0.0 is not 0.0 to someone who asked for lossless.
        first = np.ascontiguousarray(self._span[0]).view(np.uint8) == state.held.view(np.uint8)
        starts_held = first.reshape(len(state.held), -1).all(axis=1).tolist()
        for index in (self.modes == NO_MODE).nonzero()[0].tolist():
            column = self._span[:, index]
            holds = starts_held[index] and column.tobytes() == column[:1].tobytes() * len(column)
            self.modes[index] = HOLD if holds else self._prepare(state, index, column)
        if WAVEFORM not in self.modes:
            self.start_run()

    def steering(self, state: Waveforms, span: Span) -> Steering:
        assert self._waveforms
        return self._waveforms.steering(state, span, self.modes)

    def write_waveforms(
        self, coder: Coder, state: Waveforms, span: Span, first: int
    ) -> tuple[int, bool]:
        assert self._waveforms
        return self._waveforms.write(coder, state, span, self.modes, first)

    def reconsiders(self, state: Payloads, bits: dict[int, float]) -> bool:
        """Given what the doubtful waveforms cost, make exact those that are cheaper so."""
        cycles, changed = len(self._span) / self._cycle, False
        for index in self.doubts:
            price = partial(self._exact_bits, state, index)
            if self._rivalries[index].turns_exact(bits.get(index, 0.0), cycles, price):
                self.modes[index], changed = EXACT, True
                self._priced.pop(index, None)
        return changed

    def _exact_bits(self, state: Payloads, index: int) -> float:
        """By a coder that learns from span to span, as the real one would."""
        coder = self._pricer = self._pricer or writer(state.weights.copy(), 0)
        if index not in self._priced:
            self._priced[index] = copy.deepcopy(state.exact(index))
        start = bits_written(coder)
        self._priced[index].code(coder, len(self._span), self.exact_values(index))
        return bits_written(coder) - start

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
        if mode == WAVEFORM:
            return self._prepare_waveform(state, index, values, missing)
        with np.errstate(over="ignore"):
            peak = float(np.abs(values).max())
        self._loudest[index] = max(self._loudest[index], peak)
        mode = self._prepare_baseband(state, index, values, missing)
        if mode == EXACT:
            self._note_uncodable(peak, self._loudest[index])
        return mode

    def _note_uncodable(self, peak: float, loudest: float) -> None:
        """A key frame forgets a loud past, which may be all that keeps a span from lossy coding."""
        self.wants_key_frame |= 0 < peak < loudest * STALE_PEAK

    def _prepare_waveform(
        self, state: Payloads, index: int, values: np.ndarray, missing: np.ndarray | None
    ) -> int:
        assert self._waveforms
        terms = self._waveforms.terms[index]
        if missing is not None:
            self._waveforms.aim_around(state.waveforms, index, values, missing)
        if (terms["tight"] or not terms["codable"]) and self._bounds[index].kind == "nmse":
            # A cycle of zeros has next to no tolerance, but can be sent as blank.
            cycles = values.reshape(-1, min(self._cycle, len(values)))
            blank = np.repeat(~cycles.any(axis=1), cycles.shape[1])
            if blank.any() and not blank.all():
                unseen = blank if missing is None else blank | missing
                self._waveforms.aim_around(state.waveforms, index, values, unseen)
                if terms["codable"]:
                    self._mark_zeros(index, blank)
        if not terms["codable"]:
            self._note_uncodable(float(terms["span_peak"]), float(terms["loudest"]))
            return EXACT
        if not terms["tight"] and RUN_SAMPLES * terms["changes"] >= len(values):
            return WAVEFORM
        if state.header.bitrate:  # which tries each frame often enough as it is
            return EXACT if terms["tight"] else WAVEFORM
        if self._rivalries[index].stays_exact(len(values) / self._cycle, float(terms["tolerance"])):
            return EXACT
        self.doubts.add(index)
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
