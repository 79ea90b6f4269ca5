"""Coding something in several ways and keeping the smallest, without doing so every time."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Generic, TypeVar

import numpy as np

from asbc_stream.codec.entropy.range_coder import POSITION, RANGE, Coder

Result = TypeVar("Result")

REST_PER_MARGIN = 80  # spans: a way that won by a tenth goes unchallenged for eight
MOST_REST = 16
UPSET = 1.3  # a cost that moves by this factor says that the signal has changed


def bits_written(coder: Coder) -> float:
    """Counted from no particular start."""
    return 8 * int(coder.registers[POSITION]) - math.log2(coder.registers[RANGE])


class Checkpoint:
    """A writer and some arrays, as they are now."""

    def __init__(self, coder: Coder, arrays: Iterable[np.ndarray] = ()) -> None:
        written = coder.data[: coder.registers[POSITION]]  # a carry may yet change these
        self._copies = [(a, a.copy()) for a in (coder.registers, coder.weights, written, *arrays)]

    def restore(self) -> None:
        for array, copy in self._copies:
            array[...] = copy


class Trials(Generic[Result]):
    """Ways to write one thing, each tried from the same start. They change only these arrays."""

    def __init__(self, coder: Coder, arrays: Sequence[np.ndarray]) -> None:
        self._coder, self._arrays = coder, arrays
        self._start, self._before = bits_written(coder), Checkpoint(coder, arrays)
        self._best: tuple[float, Result, Checkpoint] | None = None

    def run(self, write: Callable[[], Result], extra_bits: Callable[[Result], float]) -> float:
        """Returns the cost: the bits written, and any that they will lead to."""
        if self._best:
            self._before.restore()
        result = write()
        cost = bits_written(self._coder) - self._start + extra_bits(result)
        if self._best is None or cost < self._best[0]:
            self._best = cost, result, Checkpoint(self._coder, self._arrays)
        return cost

    def keep_best(self) -> Result:
        assert self._best
        self._best[2].restore()
        return self._best[1]


class Contest:
    """Which way won last time on one channel, and how long to trust that."""

    def __init__(self) -> None:
        self._winner: int | None = None
        self._rest = 0
        self._cost = self._usual = 0.0

    def usual(self, estimate: float) -> float:
        """A running mean of the estimates given, in which one dear span counts for little."""
        self._usual += (estimate - self._usual) / 4
        return self._usual

    @property
    def trusted(self) -> int | None:
        return self._winner if self._rest else None

    def entrants(self, ways: list[int]) -> list[int]:
        return [way for way in ways if way == self.trusted] or ways

    def settle(self, costs: Mapping[int, float]) -> None:
        """Note what each of the entrants cost."""
        winner, *others = sorted(costs, key=costs.__getitem__)
        cost = max(costs[winner], 1e-9)
        if others:
            rest = int(REST_PER_MARGIN * (costs[others[0]] / cost - 1))
            confirmed = self._winner in (None, winner)  # or one odd span would mislead many
            self._rest, self._cost = min(rest, MOST_REST) if confirmed else 0, cost
        elif winner == self._winner and self._cost / UPSET < cost < self._cost * UPSET:
            self._rest = max(self._rest - 1, 0)
        else:
            self._rest = 0
        self._winner = winner
