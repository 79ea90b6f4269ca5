"""A frame's payload: all channels, span by span, and the state that a key frame resets.

Writing and reading share this code. The writer passes a `Plan`, which holds the samples and
makes the choices.
"""

import copy
import math
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from asbc_stream.codec.baseband.channel import Baseband
from asbc_stream.codec.baseband.target import Target
from asbc_stream.codec.closing import grid_of
from asbc_stream.codec.direct import direct
from asbc_stream.codec.entropy.fields import code_flag
from asbc_stream.codec.entropy.model import BLANKS, OVERRIDE, priors
from asbc_stream.codec.entropy.range_coder import Coder, counter
from asbc_stream.codec.entropy.runs import code_runs
from asbc_stream.codec.exact.channel import ExactChannel
from asbc_stream.codec.header import Header
from asbc_stream.codec.layout import SHORTEST_CYCLE, spans
from asbc_stream.codec.modes import BASEBAND, EXACT, HOLD, NO_MODE, WAVEFORM, code_modes
from asbc_stream.codec.scratch import Scratch
from asbc_stream.codec.trials import Checkpoint, bits_written
from asbc_stream.codec.waveform.channels import Waveforms
from asbc_stream.codec.waveform.columns import fill_columns
from asbc_stream.codec.waveform.state import Span
from asbc_stream.codec.waveform.track import Steering

SHOWN, MISSING, ZERO = range(3)
UNSTEERED = Steering()

_code_flag, _code_modes = direct(code_flag), direct(code_modes)


class Decoded(NamedTuple):
    samples: np.ndarray
    bands: np.ndarray  # for each channel, a bit for each active subband, and INTERHARMONIC
    missing: set[int]  # the channels that lack samples


class Plan(Protocol):
    """What a writer decides about the span in hand."""

    modes: np.ndarray
    blanks: dict[int, np.ndarray]
    targets: dict[int, Target]
    doubts: set[int]  # waveforms that might be cheaper exact

    def begin_span(self, state: "Payloads", scratch: Scratch, start: int, stop: int) -> None: ...
    def steering(self, state: Waveforms, span: Span) -> Steering: ...
    def write_waveforms(
        self, coder: Coder, state: Waveforms, span: Span, first: int
    ) -> tuple[int, bool]: ...
    def exact_values(self, index: int) -> np.ndarray: ...
    def reconsiders(self, state: "Payloads", bits: dict[int, float]) -> bool: ...


def _lossy_mode(header: Header, index: int) -> int:
    """How a channel is coded unless it holds still or exact coding is called for."""
    bound = header.bounds[index]
    if bound is not None and bound.kind == "lossless":
        return EXACT
    per_cycle = header.cycle >= SHORTEST_CYCLE and (bound is None or bound.kind != "tve")
    real = header.dtype.kind != "c" and header.channels[index].kind == "analog"
    return WAVEFORM if per_cycle and real else BASEBAND


