"""When a waveform is cheaper exact: under a bound of less than a count, or if it comes in runs.

Exact coding can be priced on the side, but lossy coding pays off only as it learns the signal. So
lossy coding goes first, and gives way once it has fallen behind for some cycles.
"""

from collections.abc import Callable

TRIAL_CYCLES = 8
LEARNING_CYCLES = 2  # what lossy coding loses in these is not held against it, in short spans
HOPELESS = 4  # times the exact bits, at which lossy coding gives way without its trial
LEAST_BITS = 8  # a cycle: exact coding of anything but a constant takes more
REST_PER_MARGIN = 3000  # cycles: exact coding that won by a tenth goes unchallenged for 300
LEAST_REST, MOST_REST = 100, 1000
UPSET = 1.2  # a tolerance that grows by this factor calls for a new trial


class Rivalry:
    """One channel's record."""

    def __init__(self) -> None:
        self._rest = 0.0  # cycles for which it stays exact
        self._tolerance = 0.0
        self._cycles = self._lossy = self._exact = 0.0  # of the present trial, the last two in bits

    def stays_exact(self, cycles: float, tolerance: float) -> bool:
        if self._rest > 0 and tolerance < UPSET * self._tolerance:
            self._rest -= cycles
            return True
        self._rest, self._tolerance = 0.0, tolerance
        return False

    def turns_exact(self, bits: float, cycles: float, price_exact: Callable[[], float]) -> bool:
        """Note that a span took this many `bits` by lossy coding."""
        learning = self._cycles < LEARNING_CYCLES and cycles < TRIAL_CYCLES
        self._cycles += cycles
        exact = price_exact() if bits > LEAST_BITS * cycles else LEAST_BITS * cycles
        if learning and bits < HOPELESS * exact:
            return False
        self._lossy += bits
        self._exact += exact
        margin = self._lossy / max(self._exact, 1) - 1
        if self._cycles < TRIAL_CYCLES and self._lossy < HOPELESS * self._exact:
            return False
        self._cycles, self._lossy, self._exact = LEARNING_CYCLES, 0.0, 0.0
        if margin > 0:
            self._cycles = 0
            self._rest = min(max(REST_PER_MARGIN * margin, LEAST_REST), MOST_REST)
        return margin > 0
