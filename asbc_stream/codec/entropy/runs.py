"""Sequences that seldom change: status words, and which samples are missing."""

from asbc_stream.codec.entropy.fields import code_flag, code_number
from asbc_stream.codec.entropy.model import RUN_ENDS, RUN_LENGTH, RUN_VALUE
from asbc_stream.codec.entropy.range_coder import MODE, READ, Coder
from asbc_stream.codec.jit import Ints, bit_length, kernel

VALUE_LIMIT = 1 << 40


@kernel
def code_runs(coder: Coder, context: int, before: int, values: Ints) -> None:
    """Each run as its change of value, and its length unless it reaches the end."""
    start = size = 0
    writing = coder.registers[MODE] != READ
    while start < len(values):
        change = code_number(coder, RUN_VALUE, context, start > 0, values[start] - before)
        before = min(max(before + change, -VALUE_LIMIT), VALUE_LIMIT)
        stop = start + 1
        while writing and stop < len(values) and values[stop] == before:
            stop += 1
        if code_flag(coder, RUN_ENDS, context, start > 0, stop < len(values)):
            length = abs(code_number(coder, RUN_LENGTH, context, size, stop - start - 1))
            stop, size = min(start + 1 + length, len(values)), 1 + bit_length(length)
        else:
            stop = len(values)
        for i in range(start, stop):
            values[i] = before
        start = stop