class Payloads:
    """The state from one key frame up to the next. Each part is made when first needed."""

    def __init__(self, header: Header) -> None:
        count = len(header.channels)
        self.header = header
        self.weights = priors().copy()
        self.grids = [grid_of(channel, header.dtype) for channel in header.channels]
        self.kinds = np.array([_lossy_mode(header, index) for index in range(count)])
        self.held = np.zeros(count, header.dtype)  # each channel's last exact value
        self.reached = [0] * count
        self._modes = np.full(count, NO_MODE)
        self._had_blanks = False
        self._exact: dict[int, ExactChannel] = {}
        self._basebands: dict[int, Baseband] = {}

    @cached_property
    def waveforms(self) -> Waveforms:
        header = self.header
        return Waveforms(self.grids, header.cycle, header.rate / header.line_frequency)

    def exact(self, index: int) -> ExactChannel:
        if index not in self._exact:
            self._exact[index] = ExactChannel(
                self.header.dtype, self.grids[index], self.header.cycle
            )
        return self._exact[index]

    def baseband(self, index: int) -> Baseband:
        if index not in self._basebands:
            self._basebands[index] = Baseband(
                self.header.channels[index], self.grids[index], self.header.dtype.kind == "c"
            )
        return self._basebands[index]

    def code(
        self,
        coder: Coder,
        scratch: Scratch,
        position: int,
        length: int,
        plan: Plan | None,
        silent: bool = False,
    ) -> Decoded:
        """Code a frame of `length` samples, `position` into its run.

        A `silent` frame holds every channel but those that must be exact.
        """
        header, count = self.header, len(self.held)
        decoded = Decoded(np.empty((length, count), header.dtype), np.zeros(count, np.int64), set())
        # Under a bitrate no bound is kept by cycle, so spans need not start where cycles do.
        for start, stop in spans(0 if header.bitrate else position, length, header.cycle):
            if plan:
                plan.begin_span(self, scratch, start, stop)
            samples = decoded.samples[start:stop]
            blanks = self._code_blanks(coder, stop - start, plan)
            if plan and plan.doubts:
                self._write_doubtful(coder, scratch, samples, decoded, plan)
            else:
                self._code_channels(coder, scratch, samples, decoded, plan, silent)
            for index, classes in blanks.items():
                samples[classes == ZERO, index] = 0
                if samples.dtype.kind in "fc" and (classes == MISSING).any():
                    samples[classes == MISSING, index] = np.nan
                    decoded.missing.add(index)
        return decoded

    def _write_doubtful(
        self, coder: Coder, scratch: Scratch, samples: np.ndarray, decoded: Decoded, plan: Plan
    ) -> None:
        """Write a span, and again if the plan then finds that some channels are cheaper exact."""
        shared = {id(part): part for part in (self.header, self.grids, self.weights)}
        checkpoint, before = Checkpoint(coder), copy.deepcopy(self, shared)
        if plan.reconsiders(
            before, self._code_channels(coder, scratch, samples, decoded, plan, False)
        ):
            checkpoint.restore()
            self.__dict__ = before.__dict__
            self._code_channels(coder, scratch, samples, decoded, plan, False)

    def _code_channels(
        self,
        coder: Coder,
        scratch: Scratch,
        samples: np.ndarray,
        decoded: Decoded,
        plan: Plan | None,
        silent: bool,
    ) -> dict[int, float]:
        """Returns the bits that a writer spent on each waveform that had something to send."""
        length = len(samples)
        modes = plan.modes if plan else self._modes
        _code_modes(coder, self.kinds, self._modes, modes, silent)
        listed = modes.tolist()
        if WAVEFORM in listed:
            waveforms = self.waveforms
            span = waveforms.span(scratch, length)
            waveforms.begin_span(coder, span, plan.steering(waveforms, span) if plan else UNSTEERED)
        leaders: dict[str, Baseband] = {}
        bits: dict[int, float] = {}
        others: dict[int, np.ndarray] = {}  # the values of channels that are no waveform
        stop = 0
        while stop < len(listed):  # waveforms are coded several at a time, from `index` to `stop`
            index, mode = stop, listed[stop]
            stop, exact = index + 1, mode == EXACT
            if mode == WAVEFORM and plan:
                start = bits_written(coder) if plan.doubts else 0.0
                stop, exact = plan.write_waveforms(coder, waveforms, span, index)
                if plan.doubts:
                    bits[stop - 1] = math.inf if exact else bits_written(coder) - start
            elif mode == WAVEFORM:
                stop, exact = waveforms.read(coder, span, modes, decoded.bands, index)
            elif mode == BASEBAND:
                others[index], exact = self._code_baseband(coder, index, length, leaders, plan)
                decoded.bands[index] = 1
            # Should all else fail, as it may with values off their grid, exact values overrule it.
            if exact:
                others[stop - 1] = self._code_exact(coder, stop - 1, length, plan)
        if not plan or self.header.bitrate:  # no other writer looks at the samples
            if HOLD in listed:
                samples[:] = self.held
            if WAVEFORM in listed:
                fill_columns(span.results, modes, samples)
            for index, values in others.items():
                samples[:, index] = values
        return bits

    def _code_exact(self, coder: Coder, index: int, length: int, plan: Plan | None) -> np.ndarray:
        values = self.exact(index).code(coder, length, plan.exact_values(index) if plan else None)
        self.held[index] = values[-1]
        return values

    def _code_baseband(
        self, coder: Coder, index: int, length: int, leaders: dict[str, Baseband], plan: Plan | None
    ) -> tuple[np.ndarray, bool]:
        """Its values, and whether they are overridden."""
        baseband, kind = self.baseband(index), self.header.channels[index].kind
        target, prices = (plan.targets[index], counter(self.weights)) if plan else (None, coder)
        with np.errstate(all="ignore"):  # a damaged payload may hold any number
            values = baseband.code(coder, length, leaders.get(kind), target, prices)
        leaders[kind] = baseband
        kept = target is None or baseband.has_kept_bound(target, values)
        return values, _code_flag(coder, OVERRIDE, 0, 0, not kept)

    def _code_blanks(self, coder: Coder, length: int, plan: Plan | None) -> dict[int, np.ndarray]:
        """For each channel with missing samples, or zeros that must stay zeros: which they are."""
        blanks = plan.blanks if plan else {}
        self._had_blanks = _code_flag(coder, BLANKS, self._had_blanks, 0, bool(blanks))
        if not self._had_blanks:
            return blanks
        for index in range(len(self.held)):
            if _code_flag(coder, BLANKS, 2 + (index - 1 in blanks), 1, index in blanks):
                code_runs(coder, 1, SHOWN, blanks.setdefault(index, np.zeros(length, np.int64)))
        return blanks
