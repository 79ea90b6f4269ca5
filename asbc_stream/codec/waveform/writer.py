"""The encoder's side of all waveform channels of a stream."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.codec.closing import Grid
from asbc_stream.codec.direct import direct
from asbc_stream.codec.entropy.fields import code_flag
from asbc_stream.codec.entropy.model import OVERRIDE
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.layout import MOST_SPAN_CYCLES
from asbc_stream.codec.modes import WAVEFORM
from asbc_stream.codec.scratch import Scratch, aligned_zeros
from asbc_stream.codec.tolerance import USABLE_SHARE, fraction
from asbc_stream.codec.trials import Contest
from asbc_stream.codec.waveform import aim
from asbc_stream.codec.waveform.aim import TERMS, Aims, aim_of, take_aims
from asbc_stream.codec.waveform.channel_writer import CYCLES_ALONE, ChannelWriter, Task
from asbc_stream.codec.waveform.channels import Waveforms
from asbc_stream.codec.waveform.state import Span
from asbc_stream.codec.waveform.track import Steering
from asbc_stream.codec.waveform.tracker import Tracker
from asbc_stream.codec.waveform.unchanged import FORGOTTEN, write_unchanged

BOUND_KINDS = {"rmse": aim.RMSE, "nmse": aim.NMSE, "max_error": aim.MAX_ERROR}
LONGEST_CHAIN = 6  # of channels that borrow in turn, each multiplying the last bit's error
# Polishing takes several times as long, so few channels of a span get it, however many there are:
# as many as have this much work in a cycle, where a cycle's own costs count as so many samples.
POLISHED_WORK, CYCLE_WORK = 1024, 128

_take_aims, _write_unchanged, _code_flag = (
    direct(take_aims),
    direct(write_unchanged),
    direct(code_flag),
)


def _space(channels: int, length: int, cycle: int) -> tuple[np.ndarray, ...]:
    """The arrays of Aims, and a count of samples for each cycle in which none is missing."""
    cycles = math.ceil(length / cycle)
    energy, budgets = np.empty((2, channels, cycles))
    present = np.full(cycles, length / cycles)
    return aligned_zeros(channels, length), energy, budgets, np.empty(cycles), present


class WaveformWriter:
    """Lasts as long as its header. `terms` says what was found of each channel in this span."""

    def __init__(
        self,
        is_waveform: np.ndarray,
        grids: Sequence[Grid],
        cycle: int,
        period: float,
        polishes: bool,
    ) -> None:
        self._is_waveform, self._grids, self._cycle = is_waveform, grids, cycle
        self.terms = np.zeros(len(grids), TERMS)
        self.tracker = Tracker(len(grids), cycle, period)
        self._unrest = np.full((len(grids), MOST_SPAN_CYCLES), FORGOTTEN)
        self._contests: dict[int, Contest] = defaultdict(Contest)
        self._chains: dict[int, int] = {}  # how deep each channel of this span has borrowed
        self._length = 0
        self._steering: Steering | None = None
        self._polished, self._most_polished = 0, polishes * POLISHED_WORK // (cycle + CYCLE_WORK)

    def set_bounds(self, bounds: Sequence[Bound]) -> None:
        for terms, bound, grid, wanted in zip(
            self.terms, bounds, self._grids, self._is_waveform, strict=True
        ):
            terms["kind"] = (
                BOUND_KINDS.get(bound.kind, aim.NO_WAVEFORM) if wanted else aim.NO_WAVEFORM
            )
            terms["value"], terms["floor"] = fraction(bound), bound.floor or 0.0
            terms["share"] = 1.0 if grid.scale else USABLE_SHARE

    def begin_span(
        self, state: Waveforms, scratch: Scratch, samples: np.ndarray, modes: np.ndarray
    ) -> int:
        """Aim every channel. Returns how many are left with NO_MODE; see `take_aims`."""
        self._length, self._steering = len(samples), None
        *arrays, present = scratch.get(_space, len(self.terms), self._length, self._cycle)
        aims = Aims(self.terms, *arrays)
        self._scratch, self._aims, self._present = scratch, aims, present
        np.copyto(aims.samples, samples.T)
        return _take_aims(aims, state.waves.states, present, self._cycle, modes, 0, len(modes))

    def aim_around(
        self, state: Waveforms, index: int, values: np.ndarray, blank: np.ndarray
    ) -> None:
        """Aim a channel again, leaving out the samples that are `blank`, which are zeros."""
        aims, present = self._aims, self._present
        aims.samples[index], modes = values, np.empty(len(self.terms), np.int64)
        rows, blanks = (
            aims.samples[index].reshape(len(present), -1),
            blank.reshape(len(present), -1),
        )
        present = present - blanks.sum(axis=1)
        take_aims(aims, state.waves.states, present, self._cycle, modes, index, index + 1)
        for j in range(1, len(rows)):
            np.copyto(rows[j], rows[j - 1], where=blanks[j])

    def steering(self, state: Waveforms, span: Span, modes: np.ndarray) -> Steering:
        """Called before the channels are written; the same again if they are written twice."""
        self._chains, self._polished = {}, 0
        if self._length < self._cycle:
            self.tracker.restart()
            return Steering()
        if self._steering is None:
            # The cycle path has no use for the phase, and repeats edges best at the median period.
            trusted = {contest.trusted for contest in self._contests.values()}
            waveforms = int(np.count_nonzero(modes == WAVEFORM))
            may_bend = trusted != {CYCLES_ALONE} or len(self._contests) < waveforms
            self._steering = self.tracker.steer(
                self._aims, modes, state.waves, state.track, span, may_bend
            )
        return self._steering

    def write(
        self, coder: Coder, state: Waveforms, span: Span, modes: np.ndarray, first: int
    ) -> tuple[int, bool]:
        """Write channels from the `first` on, through one that sends something, as `read` does."""
        aims = self._aims
        index, scale = _write_unchanged(coder, state.waves, span, aims, self._unrest, modes, first)
        if index == len(modes) or modes[index] != WAVEFORM:
            return index, False
        lenders = (modes[:index] == WAVEFORM).nonzero()[0][-2:].tolist() if self._chains else []
        chain = max([0, *(self._chains.get(lender, 0) for lender in lenders)])
        aimed = aim_of(aims, index, self._grids[index])
        task = Task(
            index,
            aimed,
            scale,
            chain < LONGEST_CHAIN,
            self._polished < self._most_polished,
            self._scratch,
        )
        writer = ChannelWriter(coder, state, span, task)
        outcome = writer.write(self._unrest[index], self._contests[index])
        state.lapped[index] = outcome.band
        self._polished += writer.polished
        if outcome.borrowed:
            self._chains[index] = chain + 1
        return index + 1, _code_flag(coder, OVERRIDE, 0, 0, not outcome.kept_bound)

    def end_frame(self) -> None:
        """Let go of the scratch space, which is only lent."""
        del self._scratch, self._aims, self._present
