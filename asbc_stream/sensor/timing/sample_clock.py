"""A free-running sampling clock: an estimate of its time, and the times given to its samples.

The estimate is a Kalman filter of offset and drift. The times given are straight lines joined end
to end, so no sample is ever skipped or overlapped. Each bend is a change of rate, which costs a
header and a key frame, so there is one only when the line strays from the estimate.
"""

import math
from dataclasses import replace

from asbc_stream.block import Block
from asbc_stream.limits import MAX_RATE_HZ, MIN_RATE_HZ
from asbc_stream.timebase import NS_PER_SECOND, duration_ns

_LIKELY_DRIFT = 200e-6  # of a cheap crystal
_WANDER = 0.5e-6  # of the drift, in a second; it grows as the square root of time
# A correction shifts every frequency in the signal: at these, 50 Hz by 5 and by 25 mHz.
_GENTLE_SLEW, _FASTEST_SLEW = 100e-6, 500e-6
_SLEW_SECONDS = 30.0  # an error that would outlast this is slewed more than gently
_PATIENCE = 8  # a small error is worked off over this many times what it took to build up
_RATE_DIGITS = 11


class SampleClock:
    """Errors are in seconds, and positive where the true time is later."""

    def __init__(self, nominal: float, start_ns: int) -> None:
        self.nominal = self.rate = nominal
        self.count = 0
        self._base_ns = self._origin_ns = start_ns
        self._since_origin = self._bent_at = 0
        self._leeway = 0.0  # an error that is already being worked off
        self._hurrying = False
        self._offset = self.drift = 0.0
        self._variance, self._covariance, self._drift_variance = 0.0, 0.0, _LIKELY_DRIFT**2

    @property
    def next_ns(self) -> int:
        """The time that the next sample will be given."""
        return self._origin_ns + duration_ns(self._since_origin, self.rate)

    @property
    def doubt(self) -> float:
        """The standard deviation of `expected_ns`."""
        return math.sqrt(self._variance)

    def expected_ns(self, ahead: int = 0) -> int:
        """The estimate of when the next sample, or one so far after it, is taken."""
        offset = self._offset + self.drift * ahead / self.nominal
        counted_ns = duration_ns(self.count + ahead, self.nominal)
        return self._base_ns + counted_ns + round(offset * NS_PER_SECOND)

    def observe(self, error: float, noise: float) -> None:
        """`expected_ns` was measured to be off by `error`, give or take `noise`."""
        total = self._variance + noise**2
        offset_gain, drift_gain = self._variance / total, self._covariance / total
        self._offset += offset_gain * error
        self.drift += drift_gain * error
        self._drift_variance = max(0.0, self._drift_variance - drift_gain * self._covariance)
        self._covariance *= 1 - offset_gain
        self._variance *= 1 - offset_gain

    def distrust(
        self, noise: float, drift: float | None = None, drift_noise: float = _LIKELY_DRIFT
    ) -> None:
        """The offset is known no better than `noise`. With `drift`, that is learnt anew too."""
        self._variance = max(self._variance, noise**2)
        if drift is not None:
            self.drift, self._covariance, self._drift_variance = drift, 0.0, drift_noise**2

    def shift(self, by_ns: int) -> None:
        """Move the estimate. The samples' times slew after it, unless they `jump`."""
        self._base_ns += by_ns

    def jump(self, to_ns: int) -> None:
        self._origin_ns, self._since_origin, self._leeway = to_ns, 0, 0.0

    def advance(self, samples: int) -> None:
        self.count += samples
        self._since_origin += samples
        span = samples / self.nominal
        self._offset += self.drift * span
        self._variance += span * (2 * self._covariance + span * self._drift_variance)
        self._variance += _WANDER**2 * span**3 / 3
        self._covariance += span * self._drift_variance + _WANDER**2 * span**2 / 2
        self._drift_variance += _WANDER**2 * span

    def place(self, block: Block, tolerance: float) -> Block:
        """Time the next samples, bending if they would stray from the estimate by `tolerance`."""
        self._steer(len(block) / self.nominal, tolerance)
        start_ns = self.next_ns
        self.advance(len(block))
        if (start_ns, self.rate) == (block.start_ns, block.rate):
            return block
        return replace(block.moved(start_ns - block.start_ns), rate=self.rate)

    def _steer(self, span: float, tolerance: float) -> None:
        drift = self.drift if self.drift**2 > 9 * self._drift_variance else 0.0
        error = (self.expected_ns() - self.next_ns) / NS_PER_SECOND
        at_end = abs(error + (1 + drift - self.nominal / self.rate) * span)
        urgent = abs(error) > 1.5 * tolerance
        if at_end <= max(tolerance, self._leeway) and (self._hurrying or not urgent):
            self._leeway = min(self._leeway, at_end + tolerance / 2)
            return
        straight = (self.count - self._bent_at) / self.nominal
        horizon = max(2 * span, 1.0 if urgent else _PATIENCE * straight)
        fastest = min(max(_GENTLE_SLEW, abs(error) / _SLEW_SECONDS), _FASTEST_SLEW)
        fastest = max(fastest, abs(drift) / 2)  # the signal was further off than this before
        slew = min(max(error / horizon, -fastest), fastest)
        rate = float(f"{self.nominal / (1 + drift + slew):.{_RATE_DIGITS}g}")
        self.jump(self.next_ns)
        self.rate = min(max(rate, MIN_RATE_HZ), MAX_RATE_HZ)
        self._bent_at, self._leeway = self.count, abs(error) + tolerance / 4
        self._hurrying = urgent
