"""The ways in which a span codes a channel."""

from asbc_stream.codec.entropy.fields import code_flag
from asbc_stream.codec.entropy.model import EXACT_MODE, HOLD_MODE
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Ints, kernel

HOLD, EXACT, WAVEFORM, BASEBAND, NO_MODE = range(5)  # HOLD repeats the last exact value


@kernel
def code_modes(coder: Coder, kinds: Ints, before: Ints, modes: Ints, silent: bool) -> None:
    """Each channel holds, is exact, or has its `lossy_mode`, which is in `kinds`."""
    beside = NO_MODE
    for i in range(len(modes)):
        own, mode = (NO_MODE + 1) * (kinds[i] - EXACT) + before[i], kinds[i]
        if (silent and mode != EXACT) or code_flag(coder, HOLD_MODE, own, beside, modes[i] == HOLD):
            mode = HOLD
        elif mode != EXACT and code_flag(coder, EXACT_MODE, own, beside, modes[i] == EXACT):
            mode = EXACT
        modes[i] = before[i] = beside = mode
