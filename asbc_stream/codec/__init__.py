"""Arrays in, frames out, and back. No I/O, clock or asyncio.

Importing this is cheap: Numba and the kernels load when samples are first coded.
"""

import importlib

from asbc_stream.codec.decoder import Decoder
from asbc_stream.codec.encoder import Encoder
from asbc_stream.codec.frame import frame_kind
from asbc_stream.codec.header import Header
from asbc_stream.codec.line_frequency import detect_line_frequency
from asbc_stream.codec.timeline import FrameInfo, Timeline

__all__ = [
    "Decoder",
    "Encoder",
    "FrameInfo",
    "Header",
    "Timeline",
    "detect_line_frequency",
    "frame_kind",
    "load_kernels",
]


def load_kernels() -> None:
    """Compile or load every kernel now, so that streaming never waits for one."""
    for module in ("payload_reader", "payload_writer"):
        importlib.import_module(f"{__name__}.{module}")
