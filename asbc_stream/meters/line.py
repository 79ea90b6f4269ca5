"""Gives blocks a line frequency where they have none, in the same way however they are cut."""

from dataclasses import replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.codec.line_frequency import WINDOW_SECONDS, LineFinder


class LineLabeller:
    """A first window of samples is held for a guess. After that it is revised at each window."""

    def __init__(self, given: float | None) -> None:
        self._given = given
        self._held: list[Block] = []
        self._finder: LineFinder | None = None
        self._line, self._window, self._rows = 0.0, 1, 0

    def push(self, block: Block) -> list[Block]:
        if (line := self._given or block.line_frequency) is not None:
            blocks, self._held = [*self._held, block], []
            return [_with(each, line) for each in blocks]
        if self._finder and self._finder.suits(block):
            return self._follow(self._finder, block)
        if self._held and not block.follows(self._held[-1]):
            return self.flush() + self.push(block)
        self._held.append(replace(block, samples=block.samples.copy()))
        self._window = max(1, round(WINDOW_SECONDS * block.rate))
        return self.flush() if sum(map(len, self._held)) >= self._window else []

    def flush(self) -> list[Block]:
        held, self._held = self._held, []
        if not held:
            return []
        first = np.concatenate([block.samples[: self._window] for block in held])[: self._window]
        self._finder = finder = LineFinder(replace(held[0], samples=first), self._finder)
        self._line, self._rows = finder.frequency, 0
        return [part for block in held for part in self._follow(finder, block)]

    def _follow(self, finder: LineFinder, block: Block) -> list[Block]:
        parts, since, row = [], 0, 0
        while row < len(block):
            piece = block.samples[row : row + self._window - self._rows]
            finder.push(replace(block, samples=piece))
            row, self._rows = row + len(piece), (self._rows + len(piece)) % self._window
            if not self._rows and finder.frequency != self._line:
                parts.append(_with(block.rows(since, row), self._line))
                since, self._line = row, finder.frequency
        return [*parts, _with(block.rows(since), self._line)] if since < len(block) else parts


def _with(block: Block, line: float) -> Block:
    return block if block.line_frequency == line else replace(block, line_frequency=line)
