"""Conditions to events: an alarm and an end for each disturbance, within the rate limit."""

from dataclasses import dataclass

from msgspec.structs import replace

from asbc_stream.endings import as_end
from asbc_stream.event import TRIGGER_KINDS, Event, TriggerKind
from asbc_stream.meters.triggers.conditions import Condition
from asbc_stream.meters.triggers.settings import TriggerSettings
from asbc_stream.timebase import NS_PER_SECOND

# A fault sets off most detectors on most channels, within this of its start and of its end.
_TOGETHER_NS = 300_000_000
# So an alarm waits that long for a more telling kind, or only this many of the meter's lags:
# nothing outranks a sag, which waits just for its depth.
_LAGS = {"sag": 0.7, "swell": 2.0, "overcurrent": 2.0, "oscillation": 0.0}

_DETAILS: dict[TriggerKind, str] = {
    "sag": "RMS down to {:.1%}",
    "swell": "RMS up to {:.1%}",
    "frequency": "{:+.2f} Hz from nominal",
    "phase_jump": "phase jumped {:+.1f}°",
    "cusum": "RMS changed by {:+.1%}",
    "transient": "{:.1%} of the peak",
    "interharmonic": "{:.1%} outside the harmonics",
}
_FAULTS = ("sag", "swell", "overcurrent")
_STEPS = ("current_loss", "phase_jump", "cusum")  # they take no time
# These also fire as a sag or swell passes, so while its samples are being sent they add nothing.
_ECHOES = ("phase_jump", "cusum", "interharmonic")
_LESSER = (*_ECHOES, "transient")
_rank = TRIGGER_KINDS.index


@dataclass(slots=True, eq=False)
class _Disturbance:
    kind: TriggerKind
    time_ns: int
    noticed_ns: int
    own: list[Condition]  # of its kind
    others: list[Condition]  # that came with it
    also: set[TriggerKind]
    alarm: Event | None = None
    over_ns: int | None = None  # when it was seen to have ended

    def takes(self, condition: Condition, now_ns: int) -> bool:
        """Whether a new condition is a part of it."""
        kind = condition.kind
        if _rank(kind) < _rank(self.kind):
            return False
        if self.over_ns is not None:
            return kind not in (*_FAULTS, self.kind)
        if now_ns - self.noticed_ns <= _TOGETHER_NS:
            return True
        if kind == "current_loss":  # a fault is cleared, on whichever circuit
            return self.kind in _FAULTS
        if self.kind == "oscillation":
            return kind in (self.kind, "cusum", "interharmonic")
        here = any(each.place.circuit == condition.place.circuit for each in self.own)
        return here and (kind == self.kind or self.kind in _FAULTS)

    def add(self, condition: Condition) -> None:
        # Of those that have ended, only the worst of each channel matters, so a disturbance
        # that goes on for days does not grow.
        if condition.kind == self.kind:
            earlier = [each for each in self.own if each.place == condition.place]
            if len(earlier) > 1 and earlier[-1].ended_ns is not None:
                self.own.remove(min(earlier, key=lambda each: (each.interruption, each.severity)))
            self.own.append(condition)
        else:
            self.others = [each for each in self.others if each.ended_ns is None] + [condition]
            self.also.add(condition.kind)


