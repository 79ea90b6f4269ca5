"""The latest readings of the demo's meters, in a line for each stream."""

import cmath
import math

from asbc_stream.block import Block

_SHOWN = {
    "V+": "",
    "I+": "",
    "VA rms": ".2f",
    "VA thd": ".2f",
    "FREQ": ".3f",
    "ROCOF": "z.3f",
    "V unbalance": ".2f",
    "P": ",.0f",
    "PF": ".3f",
}


def summary(block: Block) -> str:
    """Such as "V+ 230.1 V ∠12.0°, FREQ 50.002 Hz"."""
    parts = []
    for channel, value in zip(block.channels, block.samples[-1].tolist(), strict=True):
        if channel.name in _SHOWN and channel.kind == "phasor":
            angle = math.degrees(cmath.phase(value))
            parts.append(f"{channel.name} {abs(value):.1f} {channel.unit} ∠{angle:.1f}°")
        elif channel.name in _SHOWN:
            parts.append(f"{channel.name} {value.real:{_SHOWN[channel.name]}} {channel.unit}")
    return ", ".join(part.rstrip() for part in parts)
