"""Findings to events: one for each disturbance, and no more than the rate limit allows."""

from asbc_stream.event import TRIGGER_KINDS, Event, TriggerKind
from asbc_stream.sensor.triggers.detectors import Finding
from asbc_stream.sensor.triggers.settings import TriggerSettings
from asbc_stream.timebase import NS_PER_SECOND

# A fault sets off most detectors on most channels. Waiting this long tells which is the story.
_GATHER_NS = 300_000_000

_DETAILS: dict[TriggerKind, str] = {
    "sag": "RMS down to {:.1%}",
    "swell": "RMS up to {:.1%}",
    "frequency": "{:+.2f} Hz from nominal",
    "phase_jump": "phase jumped {:+.1f}°",
    "cusum": "RMS changed by {:+.1%}",
    "interharmonic": "{:.1%} outside the harmonics",
}
# These also fire as a sag or swell passes, so while its samples are being sent they add nothing.
_ECHOES = ("phase_jump", "cusum", "interharmonic")


class Reporter:
    def __init__(self, settings: TriggerSettings) -> None:
        self._settings = settings
        self.suppressed = 0  # in all
        self._untold = 0  # since the last event
        self._allowance = float(settings.at_once)
        self._now_ns: int | None = None
        self._began_ns = self._due_ns = 0
        self._worst: dict[TriggerKind, tuple[Finding, str]] = {}
        self._begun: set[tuple[TriggerKind, str]] = set()
        self._covered = range(0)  # the times of the last event's exact samples

    def note(self, finding: Finding, channel: str, time_ns: int) -> None:
        kind = finding.kind
        if kind not in self._settings.kinds:
            return
        if finding.began:
            if not self._worst:
                if kind in _ECHOES and time_ns in self._covered:
                    return
                self._began_ns, self._due_ns = time_ns, time_ns + _GATHER_NS
            began_ns = time_ns - round(finding.age_seconds * NS_PER_SECOND)
            self._began_ns = min(self._began_ns, began_ns)
            self._begun.add((kind, channel))
        if (kind, channel) in self._begun and (
            kind not in self._worst or finding.severity > self._worst[kind][0].severity
        ):
            self._worst[kind] = (finding, channel)

    def advance(self, time_ns: int) -> list[Event]:
        """The signal has reached `time_ns`."""
        passed_ns = 0 if self._now_ns is None else time_ns - self._now_ns
        self._now_ns = time_ns
        earned = max(0, passed_ns) / NS_PER_SECOND * self._settings.per_minute / 60
        self._allowance = min(self._allowance + earned, self._settings.at_once)
        return self.flush() if self._worst and (time_ns >= self._due_ns or passed_ns < 0) else []

    def flush(self) -> list[Event]:
        """The event being gathered, if there is one and the rate limit allows it."""
        worst, self._worst, self._begun = self._worst, {}, set()
        if not worst:
            return []
        start_ns = self._began_ns - round(self._settings.before * NS_PER_SECOND)
        end_ns = self._began_ns + round(self._settings.after * NS_PER_SECOND)
        self._covered = range(start_ns, end_ns)
        kind, *also = (kind for kind in TRIGGER_KINDS if kind in worst)
        # Lesser events leave the last of the allowance for a sag, a swell or an excursion.
        reserve = kind in _ECHOES and self._settings.at_once > 1
        if self._allowance < 1 + reserve:
            self.suppressed += 1
            self._untold += 1
            return []
        self._allowance -= 1
        untold, self._untold = self._untold, 0
        finding, channel = worst[kind]
        detail = _DETAILS[kind].format(finding.value)
        times = (self._began_ns, start_ns, end_ns)
        return [Event(kind, *times, channel, finding.value, tuple(also), untold, detail=detail)]