class Reporter:
    """`lag_ns` is how long a sudden change takes to pass through the meter."""

    def __init__(self, settings: TriggerSettings, limited: bool = True) -> None:
        self._settings, self._limited = settings, limited
        self.lag_ns = 0
        self.suppressed = 0  # in all
        self._untold = 0  # since the last event
        self._allowance = float(settings.at_once)
        self._now_ns = 0
        self._waiting: list[tuple[Condition, int]] = []  # each with when its alarm is due
        self._disturbances: list[_Disturbance] = []
        self._covered = range(0)  # the times of the last exact samples

    def note(self, condition: Condition) -> None:
        """A condition has begun. A withdrawn one takes back all that waits of its channel."""
        if condition.withdrawn:
            self._waiting = [each for each in self._waiting if each[0].place != condition.place]
            return
        if condition.kind not in self._settings.kinds:
            return
        for disturbance in self._disturbances:
            if disturbance.takes(condition, self._now_ns):
                disturbance.add(condition)
                return
        if self._waiting or condition.kind not in _ECHOES or self._now_ns not in self._covered:
            self._wait(condition)

    def advance(self, time_ns: int) -> None:
        """The signal has reached `time_ns`."""
        earned = max(0, time_ns - self._now_ns) / NS_PER_SECOND * self._settings.per_minute / 60
        self._allowance = min(self._allowance + earned, self._settings.at_once)
        self._now_ns = time_ns

    def take(self, at_once: bool = False) -> list[Event]:
        """The alarms and ends that are due; `at_once`, with no wait for what may follow."""
        if self._waiting and (at_once or any(due <= self._now_ns for _, due in self._waiting)):
            self._gather()
        events = []
        for each in tuple(self._disturbances):
            if each.over_ns is None:
                events += self._tell(each, all(own.ended_ns is not None for own in each.own))
            elif self._now_ns - each.over_ns > _TOGETHER_NS:
                self._disturbances.remove(each)
                for other in each.others:  # what outlasts it is a disturbance of its own
                    if other.ended_ns is None and other.kind not in _LESSER:
                        self.note(other)
        return events

    def finish(self) -> list[Event]:
        """Nothing more will be known of what still lasts."""
        events = self.take(at_once=True)
        for each in self._disturbances:
            if each.over_ns is None:
                events += self._tell(each, last=True)
        self._disturbances, self._covered = [], range(0)
        return events

    def _wait(self, condition: Condition) -> None:
        lags = _LAGS.get(condition.kind)
        wait_ns = _TOGETHER_NS if lags is None else min(round(lags * self.lag_ns), _TOGETHER_NS)
        self._waiting.append((condition, self._now_ns + wait_ns))

    def _gather(self) -> None:
        kind = min((condition.kind for condition, _ in self._waiting), key=_rank)
        lasting = {each.kind for each, _ in self._waiting if each.ended_ns is None}
        if kind == "transient" and "interharmonic" in lasting:  # it was the start of a tone
            kind = "interharmonic"
        conditions, self._waiting = [condition for condition, _ in self._waiting], []
        time_ns = min(each.began_ns for each in conditions if each.kind == kind)
        disturbance = _Disturbance(kind, time_ns, self._now_ns, [], [], set())
        for condition in conditions:
            disturbance.add(condition)
        self._disturbances.append(disturbance)

    def _tell(self, disturbance: _Disturbance, last: bool) -> list[Event]:
        """Its alarm, as soon as the rate limit allows; and its end, if the alarm went."""
        alarm = disturbance.alarm
        if last:
            disturbance.over_ns = self._now_ns
        if alarm and not last:
            return []
        if not alarm and not self._allowed(disturbance.kind):
            self.suppressed += last
            self._untold += last
            return []
        event = self._event(disturbance, last)
        self._covered = range(*(event.ending_ns or (event.start_ns, event.end_ns)))
        if alarm:
            return [as_end(replace(event, suppressed=alarm.suppressed))]
        disturbance.alarm, self._untold = replace(event, suppressed=self._untold), 0
        return [disturbance.alarm]

    def _allowed(self, kind: TriggerKind) -> bool:
        # Lesser events leave the last of the allowance for the others.
        reserve = kind in _LESSER and self._settings.at_once > 1
        if self._limited and self._allowance < 1 + reserve:
            return False
        self._allowance = max(0.0, self._allowance - 1)
        return True

    def _event(self, disturbance: _Disturbance, last: bool) -> Event:
        kind, time_ns, own = disturbance.kind, disturbance.time_ns, disturbance.own
        # A channel with no phase may be an auxiliary one, so it speaks only if no other does.
        chief = [each for each in own if each.place.phase] or own
        worst = max(chief, key=lambda each: each.severity)
        before_ns = round(self._settings.before * NS_PER_SECOND)
        after_ns = round(self._settings.after * NS_PER_SECOND)
        also: tuple[str, ...] = tuple(sorted(disturbance.also, key=_rank))
        detail = worst.words or _DETAILS[kind].format(worst.value)
        if any(each.interruption for each in chief):
            also, detail = ("interruption", *also), f"interruption: {detail}"
        duration = ending_ns = None
        if last and kind in _STEPS:
            duration = 0.0
        elif last:
            until_ns = max(each.seen_ns if each.ended_ns is None else each.ended_ns for each in own)
            seconds = max(0, until_ns - time_ns) / NS_PER_SECOND
            if any(each.ended_ns is None for each in own):
                detail += f", and not over after {_spoken(seconds)}, when the samples ended"
            elif any(each.end_unseen and each.ended_ns == until_ns for each in own):
                duration = seconds
                detail += f" for at least {_spoken(seconds)}: it ended in a gap"
            else:
                duration = seconds
                detail += f" for {_spoken(seconds)}"
            if duration is not None and until_ns + min(before_ns, after_ns) > time_ns + after_ns:
                ending_ns = (until_ns - before_ns, until_ns + after_ns)
        return Event(
            *(kind, time_ns, time_ns - before_ns, time_ns + after_ns),
            channel=worst.place.channel,
            value=worst.value,
            also=also,
            detail=detail,
            duration=duration,
            phases=tuple(sorted({each.place.phase for each in own} - {""})),
            frequency=worst.frequency,
            ending_ns=ending_ns,
        )


def _spoken(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.2f} s"
