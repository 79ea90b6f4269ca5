"""One frame's payload to a Block."""

from dataclasses import fields
from functools import lru_cache

import numpy as np

from asbc_stream.block import Block, Gap
from asbc_stream.bounds import LOSSLESS
from asbc_stream.codec.entropy.range_coder import Reader
from asbc_stream.codec.header import Header
from asbc_stream.codec.payload import Payloads
from asbc_stream.codec.reached import code_reached, code_silent
from asbc_stream.codec.scratch import borrow_scratch
from asbc_stream.codec.timeline import FrameInfo
from asbc_stream.codec.waveform.span import INTERHARMONIC
from asbc_stream.timebase import duration_ns

MOST_GAPS = 1024  # listed in one block; past that a channel's are joined, and NaN has the detail
NO_VALUE = "no value from the source"

_FIELD_SETTERS = [getattr(Block, field.name).__set__ for field in fields(Block)]


class PayloadReader:
    """Reads from a key frame up to the next."""

    def __init__(self, header: Header) -> None:
        self._state = Payloads(header)
        self._reader = Reader(self._state.weights)
        self._bounds = tuple(bound or LOSSLESS for bound in header.bounds)
        self._bands: list[int] = []  # as the last frame had them; they seldom change

    def read(self, payload: bytes, info: FrameInfo, gaps: tuple[Gap, ...]) -> Block:
        state, header = self._state, self._state.header
        coder = self._reader.start(payload)
        silent = bool(header.bitrate) and code_silent(coder, False)
        with borrow_scratch() as scratch:
            decoded = state.code(coder, scratch, info.position, info.samples, None, silent)
        for index in sorted(decoded.missing):
            most = max(1, MOST_GAPS // len(decoded.missing))
            gaps += _channel_gaps(
                decoded.samples[:, index], index, most, info.start_ns, header.rate
            )
        if (bands := decoded.bands.tolist()) != self._bands:
            self._bands = bands
            self._subbands = tuple([_set_bits(mask % INTERHARMONIC) for mask in bands])
            self._interharmonic = tuple([mask >= INTERHARMONIC for mask in bands])
        return _unchecked_block(
            decoded.samples,
            info.start_ns,
            header.rate,
            header.channels,
            header.line_frequency,
            gaps,
            code_reached(coder, state, None, silent) if header.bitrate else self._bounds,
            self._subbands,
            self._interharmonic,
            header.time_quality,
            header.origin,
        )


def _unchecked_block(*values: object) -> Block:
    """From every field, in order. The header has passed Block's checks, which are slow."""
    block = object.__new__(Block)
    for set_field, value in zip(_FIELD_SETTERS, values, strict=True):
        set_field(block, value)
    return block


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
