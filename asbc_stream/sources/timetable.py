"""When simulated disturbances happen: on a schedule, or by a two-state Markov chain."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asbc_stream.sources.settings import Disturbance, EventKind, GridSettings

# The chain starts afresh this often, so that any stretch can be made without those before it.
EPOCH_SECONDS = 600
# Ringing and the last half-cycle of fault current outlast an event by less than this.
AFTERMATH_SECONDS = 0.1
_CHAIN = 1  # keeps the chain's random numbers apart from the drift's and the noise's


class Episode(NamedTuple):
    """One occurrence of a Disturbance, with nothing left out."""

    kind: EventKind
    at: float
    duration: float
    size: float
    frequency: float
    phases: str


_TYPICAL = {
    "am": Episode("am", 0, 2.0, 0.1, 2.0, "ABC"),
    "fm": Episode("fm", 0, 2.0, 0.1, 2.0, "ABC"),
    "chirp": Episode("chirp", 0, 1.0, 1.0, 0.0, "ABC"),
    "interharmonic": Episode("interharmonic", 0, 2.0, 0.03, 183.0, "ABC"),
    "sag": Episode("sag", 0, 0.2, 0.3, 0.0, "ABC"),
    "swell": Episode("swell", 0, 0.2, 0.2, 0.0, "ABC"),
    "phase_jump": Episode("phase_jump", 0, math.inf, 20.0, 0.0, "ABC"),
    "fault": Episode("fault", 0, 0.1, 0.6, 730.0, "A"),
}
_UNBALANCED = ("A", "B", "C", "AB", "BC", "AC", "ABC")


def _complete(event: Disturbance) -> Episode:
    typical = _TYPICAL[event.kind]
    given = {name: getattr(event, name) for name in Episode._fields}
    episode = typical._replace(**{name: v for name, v in given.items() if v is not None})
    if event.duration is None and event.every is not None:
        episode = episode._replace(duration=min(episode.duration, event.every / 2))
    if event.kind == "chirp" and event.frequency is None and math.isfinite(episode.duration):
        # A sweep centred on the line frequency ends in phase with the normal state.
        episode = episode._replace(frequency=-episode.size * episode.duration / 2)
    return episode


class Timetable:
    """The episodes of one simulated grid."""

    def __init__(self, settings: GridSettings) -> None:
        self._settings = settings
        self._epochs: dict[int, list[Episode]] = {}

    def between(self, start: float, end: float) -> list[Episode]:
        """Those that touch the span, in seconds from sample 0, in order of their starts."""
        start -= AFTERMATH_SECONDS
        episodes = [e for event in self._settings.events for e in _repeats(event, start, end)]
        if self._settings.random_events:
            epochs = range(max(0, int(start // EPOCH_SECONDS)), int(end // EPOCH_SECONDS) + 1)
            self._epochs = {n: self._epochs.get(n) or list(self._chain(n)) for n in epochs}
            episodes += [episode for epoch in self._epochs.values() for episode in epoch]
        touching = (e for e in episodes if e.at <= end and e.at + e.duration > start)
        return sorted(touching, key=lambda episode: episode.at)

    def _chain(self, epoch: int) -> Iterator[Episode]:
        settings = self._settings
        random = np.random.default_rng([settings.seed, _CHAIN, epoch])
        time, end = float(epoch * EPOCH_SECONDS), (epoch + 1) * EPOCH_SECONDS
        while (time := time + random.exponential(settings.mean_calm)) < end:
            duration = min(random.exponential(settings.mean_event), end - time)
            kind = settings.random_events[random.integers(len(settings.random_events))]
            size = _TYPICAL[kind].size * random.uniform(0.5, 1.5)
            frequency, phases = None, None
            if kind in ("chirp", "phase_jump"):
                size *= float(random.choice((-1, 1)))
            elif kind in ("sag", "swell", "fault"):
                phases = _UNBALANCED[random.integers(len(_UNBALANCED))]
            elif kind == "interharmonic":
                order = random.integers(1, 4) + random.uniform(0.2, 0.8)
                frequency = float(order * settings.line_frequency)
            else:
                frequency = random.uniform(0.5, 5.0)  # IEEE C37.118.1 modulates at up to 5 Hz
            yield _complete(Disturbance(kind, time, duration, size, frequency, phases))
            time += duration


def _repeats(event: Disturbance, start: float, end: float) -> list[Episode]:
    first = _complete(event)
    if event.every is None:
        return [first]
    lowest, highest = (start - event.at) // event.every, (end - event.at) // event.every
    counts = range(max(0, int(lowest)), int(highest) + 1)
    return [first._replace(at=event.at + count * event.every) for count in counts]
