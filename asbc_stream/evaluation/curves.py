"""Rate-distortion curves: the least error that a method reaches at each compression ratio."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asbc_stream.evaluation.methods import METHODS, Sweep

Measure = Callable[[np.ndarray, np.ndarray], float]
RATIO_SLACK = 1.03  # whole blocks and whole coefficients miss a round ratio by this much


@dataclass(frozen=True)
class Curve:
    """Rising ratios and rising errors. Between points both are interpolated in logarithms."""

    ratios: np.ndarray
    errors: np.ndarray

    @classmethod
    def best_of(cls, points: Iterable[tuple[float, float]]) -> "Curve":
        """Of (ratio, error) points, those that no other beats in both.

        An error of 0 has no place on a logarithmic scale, and is left out.
        """
        front: list[tuple[float, float]] = []
        for ratio, error in sorted(points, key=lambda point: (-point[0], point[1])):
            if 0 < error < (front[-1][1] if front else np.inf):
                front.append((ratio, error))
        ratios, errors = np.array(front[::-1]).reshape(-1, 2).T
        return cls(ratios, errors)

    def error_at(self, ratios: Sequence[float] | np.ndarray) -> np.ndarray:
        """NaN past the method's highest ratio. Below its lowest, it has bits to spare."""
        if not len(self.ratios):
            return np.full(len(ratios), np.nan)
        errors = np.exp(np.interp(np.log(ratios), np.log(self.ratios), np.log(self.errors)))
        return np.where(np.asarray(ratios) <= RATIO_SLACK * self.ratios[-1], errors, np.nan)

    def ratio_at(self, error: float) -> float:
        """NaN if no setting was that accurate."""
        if not len(self.errors) or error < self.errors[0]:
            return np.nan
        return float(np.exp(np.interp(np.log(error), np.log(self.errors), np.log(self.ratios))))


class Point(NamedTuple):
    """One trial: its ratio in two ways of counting, and its error by each measure."""

    by_bits: float
    by_values: float
    errors: dict[str, float]


@dataclass(frozen=True)
class Scores:
    """One method's trials on one record, in families whose points a curve may join."""

    families: list[list[Point]]

    def counted(self, measure: str) -> Curve:
        """Against the ratio of raw bits to the bits written."""
        return _envelope([(p.by_bits, p.errors[measure]) for p in f] for f in self.families)

    def nominal(self, measure: str) -> Curve:
        """Against the paper's ratio: samples for each value kept, whatever its bits or position."""
        return _envelope([(p.by_values, p.errors[measure]) for p in f] for f in self.families)


def score(sweep: Sweep, method: str, measures: Mapping[str, Measure], margin: int = 0) -> Scores:
    """Run a method's sweep. Errors leave out `margin` samples at each end; bits do not."""
    families, length = defaultdict(list), len(sweep.x)
    judged = slice(margin, length - margin)
    for trial in METHODS[method](sweep):
        errors = {name: of(sweep.x[judged], trial.samples[judged]) for name, of in measures.items()}
        families[trial.family].append(Point(sweep.ratio(trial.bits), length / trial.values, errors))
    return Scores(list(families.values()))


def _envelope(families: Iterable[list[tuple[float, float]]]) -> Curve:
    """The lowest of the families' curves, wherever any of them has a point."""
    curves = [curve for curve in map(Curve.best_of, families) if len(curve.ratios)]
    ratios = np.unique([ratio for curve in curves for ratio in curve.ratios])
    points: list[tuple[float, float]] = []
    for curve in curves:
        spanned = ratios[(curve.ratios[0] <= ratios) & (ratios <= curve.ratios[-1])]
        points += zip(spanned, curve.error_at(spanned), strict=True)
    return Curve.best_of(points)
