"""Finds bounds so wide that a channel could come back as a flat line. It needs NumPy alone."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from asbc_stream.block import Block
from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.codec.tolerance import fraction

_NAMED = 4  # more channels than this are only counted


class Variation:
    """How far each channel of a stream has ranged. Blocks of other channels are passed over."""

    def __init__(self, channels: tuple[Channel, ...]) -> None:
        self._channels = channels
        # Real parts, then imaginary.
        self._least = np.full((2, len(channels)), np.nan)
        self._most = self._least.copy()

    def add(self, block: Block) -> None:
        if len(block) and block.channels == self._channels:
            samples = block.samples
            parts = (samples.real, samples.imag) if samples.dtype.kind == "c" else (samples,)
            for least, most, part in zip(self._least, self._most, parts, strict=False):
                np.fmin(least, np.fmin.reduce(part), least)
                np.fmax(most, np.fmax.reduce(part), most)

    def watched(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """The blocks, each added as it passes."""
        for block in blocks:
            self.add(block)
            yield block

    def warnings(self, bounds: Sequence[Bound | None]) -> list[str]:
        """A line for each bound that is larger than all its channel has varied. A constant
        channel has nothing to lose. `bounds` has one entry a channel, as in a stream's header.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            spans = np.hypot(*np.nan_to_num(self._most - self._least))
            levels = np.hypot(*np.nan_to_num(np.fmax(self._most, -self._least)))
        lines = []
        for channel, bound, span, level in zip(self._channels, bounds, spans, levels, strict=True):
            if bound and 0 < span < (error := _allowed(bound, float(level))):
                unit = "".join(filter(str.isprintable, f" {channel.unit}")).rstrip()
                lines.append(
                    f"{channel.name!r} varies by {span:.3g}{unit} in all, but {bound} allows an "
                    f"error of {error:.3g}{unit}, so it may come back flat; give it its own bound"
                )
        if len(lines) > _NAMED:
            lines[_NAMED:] = [f"{len(lines) - _NAMED} more channels vary by less than their bound"]
        return lines


def _allowed(bound: Bound, level: float) -> float:
    if bound.kind in ("nmse", "tve"):
        return fraction(bound) * max(level, bound.floor or 0.0)
    return 0.0 if bound.kind == "lossless" else bound.value
