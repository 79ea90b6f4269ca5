"""One frame's payload to a Block."""

from functools import lru_cache

import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.bounds import LOSSLESS
from asbc_stream.codec.entropy.range_coder import reader
from asbc_stream.codec.header import Header
from asbc_stream.codec.payload import Payloads
from asbc_stream.codec.reached import code_reached, code_silent
from asbc_stream.codec.timeline import FrameInfo
from asbc_stream.timebase import duration_ns

MOST_GAPS = 1024  # listed in one block; past that a channel's are joined, and NaN has the detail
NO_VALUE = "no value from the source"


class PayloadReader:
    """Reads from a key frame up to the next."""

    def __init__(self, header: Header) -> None:
        self._state = Payloads(header)
        self._bounds = tuple(bound or LOSSLESS for bound in header.bounds)

    def read(self, payload: bytes, info: FrameInfo, gaps: tuple[Gap, ...]) -> Block:
        state, header = self._state, self._state.header
        coder = reader(state.weights, payload)
        silent = bool(header.bitrate) and code_silent(coder, False)
        with np.errstate(all="ignore"):  # a damaged payload may hold any number
            decoded = state.code(coder, info.position, info.samples, None, silent)
        for index in sorted(decoded.missing):
            most = max(1, MOST_GAPS // len(decoded.missing))
            gaps += _channel_gaps(
                decoded.samples[:, index], index, most, info.start_ns, header.rate
            )
        return Block(
            decoded.samples,
            info.start_ns,
            header.rate,
            header.channels,
            header.line_frequency,
            gaps,
            code_reached(coder, state, None, silent) if header.bitrate else self._bounds,
            tuple(map(_set_bits, decoded.subbands)),
            tuple(decoded.interharmonic),
        )


@lru_cache(maxsize=4096)
def _set_bits(mask: int) -> tuple[int, ...]:
    return tuple(bit for bit in range(mask.bit_length()) if mask >> bit & 1)


def _channel_gaps(
    values: np.ndarray, index: int, most: int, start_ns: int, rate: float
) -> tuple[Gap, ...]:
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False))
    if len(edges) > 2 * most:
        edges = np.append(edges[: 2 * most - 1], edges[-1])
    times = [start_ns + duration_ns(edge, rate) for edge in edges.tolist()]
    return tuple(
        Gap(start, end, NO_VALUE, index) for start, end in zip(times[::2], times[1::2], strict=True)
    )
