"""The encoder's way through channels whose held envelopes still meet the bound, in one kernel.

On a calm grid at short latency that is nearly every channel of every span.
"""

import math

import numpy as np

from asbc_stream.codec.closing import first_breach
from asbc_stream.codec.entropy.fields import code_flag
from asbc_stream.codec.entropy.model import OVERRIDE
from asbc_stream.codec.entropy.range_coder import Coder
from asbc_stream.codec.jit import Floats2, Ints, kernel
from asbc_stream.codec.modes import HOLD, WAVEFORM
from asbc_stream.codec.waveform.aim import Aims, aim_of
from asbc_stream.codec.waveform.span import code_scale, deliver, hold, remember, uses
from asbc_stream.codec.waveform.state import BASE, LAYER_COUNT, SUBBANDS, Span, Waves, wave_grid
from asbc_stream.codec.waveform.track import BEFORE_KEY

FORGOTTEN = -1.0  # in a record of unrest


@kernel
def write_unchanged(
    coder: Coder, waves: Waves, span: Span, aims: Aims, unrest: Floats2, modes: Ints, first: int
) -> tuple[int, int]:
    """Write channels up to one that is no waveform or needs more. Returns it, and a scale for it.

    That channel's base is left as its held envelopes give it.
    """
    for index in range(first, len(modes)):
        if modes[index] == HOLD:
            continue
        if modes[index] != WAVEFORM:
            return index, 0
        wave = waves.states[index]
        aim = aim_of(aims, index, wave_grid(wave))
        scale = int(np.rint(4 * math.log2(aim.tolerance)))
        if abs(scale - wave.scale) <= 2 and waves.used[index, SUBBANDS] != BEFORE_KEY:
            scale = wave.scale
        hold(waves, span, index)
        base = span.signals[BASE, waves.history.shape[2] :]
        if first_breach(aim.samples, base, aim.grid, aim.allowed, 0) >= 0:
            return index, scale
        code_scale(coder, waves, span, index, scale)
        for layer in range(LAYER_COUNT):
            uses(coder, waves, span, index, layer, False)
        span.relay[0].changed = 0
        remember(waves, span, index, False)
        deliver(waves, span, index)
        code_flag(coder, OVERRIDE, 0, 0, False)
        for j in range(unrest.shape[1]):
            unrest[index, j] = FORGOTTEN if j < unrest.shape[1] - len(aim.budgets) else 0.0
    return len(modes), 0
