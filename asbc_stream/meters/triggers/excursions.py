"""Sags, swells and overcurrents: an RMS that passes a limit, and when it did."""

import math
from collections import deque

from asbc_stream.event import TriggerKind
from asbc_stream.meters.triggers.conditions import REARM, Note, Place, Threshold

_HYSTERESIS = 0.02  # of the reference, as is usual for sags and swells
_EDGE_STEPS = 3  # after a crossing, by when the RMS has taken in a sudden change


class Excursion(Threshold):
    """Follows a ratio to its reference past `limit`: down for a sag, and otherwise up.

    One cycle's RMS crosses the limit early in a deep sag and comes back late. With `cycle_ns`,
    the edges are put where the change was, which its mean square passes in a straight line.
    """

    def __init__(self, kind: TriggerKind, place: Place, note: Note, limit: float) -> None:
        super().__init__(kind, place, note)
        self.cycle_ns = 0
        self._sign = -1 if kind == "sag" else 1
        self._on = limit if self._sign > 0 else 1 - limit
        margin = min(_HYSTERESIS, (1 - REARM) * abs(limit - 1) or _HYSTERESIS)
        self._off = self._on - margin
        self._recent: deque[tuple[int, float]] = deque(maxlen=2 * _EDGE_STEPS)
        self._steps = 0  # since it began
        self._before = 1.0

    def step(self, time_ns: int, ratio: float) -> None:
        self._recent.append((time_ns, ratio * ratio))
        size, was = ratio if self._sign > 0 else 1 - ratio, self.holding
        if was is None and size <= self._on:
            return
        self.check(time_ns, ratio, size, self._on, self._off)
        if not self.cycle_ns:
            return
        recent = list(self._recent)
        if was is None:
            self._steps, self._before = 0, recent[-min(len(recent), _EDGE_STEPS + 1)][1]
        self._steps += 1
        if self.holding and self._steps <= _EDGE_STEPS and ratio == self.holding.value:
            edge = self._edge(recent[-self._steps - 1 :], self._before, self.holding.value**2)
            self.holding.began_ns = self.holding.began_ns if edge is None else edge
        elif was and not self.holding and not was.end_unseen:
            recent = recent[-min(self._steps, _EDGE_STEPS + 1) :]
            worst = max(recent, key=lambda reading: self._sign * reading[1])
            after = self._sign * min(self._sign * self._before, self._sign * ratio * ratio)
            edge = self._edge(recent[recent.index(worst) :], worst[1], after)
            was.ended_ns = time_ns if edge is None else max(edge, was.began_ns + self.cycle_ns // 2)

    def interrupt(self) -> None:
        super().interrupt()
        self._recent.clear()
        self._steps = _EDGE_STEPS

    def _edge(self, readings: list[tuple[int, float]], before: float, after: float) -> int | None:
        """When the mean square stepped from `before` to `after`, if the readings show that."""
        if math.isclose(before, after, rel_tol=_HYSTERESIS):
            return None
        shares = ((time_ns, (square - before) / (after - before)) for time_ns, square in readings)
        time_ns, share = min(shares, key=lambda each: abs(each[1] - 0.5))
        return time_ns - round((min(max(share, 0), 1) - 0.5) * self.cycle_ns)
