"""QualityMeter: power-quality readings by the methods of IEC 61000-4-30 class A."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import get_args

from asbc_stream.block import Block
from asbc_stream.errors import SettingsError
from asbc_stream.meters.basic_windows import BasicWindows
from asbc_stream.meters.circuits import CircuitSettings
from asbc_stream.meters.flicker import PST_SECONDS
from asbc_stream.meters.intervals import Intervals
from asbc_stream.meters.runs import Meter, Run
from asbc_stream.meters.settings import Lamp


class QualityMeter(Meter):
    """A row for each whole interval of `seconds`, timed at its start on the UTC grid.

    nominal  the declared voltage of the first set, in its channels' unit, which dips and swells are
             flagged against. Without it, each voltage is held against its own last minute.
    seconds  from 1 to 600, which adds flicker. Given several, it returns blocks of each rate.
    lamp     120 or 230, the volts of the flickermeter's lamp. By default it suits the supply.
    """

    def __init__(
        self,
        nominal: float | None = None,
        seconds: int | Sequence[int] = 3,
        *,
        lamp: Lamp | None = None,
        line_frequency: float | None = None,
        circuits: Sequence[CircuitSettings] = (),
    ) -> None:
        super().__init__(line_frequency, tuple(circuits))
        lengths = list(seconds) if isinstance(seconds, list | tuple) else [seconds]
        if not lengths or any(each not in range(1, PST_SECONDS + 1) for each in lengths):
            raise SettingsError(
                f"seconds must be a whole number from 1 to {PST_SECONDS}, not {seconds!r}"
            )
        if nominal is not None and not (isinstance(nominal, Real) and 0 < nominal < math.inf):
            raise SettingsError(f"nominal must be a voltage above 0, not {nominal!r}")
        if lamp not in (None, *get_args(Lamp)):
            raise SettingsError(f"lamp must be 120 or 230, not {lamp!r}")
        self._nominal, self._lamp = nominal, lamp
        self._lengths = sorted({int(each) for each in lengths})  # type: ignore[arg-type]
        self._intervals: list[Intervals] = []
        self._earlier: Run | None = None

    def _begin(self, run: Run) -> list[Block]:
        earlier, readings, sliding = self._earlier, [], None
        if (
            earlier
            and (earlier.channels, earlier.line) == (run.channels, run.line)
            and earlier.row(run.start_ns) > earlier.end - earlier.rate  # or the clock went far back
        ):
            sliding = self._windows.sliding
            for intervals in self._intervals:
                intervals.carry_on(run)
        else:
            readings = self._finish()
            self._intervals = [Intervals(seconds, run, self._nominal) for seconds in self._lengths]
        flicker = PST_SECONDS in self._lengths
        self._windows: BasicWindows = BasicWindows(run, self._nominal, self._lamp, flicker, sliding)
        self._earlier = run
        return readings

    def _read(self, run: Run, ended: bool) -> list[Block]:
        return [
            block
            for window in self._windows.read(ended)
            for intervals in self._intervals
            for block in intervals.add(window)
        ]

    def _finish(self) -> list[Block]:
        finished, self._intervals, self._earlier = self._intervals, [], None
        return [block for intervals in finished for block in intervals.finish()]
