"""Which data type, and which a and b, let COMTRADE hold values without breaking their bound.

Exact forms come first. Rounding may spend only the headroom that the codec leaves in a bound;
where that is too little, ASCII holds every digit.
"""

from dataclasses import dataclass

import numpy as np

from asbc_stream.bounds import Bound
from asbc_stream.channel import Channel
from asbc_stream.codec.tolerance import USABLE_SHARE
from asbc_stream.files.phasors import Column
from asbc_stream.files.writing.staging import Staging

_HEADROOM = 1 - USABLE_SHARE  # of a bound
_LARGEST = {"BINARY": 2**15 - 1, "BINARY32": 2**31 - 1, "FLOAT32": 2**24}  # whole counts
MISSING_1999 = 99_999  # in ASCII, whose counts are all smaller
_FLOAT32_ERROR = 2.0**-24  # relative
_FLOAT32_RANGE = (1e-30, 1e38)


@dataclass(frozen=True, slots=True)
class Scaling:
    """How one analog channel is stored: value = a·x + b, with x from `least` to `most`."""

    a: float
    b: float
    least: float
    most: float
    whole: bool

    def stored(self, values: np.ndarray) -> np.ndarray:
        x = (values.astype(np.float64) - self.b) / self.a
        return np.rint(x) if self.whole else x


class Survey:
    """What a column's values are like, over the whole recording."""

    def __init__(self, column: Column, channel: Channel) -> None:
        self.column = column
        scaled = channel.scale and column.part == "value"
        self._grid = (float(channel.scale or 1), float(channel.offset)) if scaled else (1.0, 0.0)
        self.least, self.most, self.weakest = np.inf, -np.inf, np.inf
        self.complete = self.on_grid = self.single = True

    def add(self, samples: np.ndarray) -> None:
        values = self.column.of(samples).astype(np.float64, copy=False)
        if (values == values[0]).all():  # as status channels nearly always are
            values = values[:1]
        finite = np.isfinite(values)
        if not finite.all():
            values, self.complete = values[finite], False
        if not len(values):
            return
        self.least = min(self.least, float(values.min()))
        self.most = max(self.most, float(values.max()))
        self.weakest = min(self.weakest, float(np.abs(values).min()))
        a, b = self._grid
        with np.errstate(over="ignore"):
            if self.on_grid:
                self.on_grid = np.array_equal(a * np.rint((values - b) / a) + b, values)
            self.single = self.single and np.array_equal(values.astype(np.float32), values)

    @property
    def is_bit(self) -> bool:
        within = self.least >= 0 and self.most <= 1
        return self.complete and self.on_grid and self._grid == (1, 0) and within

    @property
    def peak(self) -> float:
        return max(self.most, -self.least, 0.0)

    def counts(self, largest: int) -> Scaling | None:
        """The values' own grid, if they are on one and its counts are no larger than this."""
        counts = self._scaling(*self._grid, whole=True)
        return counts if self.on_grid and max(counts.most, -counts.least) <= largest else None

    def spread_over(self, largest: int) -> Scaling:
        middle, half = self.most / 2 + self.least / 2, self.most / 2 - self.least / 2
        return self._scaling(half / largest or 1.0, middle, whole=True)

    def exact(self, data_type: str) -> Scaling | None:
        if counts := self.counts(_LARGEST.get(data_type, 2**53)):
            return counts
        single = self.single and self.peak < _FLOAT32_RANGE[1]
        if data_type == "ASCII" or (data_type == "FLOAT32" and single):
            return self._scaling(1.0, 0.0, whole=False)
        return None

    def rounded(self, data_type: str, absolute: float, relative: float) -> Scaling | None:
        """A form that errs by at most `absolute`, or by at most `relative` of each value."""
        if self.on_grid or self._grid != (1, 0):  # there the codec may have used the whole bound
            return None
        if not _FLOAT32_RANGE[0] < self.peak < _FLOAT32_RANGE[1]:
            return None
        middle, half = (self.most + self.least) / 2, (self.most - self.least) / 2
        noise = 4 * float(np.spacing(self.peak))  # of working out a·x + b
        if data_type == "BINARY32":
            a = max(half / (_LARGEST[data_type] - 1), noise)
            return self._scaling(a, middle, whole=True) if a / 2 + noise <= absolute else None
        if relative >= _FLOAT32_ERROR or self.peak * _FLOAT32_ERROR <= absolute:
            return self._scaling(1.0, 0.0, whole=False)
        if half * _FLOAT32_ERROR + noise <= absolute:
            return self._scaling(1.0, middle, whole=False)
        return None

    def _scaling(self, a: float, b: float, whole: bool) -> Scaling:
        ends = (self.least, self.most) if self.least <= self.most else (b, b)
        least, most = sorted((end - b) / a for end in ends)
        if whole:
            least, most = float(np.rint(least)), float(np.rint(most))
        return Scaling(a, b, least, most, whole)


def choose_scalings(surveys: list[Survey], staging: Staging) -> tuple[str, list[Scaling]]:
    """The first data type in which every analog column keeps its bound."""
    magnitudes = {s.column.channel: s for s in surveys if s.column.part == "mag"}
    allowances = [
        _allowance(survey, magnitudes.get(survey.column.channel), staging.bounds)
        for survey in surveys
    ]
    exact = [(data_type, False) for data_type in _LARGEST]
    for data_type, may_round in [*exact, ("FLOAT32", True), ("BINARY32", True), ("ASCII", False)]:
        scalings = [
            survey.exact(data_type)
            or (survey.rounded(data_type, *allowance) if may_round else None)
            for survey, allowance in zip(surveys, allowances, strict=True)
        ]
        if all(scalings):
            break
    return data_type, [scaling for scaling in scalings if scaling]


def scalings_of_1999(surveys: list[Survey]) -> tuple[str, list[Scaling]]:
    """That revision has only 16-bit BINARY, and ASCII of five digits."""
    binary = [survey.counts(_LARGEST["BINARY"]) for survey in surveys]
    if all(binary):
        return "BINARY", [scaling for scaling in binary if scaling]
    largest = MISSING_1999 - 2  # the declared range goes one past the values
    return "ASCII", [survey.counts(largest) or survey.spread_over(largest) for survey in surveys]


def _allowance(
    survey: Survey, magnitude: Survey | None, bounds: list[set[Bound | None]]
) -> tuple[float, float]:
    """The error that a column may gain: in its unit, or else as a fraction of each value."""
    absolute = relative = np.inf
    weakest = (magnitude or survey).weakest
    share = _HEADROOM if survey.column.part == "value" else _HEADROOM / 2
    for bound in bounds[survey.column.channel]:
        if bound is None or bound.kind == "lossless":
            return 0.0, 0.0
        if bound.kind in ("rmse", "max_error"):
            fraction, error = 0.0, share * bound.value
        else:
            fraction = 10 ** (bound.value / 20) if bound.kind == "nmse" else bound.value
            fraction *= share / (1 + fraction)  # these values may exceed the originals by that much
            error = fraction * weakest
        if magnitude and survey.column.part == "ang":
            radians = fraction or (error / magnitude.peak if magnitude.peak else np.inf)
            fraction, error = 0.0, float(np.rad2deg(radians))
        absolute, relative = min(absolute, error), min(relative, fraction)
    return absolute, relative
