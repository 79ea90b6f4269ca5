"""PhasorMeter: synchrophasors, frequency and ROCOF, after IEC/IEEE 60255-118-1."""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Real
from typing import get_args

import msgspec
import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.meters.circuits import CircuitSettings
from asbc_stream.meters.demodulator import RANGE, Demodulator, class_m, class_p
from asbc_stream.meters.labels import derived_origin, distinct, label, wirings
from asbc_stream.meters.runs import Meter, Run
from asbc_stream.meters.settings import MAX_PER_SECOND, Performance
from asbc_stream.origin import Pmu
from asbc_stream.timebase import NS_PER_SECOND, duration_ns, exact_rate

# Bits of STAT, as in IEEE C37.118.2.
ALL_MISSING, SOME_MISSING, NOT_LOCKED = 0x8000, 0x4000, 0x2000
_BRIDGED_SECONDS = 2  # through a gap up to this long, reports go on with STAT telling of it


class PhasorMeter(Meter):
    """A PMU of class "P" (protection) or "M" (measurement). By default it reports once a cycle.

    Each row is the instant on the UTC grid of `per_second` that it describes. The channels are
    STAT; each waveform's RMS phasor, against a nominal cosine that peaks on the UTC second; V+ and
    I+ of each three-phase set; FREQ; and ROCOF.
    """

    def __init__(
        self,
        performance: Performance = "M",
        per_second: int | None = None,
        *,
        line_frequency: float | None = None,
        circuits: Sequence[CircuitSettings] = (),
    ) -> None:
        super().__init__(line_frequency, tuple(circuits))
        if performance not in get_args(Performance):
            raise SettingsError(f'performance must be "P" or "M", not {performance!r}')
        if per_second is not None and not (
            isinstance(per_second, Real) and per_second in range(1, MAX_PER_SECOND + 1)
        ):
            raise SettingsError(
                f"per_second must be a whole number from 1 to {MAX_PER_SECOND}, not {per_second!r}"
            )
        self._performance, self._asked = performance, per_second
        self._channels: tuple[Channel, ...] = ()
        self._per_second = 0
        self._next = 0  # reports are numbered from 1970
        self._gaps: tuple[Gap, ...] = ()

    def _begin(self, run: Run) -> list[Block]:
        per_second = int(self._asked or max(1, round(run.line)))
        self._sets = run.circuits.three_phase
        if self._performance == "M":
            shape = class_m(per_second / run.line)
        else:
            three_phase = run.circuits.references[0].three_phase
            shape = class_p(per_second / max(1, round(run.line)), three_phase, run.cycle)
        self._filter = Demodulator(shape, run.cycle)
        self._turns_per_report = exact_rate(run.line) / per_second
        wiring = wirings(run.latest.origin, run.channels)
        self._skew_turns = np.array([each.skew_us for each in wiring]) * 1e-6 * run.line

        channels = self._describe(run)
        wiring += [wiring[each.present[0]] for each in self._sets]
        by_name = {c.name: each for c, each in zip(channels[1:-2], wiring, strict=True)}
        origin = derived_origin(run.latest.origin, by_name)
        self._origin = msgspec.structs.replace(origin, pmus={"": self._nameplate(run)})
        same = (channels, per_second) == (self._channels, self._per_second)
        self._channels, self._per_second = channels, per_second
        first = self._report_from(run.start_ns)
        first_whole = self._report_from(run.time_ns(self._filter.reach))
        if not same or self._next > first_whole:
            self._next, self._gaps = first_whole, ()
        elif first > self._next + _BRIDGED_SECONDS * per_second:
            since_ns = self._gaps[0].start_ns if self._gaps else self._time_ns(self._next)
            self._next, self._gaps = first, (Gap(since_ns, self._time_ns(first), "no samples"),)
        return []

    def _finish(self) -> list[Block]:
        self._channels = ()
        return []

    def _describe(self, run: Run) -> tuple[Channel, ...]:
        inputs = [
            Channel(channel.name, channel.unit, "phasor", phase=channel.phase or role.phase)
            for channel, role in zip(run.channels, run.circuits.roles, strict=True)
        ]
        units = [run.channels[each.present[0]].unit for each in self._sets]
        sequences = [
            Channel(label(f"{each.quantity}+{each.suffix}"), unit, "phasor", phase="+")
            for each, unit in zip(self._sets, units, strict=True)
        ]
        rates = Channel("FREQ", "Hz", "frequency"), Channel("ROCOF", "Hz/s", "rocof")
        return distinct([Channel("STAT", kind="status"), *inputs, *sequences, *rates])

    def _nameplate(self, run: Run) -> Pmu:
        delay_us = round(1e6 * self._filter.reach / run.rate)
        return Pmu(
            performance=self._performance,
            nominal_hz=50 if run.line == 50 else 60 if run.line == 60 else None,
            window_us=2 * delay_us,
            group_delay_us=delay_us,
        )

    def _time_ns(self, report: int) -> int:
        return duration_ns(report, self._per_second)

    def _report_from(self, time_ns: int) -> int:
        return math.ceil(Fraction(time_ns * self._per_second, NS_PER_SECOND))

    def _read(self, run: Run, ended: bool) -> list[Block]:
        reach, first, places = self._filter.reach, self._next, []
        while round(place := run.row(self._time_ns(self._next))) + reach < run.end:
            places.append(place)
            self._next += 1
        if not places:
            return []
        rows = np.full((len(places), len(self._channels)), np.nan, np.complex64)
        early = sum(round(each) < reach for each in places)  # their samples begin in a gap
        if places[early:]:
            self._estimate(run, first + early, np.array(places[early:]), rows[early:])
        run.forget(place - reach - run.cycle)  # a cycle to spare, for a clock that is set on
        missing = np.isnan(rows[:, 1 : 1 + len(run.channels)]).sum(axis=1)
        stat = np.where(missing == len(run.channels), ALL_MISSING, SOME_MISSING * (missing > 0))
        rows[:, 0] = stat | (NOT_LOCKED * (run.latest.time_quality != "locked"))
        gaps, self._gaps = self._gaps, ()
        return [
            Block(
                *(rows, self._time_ns(first), self._per_second, self._channels, 0.0, gaps),
                time_quality=run.latest.time_quality,
                origin=self._origin,
            )
        ]

    def _estimate(self, run: Run, first: int, places: np.ndarray, rows: np.ndarray) -> None:
        """Fill in the reports from number `first`, which fall at these fractional rows."""
        nearest = np.rint(places).astype(int)
        start = nearest[0] - self._filter.reach
        samples, centres = run.rows(start, run.end), nearest - start
        found = self._filter.phasors(samples, centres)
        offset, change = self._frequency(run, samples, centres, found)

        late = (places - nearest) / run.cycle
        count, period = self._turns_per_report.as_integer_ratio()
        turns = (first % period + np.arange(len(places))) * count % period / period
        known = np.where(np.isnan(offset), 0, offset)
        rotation = np.exp(2j * np.pi * ((late - turns)[:, None] - self._skew_turns))
        step = late[:, None]
        phasors = found[0] + step * (found[1] + step / 2 * found[2])
        phasors *= rotation / self._filter.gain(known)[:, None]

        inputs = len(run.channels)
        rows[:, 1 : 1 + inputs] = phasors
        for column, each in enumerate(self._sets, 1 + inputs):
            rows[:, column] = each.sequences(phasors)[:, 1]
        line = np.array([run.rate_at(row) for row in nearest.tolist()]) / run.cycle
        rows[:, -2] = line * (1 + offset + late * change)
        rows[:, -1] = line * line * change

    def _frequency(
        self, run: Run, samples: np.ndarray, centres: np.ndarray, found: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The offset from nominal as a fraction of it, and its change in a cycle.

        They are Im(ln Y)′/2π and Im(ln Y)″/2π, with a set's phases weighted by their power. That
        is the positive sequence's on a balanced set, and outlasts a lost phase or a reversed set.
        """
        offset, change = np.full((2, len(centres)), np.nan)
        for reference in run.circuits.references:
            live = self._filter.live_phases(reference, samples, centres, found)
            power, slope, bend = (live * live[0].conj()).sum(axis=-1)
            slope, bend = slope / power.real, bend / power.real
            fill = np.isnan(offset) & (np.abs(slope.imag) <= 2 * np.pi * RANGE)
            np.copyto(offset, slope.imag / (2 * np.pi), where=fill)
            np.copyto(change, (bend - slope * slope).imag / (2 * np.pi), where=fill)
            if not np.isnan(offset).any():
                break
        return offset, change
