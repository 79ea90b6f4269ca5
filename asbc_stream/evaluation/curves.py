"""Rate-distortion curves: the least error that a method reaches at each compression ratio."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Scores:
    """One method's trials on one record: two ratios, and each measure's error, for every trial."""

    by_bits: list[float]
    by_values: list[float]
    errors: dict[str, list[float]]

    def counted(self, measure: str) -> Curve:
        """Against the ratio of raw bits to the bits written."""
        return Curve.best_of(zip(self.by_bits, self.errors[measure], strict=True))

    def nominal(self, measure: str) -> Curve:
        """Against the paper's ratio: samples for each value kept, whatever its bits or position."""
        return Curve.best_of(zip(self.by_values, self.errors[measure], strict=True))


def score(
    sweep: Sweep, method: str, measures: Mapping[str, Measure], *, spare_run_in: bool = False
) -> Scores:
    """Run a method's sweep. `spare_run_in` judges a filter as in a stream, which has no ends."""
    scores = Scores([], [], {name: [] for name in measures})
    for trial in METHODS[method](sweep):
        judged = slice(trial.run_in, len(sweep.x) - trial.run_in) if spare_run_in else slice(None)
        scores.by_bits.append(sweep.ratio(trial.bits))
        scores.by_values.append(len(sweep.x) / trial.values)
        for name, measure in measures.items():
            scores.errors[name].append(measure(sweep.x[judged], trial.samples[judged]))
    return scores
