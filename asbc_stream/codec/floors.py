"""`floor = "auto"`: floors that keep idle channels from spending bytes on their noise.

A channel is idle when it is all noise, or is weak beside what it used to be or, unless it is a
phase, beside its fellows (those of its unit). Its floor then just clears its noise. Whatever stands
clear of idling keeps the relative bound, in the very frame in which it appears.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.codec.header import Floors, Header
from asbc_stream.codec.noise import (
    HEADROOM,
    PEAK_FACTOR,
    broadband,
    noise_and_level,
    rounded_up,
    study_rows,
)
from asbc_stream.codec.tolerance import fraction
from asbc_stream.coding import Coding

WEAK = 0.05  # of the strongest fellow
_ALL_NOISE = 2.0  # a channel within this many times its noise holds no signal to speak of
_AWAKE = 4.0  # times its idle level
_SPARE = 1.3  # beyond the headroom, so that a wavering estimate does not cost a header each time
_FAR = 3.0  # a level or a floor that is off by this factor is looked at again
_STUDY_SECONDS = 10.0
_DRIFT = 0.02  # of the rate
_PHASE_LABEL = re.compile(r"[ABCRST\u0410\u0412\u0421]N?|AB|BC|CA|L[123]", re.IGNORECASE)
_PHASE_NAME = re.compile(r"(?<![A-Z])[UVI][ _]?([ABC]|L[123])(?![A-Z])", re.IGNORECASE)


def auto_floors(
    header: Header, coding: Coding, earlier: "AutoFloors | None" = None
) -> "AutoFloors | None":
    """For the channels that ask for it, have a relative bound, and were given no floor.

    What the `earlier` has learnt outlasts a header that only corrects the rate or the time.
    """
    columns = []
    for column, (channel, bound) in enumerate(zip(header.channels, header.bounds, strict=True)):
        asked = coding.channels.get(channel.name, coding).floor or coding.floor
        stated = channel.bound or header.bound
        relative = bound is not None and bound.kind in ("nmse", "tve")
        if asked == "auto" and relative and (stated is None or stated.floor is None):
            columns.append(column)
    if earlier and earlier.suits(header, columns):
        return earlier
    return AutoFloors(header, columns) if columns else None


def describe_floors(header: Header) -> str:
    """Such as "floor 120 A on 'IN', 2400 V on 'VN'"."""
    chosen = (
        f"{floor:g} {header.channels[column].unit}".strip()
        + f" on {header.channels[column].name!r}"
        for column, floor in header.floors
    )
    return f"floor {', '.join(chosen)}" if header.floors else "no channel needs a higher floor"


class AutoFloors:
    """Looks at each frame before it is coded. `columns` are the channels that asked for it."""

    def __init__(self, header: Header, columns: list[int]) -> None:
        self._header, self._columns = header, np.array(columns)
        self._bounds = [header.bounds[column] for column in columns]
        self._waveform = header.cycle > 2 and header.dtype.kind != "c"
        self._window = header.cycle if self._waveform else 1
        self._fellows = _fellows(header.channels, columns)
        self._floors = np.zeros(len(columns))  # 0 leaves the usual one
        self._awake_above = np.zeros(len(columns))
        self._levels = np.zeros(len(header.channels))  # as of the last study
        self._strongest = np.zeros(len(header.channels))  # that two studies in a row have seen
        self._gathered: list[np.ndarray] = []
        self._rows_to_study, self._due_in = study_rows(header.rate, header.line_frequency), 0

    def suits(self, header: Header, columns: list[int]) -> bool:
        own = self._header
        return (
            (header.channels, header.dtype, header.line_frequency, header.bounds, columns)
            == (own.channels, own.dtype, own.line_frequency, own.bounds, self._columns.tolist())
        ) and math.isclose(header.rate, own.rate, rel_tol=_DRIFT)

    def for_frame(self, samples: np.ndarray) -> Floors:
        with np.errstate(all="ignore"):
            levels = self._cycle_levels(samples[:, self._columns])
            known = self._levels[self._columns]
            if self._waveform and ((levels[-1] > _FAR * known) | (_FAR * levels[-1] < known)).any():
                self._due_in = min(self._due_in, round(self._header.rate))
            self._due_in -= len(samples)
            if self._due_in <= 0:
                self._gather(samples)
            hidden = ((levels > self._awake_above) & (levels < self._floors)).any(axis=0)
        if hidden.any():
            self._floors[hidden] = self._awake_above[hidden]
            self._due_in = round(self._header.rate)
        raised = zip(self._columns.tolist(), self._floors.tolist(), self._bounds, strict=True)
        return tuple(
            (column, floor)
            for column, floor, bound in raised
            if bound and floor > (bound.floor or 0)
        )

    def _cycle_levels(self, samples: np.ndarray) -> np.ndarray:
        starts = np.arange(0, len(samples), self._window)
        sizes = np.abs(samples) if samples.dtype.kind == "c" else samples
        present = np.isfinite(sizes)
        sums = np.add.reduceat(np.square(np.where(present, sizes, 0), dtype=float), starts)
        return np.sqrt(sums / np.add.reduceat(present, starts, dtype=int))

    def _gather(self, samples: np.ndarray) -> None:
        self._gathered.append(samples[-self._rows_to_study :].copy())
        if sum(map(len, self._gathered)) >= self._rows_to_study:
            self._study(np.concatenate(self._gathered))
            self._gathered, self._due_in = [], round(_STUDY_SECONDS * self._header.rate)

    def _study(self, samples: np.ndarray) -> None:
        header = self._header
        block = Block(samples, 0, header.rate, header.channels)
        noises, levels = np.nan_to_num(noise_and_level(block, header.line_frequency), posinf=0)
        self._strongest = np.maximum(self._strongest, np.minimum(levels, self._levels))
        # One study may have met a fault, beside which healthy channels would pass for idle.
        strongest = self._strongest if self._levels.any() else np.maximum(self._strongest, levels)
        self._levels = levels
        for at, column in enumerate(self._columns):
            fellow, level = strongest[self._fellows[at]].max(), levels[column]
            bound, noise, swing = self._bounds[at], noises[column], level
            assert bound is not None
            if self._waveform and noise > 0:
                values = samples[np.isfinite(samples[:, column]), column].astype(float)
                noise, swing = min(noise, broadband(values)), values.std()  # an offset is no signal
            needed = HEADROOM * noise * (1 if self._waveform else PEAK_FACTOR) / fraction(bound)
            if level < WEAK * fellow:
                needed = min(needed, fellow / _SPARE)  # never more error than its fellows may have
            elif not swing < _ALL_NOISE * noise:
                self._awake_above[at] = min(self._awake_above[at], float(f"{WEAK * level:.2g}"))
                continue
            if level < needed < math.inf and not needed <= self._floors[at] < _FAR * needed:
                self._floors[at] = rounded_up(_SPARE * needed)
            self._awake_above[at] = rounded_up(max(_AWAKE * level, WEAK * fellow, math.ulp(1)))


def _fellows(channels: Sequence[Channel], columns: list[int]) -> list[list[int]]:
    """A phase has none but itself: a lightly loaded feeder is live, whatever the next carries."""
    alike = defaultdict(list)
    for column, channel in enumerate(channels):
        alike[channel.unit, channel.kind].append(column)

    def of(column: int) -> list[int]:
        channel = channels[column]
        is_phase = _PHASE_LABEL.fullmatch(channel.phase.strip()) or _PHASE_NAME.search(channel.name)
        return [column] if is_phase or not channel.unit else alike[channel.unit, channel.kind]

    return list(map(of, columns))
