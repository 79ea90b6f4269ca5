"""One stream as its subscriber got it, measured against the simulator that made it."""

import numpy as np

from asbc_stream.block import Block
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel, uncoded_row_bytes
from asbc_stream.evaluation import measures
from asbc_stream.link.publishing.publication import Published
from asbc_stream.sources import Simulation
from asbc_stream.timebase import NS_PER_SECOND

TITLES = ("stream", "signal", "seconds", "ratio", "bit/s", "delay", "worst error", "of bound")
NUMBERS = range(2, len(TITLES))


class Score:
    """The delay is that of a block's oldest sample, so it includes the codec's latency."""

    def __init__(self, name: str, simulation: Simulation) -> None:
        self.name, self.samples = name, 0
        self.worst = 0.0  # of any channel in any cycle, as a fraction of its bound
        self._simulation = simulation
        self._worst_text = "0"
        self._raw_bytes = self._frame_bytes = self._delay_ns = 0
        self._latest: Block | None = None
        self._part_cycle: np.ndarray | None = None  # cycles run on from block to block

    def add(self, published: Published, clock_ns: int) -> None:
        block = published.block
        self.samples += len(block)
        self._raw_bytes += round(
            len(block) * uncoded_row_bytes(block.channels, block.samples.dtype)
        )
        self._frame_bytes += published.frame_bytes if published.position.row == 0 else 0
        self._delay_ns = clock_ns - block.start_ns
        pair = np.stack([self._simulation.original_of(block).samples, block.samples])
        if self._latest and self._part_cycle is not None and block.follows(self._latest):
            pair = np.concatenate([self._part_cycle, pair], axis=1)
        cycle = round(block.rate / block.line_frequency) if block.line_frequency else 1
        whole = pair.shape[1] // cycle * cycle
        self._latest, self._part_cycle = block, pair[:, whole:]
        for column, bound in enumerate(block.bounds if whole else ()):
            self._measure(pair[:, :whole, column], block.channels[column], bound, cycle)

    def row(self) -> list[str]:
        if self._latest is None:
            return [self.name, "starting", *[""] * len(NUMBERS)]
        seconds = self.samples / self._latest.rate
        return [
            self.name,
            f"{len(self._latest.channels)} × {self._latest.rate:g} Hz",
            f"{seconds:.0f}",
            f"{self._raw_bytes / self._frame_bytes:,.1f}:1",
            f"{8 * self._frame_bytes / seconds:,.0f}",
            f"{self._delay_ns / NS_PER_SECOND:.3f} s",
            self._worst_text,
            f"{self.worst:.0%}",
        ]

    def _measure(self, pair: np.ndarray, channel: Channel, bound: Bound, cycle: int) -> None:
        original, decoded = pair
        if bound.kind == "rmse":
            error = measures.worst_cycle_rmse(original, decoded, cycle)
            text = f"{error:.3g} {channel.unit} RMS"
        elif bound.kind == "tve":
            error = measures.max_tve(original, decoded)
            text = f"{error:.3%} TVE"
        else:
            error = measures.max_error(original, decoded)
            text = f"{error:.3g} {channel.unit}"
        fraction = error / bound.value if bound.value else np.inf if error else 0.0
        if fraction > self.worst:
            self.worst, self._worst_text = fraction, f"{channel.name} {text}"
