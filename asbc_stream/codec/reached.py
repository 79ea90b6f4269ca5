"""The error that a frame reached under `bitrate`, sent after its samples."""

import math

from asbc_stream.bounds import LOSSLESS, Bound
from asbc_stream.codec.entropy.fields import code_flag, code_step
from asbc_stream.codec.entropy.model import REACHED, SILENT
from asbc_stream.codec.entropy.range_coder import Coder, code_plain_bits
from asbc_stream.codec.modes import WAVEFORM
from asbc_stream.codec.payload import Payloads

STEPS_PER_OCTAVE = 4
NO_ERROR = -4400  # below the least float
MOST_ERROR = 4095  # the last step before the largest float
SILENT_BITS = 14


def code_silent(coder: Coder, silent: bool) -> bool:
    return code_flag(coder, SILENT, 0, 0, silent)


def code_reached(
    coder: Coder, state: Payloads, errors: list[float] | None, silent: bool
) -> tuple[Bound, ...]:
    """Code each channel's error, rounded up; a silent frame has room only for the worst."""
    header = state.header
    steps = [_step_above(error) for error in errors] if errors else [0] * len(header.channels)
    budgeted = [index for index, bound in enumerate(header.bounds) if bound is None]
    if silent:
        worst = NO_ERROR + code_plain_bits(coder, SILENT_BITS, max(steps) - NO_ERROR)
        state.reached = [worst] * len(steps)
    else:
        for index in budgeted:
            before = state.reached[index] or state.reached[index - 1]
            state.reached[index] = code_step(
                coder, REACHED, state.reached[index] == 0, index > 0, before, steps[index]
            )
    bounds = [LOSSLESS] * len(steps)
    for index in budgeted:
        if state.reached[index] > NO_ERROR:
            value = max(
                2.0 ** (min(state.reached[index], MOST_ERROR) / STEPS_PER_OCTAVE), math.ulp(0)
            )
            bounds[index] = Bound("rmse" if state.kinds[index] == WAVEFORM else "max_error", value)
    return tuple(bounds)


def _step_above(error: float) -> int:
    if error == 0:
        return NO_ERROR
    return min(math.floor(STEPS_PER_OCTAVE * math.log2(min(error, 1.7e308)) + 1e-4) + 1, MOST_ERROR)
