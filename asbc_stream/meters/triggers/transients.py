"""Spikes and rings: what one cycle has, and those on both sides of it have not."""

import math
from collections import deque

import numpy as np

from asbc_stream.meters.triggers.conditions import Condition, Note, Place

MIN_CYCLE_SAMPLES = 16
_ABOVE_USUAL = 2.5  # a transient stands this far above what comes before and after it
_LONGEST_STEPS = 4  # half cycles; what goes on for longer is noise or a tone
_RECENT_STEPS, _USUAL_STEPS = 20, 100  # the highest of the first counts, and the mean of the others
_NOISE_CREST = 4.0  # times the mean change from sample to sample: about 6 σ
_TAIL = 0.25  # of its height, where a transient begins and ends


class Departures:
    """How far single samples depart from the cycles around them, at the full rate.

    With d[k] the change from cycle k − 1 to cycle k, a transient t in cycle k makes d[k] = t and
    d[k + 1] = −t. A frequency off nominal adds about d[k + 2] to both. So t is the smaller of
    d[k] − d[k + 2] and d[k + 2] − d[k + 1] if their signs agree, which for a step they never do.
    """

    def __init__(self, cycle_rows: int, step_rows: int, channels: int) -> None:
        self._cycle, self._step = cycle_rows, step_rows
        self._first = -3 * cycle_rows  # the row of `_held[:, 0]`
        self._held = np.full((channels, 3 * cycle_rows), np.nan, np.float32)

    def push(self, samples: np.ndarray) -> None:
        self._held = np.concatenate([self._held, samples.T], axis=1, dtype=np.float32)

    def take(self, rows: np.ndarray) -> np.ndarray:
        """For the steps that start at `rows`, of the samples two cycles earlier: the greatest
        departure, the most that noise would make it, and its first and last row from the step's.
        Shaped (steps, channels, 4).
        """
        cycle, count = self._cycle, len(rows) * self._step
        start = int(rows[0]) - self._first - 3 * cycle
        held = self._held[:, start : start + 3 * cycle + count]
        self._held, self._first = self._held[:, start + count :], self._first + start + count
        change = held[:, cycle:] - held[:, :-cycle]
        drift = change[:, 2 * cycle :]
        into, out = change[:, :count] - drift, drift - change[:, cycle : cycle + count]
        size = np.maximum(np.minimum(into, out), -np.maximum(into, out))
        size = size.reshape(len(held), len(rows), self._step)
        height = size.max(axis=-1)
        within = size >= _TAIL * height[..., None]
        first, last = within.argmax(axis=-1), self._step - within[..., ::-1].argmax(axis=-1)
        noise = np.abs(np.diff(drift.reshape(size.shape))).mean(axis=-1) * _NOISE_CREST
        return np.stack([height.T, noise.T, first.T - 2 * cycle, last.T - 2 * cycle], axis=-1)


class TransientWatch:
    """Follows one channel's departures, as fractions of its peak."""

    def __init__(self, place: Place, note: Note, limit: float) -> None:
        self._place, self._note, self._limit = place, note, limit
        self._usual = 0.0
        self._recent = deque([0.0, 0.0], maxlen=_RECENT_STEPS)
        self._seen = self._steps = 0
        self._open: Condition | None = None

    def step(self, height: float, noise: float, first_ns: int, last_ns: int) -> None:
        if not math.isfinite(height):
            self._open = None
            return
        if found := self._open:
            self._steps += 1
            if height * _ABOVE_USUAL < found.value:
                self._open, found.ended_ns = None, found.seen_ns
                self._note(found)
            elif self._steps > _LONGEST_STEPS:
                self._open = None
            else:
                found.seen_ns = last_ns
                found.value = found.severity = max(height, found.value)
        elif height > self._limit and height > max(noise, _ABOVE_USUAL * self._background()):
            self._open = Condition("transient", self._place, first_ns, last_ns, height, height)
            self._steps = 0
        else:
            self._seen = min(self._seen + 1, _USUAL_STEPS)
            self._usual += (height - self._usual) / self._seen
        self._recent.append(height)

    def _background(self) -> float:
        """Without the last step, which may hold the transient's own first samples."""
        return max(self._usual, *list(self._recent)[:-1])
