"""What keeps a decoder on another machine in step with the encoder.

Prediction from the decoded past is a feedback loop, and on some signals it doubles a difference in
the last bit every few cycles. So the loop only ever sees the past snapped to a fine lattice, which
is the same on both sides, unless a sample lies on an edge. The encoder then keeps out of the loop.
"""

import numpy as np

from asbc_stream.codec.entropy.fields import step_size
from asbc_stream.codec.jit import Floats, kernel

LATTICE_STEP = -24  # from the scale: a 64th of the tolerance
OFFSET = 0.381966011250105  # irrational, so that values made of whole steps miss the edges
NUDGE = 2.0**-20  # for the same reason, wherever a period is rounded to whole samples


@kernel
def snap(values: Floats, scale: int, snapped: Floats) -> None:
    spacing = step_size(scale + LATTICE_STEP)
    for i in range(len(values)):
        snapped[i] = spacing * (np.floor(values[i] * (1 / spacing) + OFFSET) + (0.5 - OFFSET))


@kernel
def is_on_an_edge(values: Floats, scale: int, margin: float) -> bool:
    spacing, near = step_size(scale + LATTICE_STEP), 0
    for i in range(len(values)):
        place = values[i] * (1 / spacing) + OFFSET
        near += abs(place - np.rint(place)) * spacing <= margin
    return near > 0
