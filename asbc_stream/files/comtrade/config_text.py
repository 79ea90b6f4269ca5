"""The configuration that is written, within the widths and rules that strict readers apply."""

from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import pairwise

import numpy as np

from asbc_stream.dates import format_time
from asbc_stream.files.comtrade import CLOCK_CODES, NO_UNIT
from asbc_stream.files.comtrade.config import MAX_RATES
from asbc_stream.files.comtrade.data import NO_STAMP
from asbc_stream.files.comtrade.scaling import Scaling
from asbc_stream.files.phasors import Column
from asbc_stream.files.text import printable
from asbc_stream.files.writing.staging import Run, Staging
from asbc_stream.origin import Origin, Wiring
from asbc_stream.timebase import NS_PER_SECOND, duration_ns

FIELD_CHARACTERS = 13  # of a value, or of a channel's least or most
TICKS_PER_PERIOD = 20  # the least, for stamps to tell the time
_UNITS = {"frequency": "Hz", "rocof": "Hz/s", "angle": "deg"}


@dataclass(frozen=True, slots=True)
class Plan:
    revision: int
    data_type: str
    analog: list[tuple[Column, Scaling]]
    status: list[Column]
    line_frequency: float


def has_rates(runs: list[Run]) -> bool:
    """Whether each run starts one of its own periods after the last sample, as sections do."""
    return len(runs) <= MAX_RATES and all(
        abs(later.start_ns - earlier.last_ns - duration_ns(1, later.rate)) <= 2
        for earlier, later in pairwise(runs)
    )


def finest_tick_ns(runs: list[Run]) -> int:
    """The finest power of ten in which the stamps fit 32 bits."""
    span_ns = runs[-1].last_ns - runs[0].start_ns
    return next(10**power for power in range(20) if span_ns / 10**power < NO_STAMP - 1)


def tick_ns(runs: list[Run]) -> int:
    """Microseconds, unless the stamps alone tell the time and some fall between them."""
    offsets_ns = (run.time_ns(row) - runs[0].start_ns for run in runs for row in (0, 1, run.rows))
    finer = not has_rates(runs) and any(offset_ns % 1000 for offset_ns in offsets_ns)
    return max(finest_tick_ns(runs), 1 if finer else 1000)


def field(text: str) -> str:
    return printable(text).replace(",", ";")


def config_text(origin: Origin, plan: Plan, staging: Staging, runs: list[Run]) -> str:
    analog, status = len(plan.analog), len(plan.status)
    wiring = [w or Wiring() for w in origin.wiring_of([c.name for c in staging.channels])]
    lines = [f"{field(origin.station)},{field(origin.device)},{plan.revision}"]
    lines.append(f"{analog + status},{analog}A,{status}D")
    for number, (column, scaling) in enumerate(plan.analog, 1):
        channel, wired = staging.channels[column.channel], wiring[column.channel]
        # Never an empty range; and past its values, so that none is taken for a missing mark.
        most = scaling.most + (plan.data_type == "ASCII" or scaling.most == scaling.least == 0)
        unit = column.unit or _UNITS.get(channel.kind, NO_UNIT)
        fields = [
            *map(field, (str(number), column.name, channel.phase, wired.circuit, unit)),
            *map(_number, (scaling.a, scaling.b, wired.skew_us)),
            _limit(scaling.least, ROUND_FLOOR),
            _limit(most, ROUND_CEILING),
            *map(_number, (wired.primary, wired.secondary)),
            wired.side,
        ]
        lines.append(",".join(fields))
    for number, column in enumerate(plan.status, 1):
        phase, wired = staging.channels[column.channel].phase, wiring[column.channel]
        names = ",".join(map(field, (column.name, phase, wired.circuit)))
        lines.append(f"{number},{names},{wired.normal}")
    lines.append(_number(plan.line_frequency))
    ends = np.cumsum([run.rows for run in runs]).tolist()
    if has_rates(runs):
        lines.append(str(len(runs)))
        lines += [f"{_number(run.rate)},{end}" for run, end in zip(runs, ends, strict=True)]
    else:
        lines += ["0", f"0,{ends[-1]}"]
    # Nine decimals make the stamps count nanoseconds, which some readers take for microseconds.
    fast = any(NS_PER_SECOND / run.rate < 1000 * TICKS_PER_PERIOD for run in runs)
    finer = (fast or origin.nanoseconds) and runs[0].start_ns % 1000
    base_ns = 1 if finer and plan.revision == 2013 else 1000
    lines += [_date(t, base_ns) for t in (runs[0].start_ns, origin.trigger_ns or runs[0].start_ns)]
    lines += [plan.data_type, _number(tick_ns(runs) / base_ns)]
    if plan.revision == 2013:
        lines += ["0,0", f"{_clock_code(origin, staging):X},{origin.leap_second}"]
    return "\r\n".join(lines) + "\r\n"


def _clock_code(origin: Origin, staging: Staging) -> int:
    """The recorder's own, which says more, unless it claims a lock that the stream does not."""
    return origin.clock_code or CLOCK_CODES[staging.time_quality]


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _limit(value: float, outwards: str) -> str:
    text = _number(value)
    if len(text) <= FIELD_CHARACTERS:
        return text
    return f"{Context(6, outwards).create_decimal_from_float(value):G}"


def _date(time_ns: int, base_ns: int) -> str:
    time_ns = (time_ns + base_ns // 2) // base_ns * base_ns
    day, clock = format_time(time_ns)[:19].split("T")
    fraction = f"{time_ns % NS_PER_SECOND:09d}"[: 9 if base_ns == 1 else 6]
    return f"{'/'.join(reversed(day.split('-')))},{clock}.{fraction}"
