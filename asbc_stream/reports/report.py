"""What a report says: read from the archive or the cluster, and judged."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from asbc_stream.archive import ArchivedStream
from asbc_stream.block import Block
from asbc_stream.errors import FileError, SettingsError
from asbc_stream.event import Event
from asbc_stream.link.names import QUALITY, TEN_MINUTES, checked_name, sensor_of
from asbc_stream.reports.evidence import Readings, Supply, find_supply, gather
from asbc_stream.reports.standard import Standard, load_standard
from asbc_stream.reports.verdicts import (
    PERIOD_SECONDS,
    Finding,
    Verdict,
    highest_measured,
    judge,
    worst,
)
from asbc_stream.timebase import NS_PER_SECOND

MOST_DAYS = 400
MOST_EVENTS = 1000
_WEEK_NS = PERIOD_SECONDS["week"] * NS_PER_SECOND
_QUICK = re.compile(r"FLAG|FREQ|V unbalance.*|.* (rms|thd)", re.DOTALL)


class Stored(Protocol):
    def stream(self, name: str) -> ArchivedStream | None: ...
    def read(self, name: str, start_ns: int, end_ns: int) -> Iterator[Block]: ...
    def events(
        self, name: str, start_ns: int, end_ns: int, *, kinds: Sequence[str], limit: int
    ) -> list[Event]: ...


@dataclass(frozen=True)
class Report:
    """`streams` has the quick readings under 3, and the ten-minute ones under 600."""

    sensor: str
    span: tuple[int, int]
    standard: Standard
    supply: Supply
    streams: dict[int, Readings]
    findings: list[Finding]
    disturbances: list[Event]

    @property
    def verdict(self) -> Verdict:
        return worst([finding.verdict for finding in self.findings])

    @property
    def caveat(self) -> str:
        """Says so if the limits reach to harmonics that the sensor cannot measure."""
        asked = (
            max(limit.orders) if limit.orders and limit.high == math.inf else limit.highest_order
            for limit in self.standard.limit
            if limit.reading in ("thd", "harmonic")
        )
        highest = highest_measured(self.streams[600], self.supply)
        if highest >= max(asked, default=0):
            return ""
        return f"harmonics above order {highest} are beyond the sensor's sample rate"


def make_report(
    stored: Stored,
    name: str,
    start_ns: int | None,
    end_ns: int | None,
    limits: str,
    nominal: float | None = None,
    channels: Sequence[str] = (),
) -> Report:
    """The period ends with the readings unless told, and lasts a week."""
    sensor = sensor_of(checked_name(name))
    names = {3: f"{sensor}/{QUALITY}", 600: f"{sensor}/{TEN_MINUTES}"}
    held = {seconds: found for seconds, each in names.items() if (found := stored.stream(each))}
    spans = list(held.values()) or list(filter(None, [stored.stream(sensor)]))
    if not spans:
        raise FileError(f"nothing is stored of {sensor!r}")
    if end_ns is None:
        end_ns = max(each.end_ns for each in spans)
    if start_ns is None:
        start_ns = max(end_ns - _WEEK_NS, min(each.start_ns for each in spans))
    if end_ns <= start_ns:
        raise SettingsError("the period must end after it starts, and after the first reading")
    if end_ns - start_ns > MOST_DAYS * PERIOD_SECONDS["day"] * NS_PER_SECOND:
        raise SettingsError(f"a report covers at most {MOST_DAYS} days")
    span = start_ns, end_ns
    load_standard(limits, None)  # a mistake shows before the slow part

    def read(seconds: int) -> Iterator[Block]:
        return stored.read(names[seconds], *span) if seconds in held else iter(())

    streams = {3: gather(read(3), lambda n: bool(_QUICK.fullmatch(n))), 600: gather(read(600))}
    supply = find_supply(streams[600] if streams[600].channels else streams[3], nominal, channels)
    standard = load_standard(limits, supply.line_volts)
    disturbances = stored.events(sensor, *span, kinds=("sag", "swell"), limit=MOST_EVENTS)
    findings = list(judge(standard, streams, supply, span))
    return Report(sensor, span, standard, supply, streams, findings, disturbances)
