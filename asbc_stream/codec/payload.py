"""A frame's payload: all channels, span by span, and the state that a key frame resets.

Writing and reading share this code. The writer passes a `Source`, which holds the samples and
makes the choices.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asbc_stream.codec.baseband.channel import Baseband
from asbc_stream.codec.closing import grid_of, round_to_grid
from asbc_stream.codec.entropy.fields import code_flag
from asbc_stream.codec.entropy.model import BLANKS, OVERRIDE, priors
from asbc_stream.codec.entropy.range_coder import Coder, counter
from asbc_stream.codec.entropy.runs import code_runs
from asbc_stream.codec.exact.channel import ExactChannel
from asbc_stream.codec.header import Header
from asbc_stream.codec.layout import spans
from asbc_stream.codec.modes import BASEBAND, EXACT, HOLD, NO_MODE, WAVEFORM, code_modes, lossy_mode
from asbc_stream.codec.waveform.span import LAPPED, Span, Waveform
from asbc_stream.codec.waveform.track import Steering, Track

if TYPE_CHECKING:
    from asbc_stream.codec.source import Source

SHOWN, MISSING, ZERO = range(3)


class Decoded(NamedTuple):
    samples: np.ndarray
    subbands: list[int]  # for each channel, a bit for each active one
    interharmonic: list[bool]
    missing: set[int]  # the channels that lack samples


class Payloads:
    """The state from one key frame up to the next. A channel's is made when first needed."""

    def __init__(self, header: Header) -> None:
        count = len(header.channels)
        self.header = header
        self.weights = priors().copy()
        self.grids = [grid_of(channel, header.dtype) for channel in header.channels]
        self.kinds = np.array([lossy_mode(header, index) for index in range(count)])
        self.held = np.zeros(count, header.dtype)  # each channel's last exact value
        self.reached = [0] * count
        self.track = Track(header.cycle, header.rate / (header.line_frequency or header.rate))
        self._modes = np.full(count, NO_MODE)
        self._had_blanks = False
        self._exact: dict[int, ExactChannel] = {}
        self._waveforms: dict[int, Waveform] = {}
        self._basebands: dict[int, Baseband] = {}

    def waveform(self, index: int) -> Waveform:
        if index not in self._waveforms:
            self._waveforms[index] = Waveform(self.track.cycle, self.track.samples_per_cycle)
        return self._waveforms[index]

    def baseband(self, index: int) -> Baseband:
        if index not in self._basebands:
            self._basebands[index] = Baseband(
                self.header.channels[index], self.grids[index], self.header.dtype.kind == "c"
            )
        return self._basebands[index]

    def code(
        self,
        coder: Coder,
        position: int,
        length: int,
        source: "Source | None",
        silent: bool = False,
    ) -> Decoded:
        """Code a frame of `length` samples, `position` into its run.

        A `silent` frame holds every channel but those that must be exact.
        """
        header, count = self.header, len(self.held)
        decoded = Decoded(
            np.empty((length, count), header.dtype), [0] * count, [False] * count, set()
        )
        # Under a bitrate no bound is kept by cycle, so spans need not start where cycles do.
        for start, stop in spans(0 if header.bitrate else position, length, header.cycle):
            if source:
                source.begin_span(self, start, stop)
            samples = decoded.samples[start:stop]
            blanks = self._code_blanks(coder, stop - start, source)
            self._code_channels(
                coder, self._code_modes(coder, source, silent), samples, decoded, source
            )
            for index, classes in blanks.items():
                samples[classes == ZERO, index] = 0
                if samples.dtype.kind in "fc" and (classes == MISSING).any():
                    samples[classes == MISSING, index] = np.nan
                    decoded.missing.add(index)
        return decoded

    def _code_modes(self, coder: Coder, source: "Source | None", silent: bool) -> list[int]:
        modes = source.modes if source else np.zeros(len(self.held), np.int64)
        code_modes(coder, self.kinds, self._modes, modes, silent)
        return modes.tolist()

    def _code_channels(
        self,
        coder: Coder,
        modes: list[int],
        samples: np.ndarray,
        decoded: Decoded,
        source: "Source | None",
    ) -> None:
        length, prices = len(samples), counter(self.weights) if source else coder
        if HOLD in modes:
            samples[:] = self.held
        steering = source.steering(self) if source else Steering()
        span = (
            Span(self.track, self.track.code(coder, length, steering))
            if WAVEFORM in modes
            else None
        )
        leaders: dict[str, Baseband] = {}
        for index, mode in enumerate(modes):
            if mode == HOLD:
                continue
            kept = True
            if span and mode == WAVEFORM:
                wave = self.waveform(index)
                same = None if source else wave.read_unchanged(coder, span, self.grids[index])
                if same is not None:
                    samples[:, index] = same
                    decoded.subbands[index] |= wave.subbands.active
                    continue
                chooser = source.chooser(index, wave, span, prices) if source else None
                values = wave.code(coder, span, chooser)
                if source and chooser:
                    kept = source.has_kept_bound(index, chooser, values)
                round_to_grid(self.grids[index], values)
                decoded.subbands[index] |= wave.subbands.active
                decoded.interharmonic[index] |= any(wave.used[LAPPED:])
            elif mode == BASEBAND:
                baseband, kind = self.baseband(index), self.header.channels[index].kind
                target = source.targets[index] if source else None
                values = baseband.code(coder, length, leaders.get(kind), target, prices)
                kept = target is None or baseband.has_kept_bound(target, values)
                leaders[kind], decoded.subbands[index] = baseband, 1
            # Should all else fail, as it may with values off their grid, exact values overrule it.
            if mode == EXACT or code_flag(coder, OVERRIDE, 0, 0, not kept):
                values = self._code_exact(coder, index, length, source)
            samples[:, index] = values

    def _code_blanks(
        self, coder: Coder, length: int, source: "Source | None"
    ) -> dict[int, np.ndarray]:
        """For each channel with missing samples, or zeros that must stay zeros: which they are."""
        blanks = source.blanks if source else {}
        self._had_blanks = code_flag(coder, BLANKS, self._had_blanks, 0, bool(blanks))
        for index in range(len(self.held) if self._had_blanks else 0):
            if code_flag(coder, BLANKS, 2 + (index - 1 in blanks), 1, index in blanks):
                code_runs(coder, 1, SHOWN, blanks.setdefault(index, np.zeros(length, np.int64)))
        return blanks

    def _code_exact(
        self, coder: Coder, index: int, length: int, source: "Source | None"
    ) -> np.ndarray:
        if index not in self._exact:
            self._exact[index] = ExactChannel(
                self.header.dtype, self.grids[index], self.header.cycle
            )
        values = self._exact[index].code(
            coder, length, source.exact_values(index) if source else None
        )
        self.held[index] = values[-1]
        return values
