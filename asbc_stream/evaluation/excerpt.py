"""Finds the stretch of a recording around its worst event, in bounded time and memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.codec import detect_line_frequency, layout
from asbc_stream.codec.tolerance import cycle_rms, half_turn
from asbc_stream.errors import FileError
from asbc_stream.evaluation.measures import widened

MAX_CHANNELS = 6  # three voltages and three currents; more would not fit one picture
WAVEFORM_VALUES = 1 << 19  # in an excerpt, over all its channels
MOST_CYCLES = 6000  # in an excerpt; at a low rate, coding takes its time by the cycle
BASEBAND_VALUES = 1 << 15  # fewer, as compressive sampling and the swinging door are slow
SEARCH_VALUES = 1 << 27  # of the file, over all its channels: some tens of seconds of reading
MIN_SAMPLES = 32
NOISE_PEAKS = 7  # medians: about the largest of some thousands of single Gaussian changes


@dataclass(frozen=True)
class Excerpt:
    """`block` has no gap in time, and its line frequency is set."""

    block: Block
    file_start_ns: int
    file_channels: tuple[Channel, ...]
    searched_seconds: float
    searched_all: bool


def find_excerpt(blocks: Iterable[Block], line_frequency: float | None = None) -> Excerpt:
    """Of windows that overlap by half, the one with the largest event nearest its middle."""
    search = _Search(line_frequency)
    best = max(search.windows(blocks), key=_interest, default=None)
    if best is None or search.first is None:
        raise FileError(f"nothing to compare: no run of {MIN_SAMPLES} samples without a gap")
    first = search.first
    return Excerpt(best, first.start_ns, first.channels, search.seconds, search.finished)


def joined(run: Sequence[Block]) -> Block:
    """Blocks that follow one another, as one."""
    return replace(run[0], samples=np.concatenate([block.samples for block in run]), gaps=())


def single_channel(block: Block, index: int, line_frequency: float) -> Block:
    """One column, without its name or own bound, and real unless it is a phasor."""
    channel, column = block.channels[index], block.samples[:, [index]]
    bare = replace(channel, name="ch1", bound=None, phase="", unit="")
    if channel.kind == "angle":
        bare = replace(bare, unit=channel.unit)
    samples = column if channel.kind == "phasor" else np.ascontiguousarray(column.real)
    return Block(samples, block.start_ns, block.rate, (bare,), line_frequency)


def unwrapped(x: np.ndarray, channel: Channel) -> np.ndarray:
    """An angle without its jumps of a whole turn. Anything else is left as it is."""
    return np.unwrap(x.real, period=2 * half_turn(channel)) if channel.kind == "angle" else x


def cycle_samples(block: Block) -> int:
    """Baseband data has no cycles: each report stands alone."""
    return layout.cycle_samples(block.rate, block.line_frequency or 0)


def worst_event(block: Block, index: int) -> tuple[int, float]:
    """The sample that most differs from a cycle before, and how much that stands out.

    The second is the change in its cycle less what noise would do, over the largest cycle's RMS.
    """
    cycle = cycle_samples(block)
    x = widened(block.samples[:, index])
    whole = np.isfinite(x)
    x = unwrapped(np.where(whole, x, 0), block.channels[index])
    if len(x) < 2 * cycle or not x.any():
        return 0, 0.0
    x = x / np.abs(x).max()
    change = np.abs(x[cycle:] - x[:-cycle]) * (whole[cycle:] & whole[:-cycle])
    by_cycle = cycle_rms(change[: len(change) // cycle * cycle], cycle)
    start = cycle * int(by_cycle.argmax())
    by_chance = np.median(by_cycle) * (1 + NOISE_PEAKS / np.sqrt(cycle))
    size = max(0, by_cycle.max() - by_chance) / cycle_rms(x, cycle).max()
    return cycle + start + int(change[start : start + cycle].argmax()), float(size)


def _interest(window: Block) -> float:
    """An event counts for more near the middle, and in a window long enough to code well."""
    events = (worst_event(window, index) for index in range(len(window.channels)))
    sizes = (size * (1 - 0.2 * abs(row / len(window) - 0.5)) for row, size in events)
    return (max(sizes) + 1e-9) * np.isfinite(window.samples).sum() ** 0.5


class _Search:
    """Cuts a recording into windows of its first few live channels."""

    def __init__(self, line_frequency: float | None) -> None:
        self.first: Block | None = None
        self.seconds, self.finished = 0.0, True
        self._line_frequency = line_frequency
        self._columns: list[int] = []
        self._length = 0

    def windows(self, blocks: Iterable[Block]) -> Iterator[Block]:
        run: list[Block] = []
        held = fresh = 0  # samples in `run`, and those of them not yet in any window
        for block in self._narrowed(blocks):
            if run and not block.follows(run[-1]):
                yield from self._last_windows(run, fresh)
                run, held, fresh = [], 0, 0
            run.append(block)
            held, fresh = held + len(block), fresh + len(block)
            if held >= 2 * self._length:
                whole, half = joined(run), self._length // 2
                starts = range(0, held - self._length + 1, half)
                yield from (whole.rows(at, at + self._length) for at in starts)
                run = [whole.rows(starts[-1])]
                held, fresh = len(run[0]), len(run[0]) - self._length
        yield from self._last_windows(run, fresh)

    def _last_windows(self, run: list[Block], fresh: int) -> Iterator[Block]:
        if fresh and len(whole := joined(run)) >= MIN_SAMPLES:
            spare = max(0, len(whole) - self._length)  # less than one window
            for at in sorted({0, spare // 2, spare}):
                yield whole.rows(at, at + self._length)

    def _narrowed(self, blocks: Iterable[Block]) -> Iterator[Block]:
        values = 0
        for block in filter(len, blocks):
            self.first = self.first or self._begin(block)
            if values >= SEARCH_VALUES or len(block.channels) != len(self.first.channels):
                self.finished = False
                return
            values += block.samples.size
            self.seconds += len(block) / block.rate
            channels = tuple(block.channels[index] for index in self._columns)
            samples = block.samples[:, self._columns]
            yield Block(samples, block.start_ns, block.rate, channels, self._line_frequency)

    def _begin(self, block: Block) -> Block:
        self._columns = _live_columns(block)
        if self._line_frequency is None:
            self._line_frequency = block.line_frequency
        if self._line_frequency is None:
            self._line_frequency = detect_line_frequency(block.samples, block.rate)
        values = WAVEFORM_VALUES if self._line_frequency else BASEBAND_VALUES
        self._length = values // len(self._columns)
        if self._line_frequency:
            cycle = cycle_samples(replace(block, line_frequency=self._line_frequency))
            self._length = min(self._length, MOST_CYCLES * cycle)
        return block


def _live_columns(block: Block) -> list[int]:
    """The first few channels that are not status words, those that move before those that don't."""
    measured = [index for index, channel in enumerate(block.channels) if channel.kind != "status"]
    if not measured:
        raise FileError("nothing to compare: status channels always come back exactly")

    def still(index: int) -> bool:
        column = block.samples[:, index]
        column = column[np.isfinite(column)]
        return not (column != column[:1]).any()

    return sorted(sorted(measured, key=still)[:MAX_CHANNELS])
