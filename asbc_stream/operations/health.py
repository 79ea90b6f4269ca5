"""Why a stream is in trouble. The page, the status, the metrics and the logs all say this."""

import logging
from typing import NamedTuple

log = logging.getLogger("asbc_stream")

DEFAULT_DELAY_TOLERANCE = 0.5  # seconds beyond the latency; a busy host's jitter is less
_UNITS = (("days", 86_400), ("h", 3600), ("min", 60))

Troubles = dict[str, str]  # by cause; the text may change with the figures while the cause lasts


class Delays(NamedTuple):
    """Seconds by which each stage is holding up a live stream."""

    sensor: float = 0.0
    link: float = 0.0
    concentrator: float = 0.0

    def troubles(self, tolerance: float) -> Troubles:
        # To a sensor, a concentrator that does not read looks like a slow link.
        link = self.link if self.link > 2 * self.concentrator else 0.0
        causes = {
            "the sensor's processor cannot keep up": self.sensor,
            "the link is too slow": link,
            "the concentrator's processor cannot keep up": self.concentrator,
        }
        return {
            cause: f"{duration(seconds)} late, as {cause}"
            for cause, seconds in causes.items()
            if seconds > tolerance
        }


def coarse_trouble(coarse: bool) -> Troubles:
    text = "the link is too slow for the bound, so subscribers get a coarser stream"
    return {"coarse": text} if coarse else {}


def duration(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 3 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.1f} s"


class TroubleLog:
    """Logs each cause as it begins, and once when all have passed."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._causes: tuple[str, ...] = ()

    def note(self, troubles: Troubles) -> None:
        for cause, text in troubles.items():
            if cause not in self._causes:
                log.warning("%s: %s", self._name, text)
        if self._causes and not troubles:
            log.info("%s: well again", self._name)
        self._causes = tuple(troubles)
