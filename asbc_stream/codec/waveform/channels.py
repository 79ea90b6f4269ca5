"""All waveform channels of a stream, from one key frame up to the next."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from asbc_stream.codec.closing import Grid
from asbc_stream.codec.direct import direct
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.scratch import Scratch
from asbc_stream.codec.waveform.lapped import LappedBand
from asbc_stream.codec.waveform.span import (
    AT_BLOCKS,
    AT_OVERRIDE,
    AT_START,
    open_span,
    read_waveforms,
)
from asbc_stream.codec.waveform.state import BASE, Span, fresh_waves, span_space
from asbc_stream.codec.waveform.track import Steering, fresh_track
from asbc_stream.codec.waveform.transforms import Plans, plans_for

# Tables are shared by all streams of a kind. Kernels hold the GIL, so threads cannot meet in one.
_plans = lru_cache(maxsize=8)(plans_for)
_open_span, _read_waveforms = direct(open_span), direct(read_waveforms)


class Waveforms:
    def __init__(self, grids: Sequence[Grid], cycle: int, samples_per_cycle: float) -> None:
        self.cycle, self._samples_per_cycle = cycle, samples_per_cycle
        self.track = fresh_track(cycle, samples_per_cycle)
        self.waves = fresh_waves(grids, cycle, samples_per_cycle)
        self._shape = (*self.waves.held.shape, cycle)
        self.lapped: dict[int, LappedBand] = defaultdict(LappedBand)

    @property
    def plans(self) -> Plans:
        return _plans(self.cycle, self._samples_per_cycle)

    def span(self, scratch: Scratch, length: int) -> Span:
        return scratch.get(span_space, *self._shape, length)

    def begin_span(self, coder: Coder, span: Span, steering: Steering) -> None:
        _open_span(coder, span, self.track, steering)

    def read(
        self, coder: Coder, span: Span, modes: np.ndarray, bands: np.ndarray, index: int
    ) -> tuple[int, bool]:
        """Read channels from `index` on, up to one of another mode or through one overridden.

        Returns the index after the last one read, and whether that was overridden.
        """
        stage = AT_START
        while True:
            index, stage = _read_waveforms(
                coder, self.waves, span, self.track, self.plans, modes, bands, index, stage
            )
            if stage != AT_BLOCKS:
                return index + (stage == AT_OVERRIDE), stage == AT_OVERRIDE
            scale, phases = int(self.waves.states[index]["scale"]), span.phases
            with np.errstate(all="ignore"):  # a damaged payload may hold any number
                blocks = self.lapped[index].code(
                    coder, len(phases.start), phases.cycle, scale, None
                )
                span.signals[BASE, -len(blocks) :] += blocks
