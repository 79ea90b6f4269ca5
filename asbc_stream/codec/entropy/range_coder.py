"""A binary range coder that writes, reads or only counts, through the same calls.

Every `code_` function in the codec takes the value to write and returns the value written or read,
so each piece of syntax exists once. The likelier outcome takes the lower part of the range and a
reader pads with zeros: a payload that ends in likely outcomes ends early, and may be empty.
"""

from typing import NamedTuple

import numpy as np

from asbc_stream.codec.direct import direct
from asbc_stream.codec.jit import Bytes, Ints, Words, hot_routine, kernel, routine

WRITE, READ, COUNT = range(3)
MODE, LOW, RANGE, POSITION, COST, REGISTERS = range(6)

RANGE_BYTES = 5
FULL_RANGE = 1 << 8 * RANGE_BYTES
LEAST_RANGE = FULL_RANGE >> 8
CERTAIN = 1 << 16  # a probability of one
COST_PER_BIT = 1024

# Odds are logarithms to base 2. Weights hold them in 65536ths, these tables in 64ths.
ODDS_SHIFT = 10
MOST_ODDS = 12 * 64
_LIKELIER = 1 / (1 + 2.0 ** (-np.arange(MOST_ODDS + 1) / 64))
PROBABILITY = np.rint(CERTAIN * _LIKELIER).astype(np.int32)
OUTCOME_COST = np.rint(-COST_PER_BIT * np.log2([_LIKELIER, 1 - _LIKELIER])).astype(np.int32)


class Coder(NamedTuple):
    registers: Ints  # a reader keeps in LOW how far the code lies above the range's start
    weights: Words
    data: Bytes


def writer(weights: np.ndarray, capacity: int) -> Coder:
    registers = np.array([WRITE, 0, FULL_RANGE, 0, 0])
    return Coder(registers, weights, np.empty(capacity, np.uint8))


class Reader:
    """A coder for one payload after another, since making one takes as long as a calm frame."""

    def __init__(self, weights: np.ndarray) -> None:
        self._coder = Coder(np.zeros(REGISTERS, np.int64), weights, np.zeros(0, np.uint8))

    def start(self, payload: bytes) -> Coder:
        if len(payload) > len(self._coder.data):
            self._coder = self._coder._replace(data=np.empty(len(payload), np.uint8))
        data = self._coder.data
        data.data[:] = payload.ljust(len(data), b"\0")
        _direct_open(self._coder)
        return self._coder


def counter(weights: np.ndarray) -> Coder:
    """A coder that prices symbols at today's probabilities, and changes nothing."""
    return Coder(np.array([COUNT, 0, 0, 0, 0]), weights, np.empty(0, np.uint8))


def finish(coder: Coder) -> bytes:
    """The shortest payload that, padded with zeros, lies in the writer's range."""
    length = _direct_close(coder)
    if length > len(coder.data):
        raise OverflowError("the payload outgrew its buffer")
    return coder.data[:length].tobytes().rstrip(b"\0")


@routine
def _move_byte(coder: Coder) -> None:
    registers, data = coder.registers, coder.data
    position, low = registers[POSITION], registers[LOW]
    if registers[MODE] == READ:
        low = (low << 8 | (data[position] if position < len(data) else 0)) & (FULL_RANGE - 1)
    else:
        if position < len(data):
            data[position] = (low >> 32) & 255
            carried = position - 1 if low >= FULL_RANGE else -1
            while carried >= 0:
                data[carried] = (data[carried] + 1) & 255
                carried = carried - 1 if data[carried] == 0 else -1
        low = (low & (LEAST_RANGE - 1)) << 8
    registers[LOW] = low
    registers[RANGE] <<= 8
    registers[POSITION] = position + 1


@hot_routine
def code_outcome(coder: Coder, odds: int, bit: int) -> tuple[int, int]:
    """Code a bit whose log odds of being 1 are `odds`. Returns it, and bit − probability."""
    registers = coder.registers
    likelier = 1 if odds > 0 else 0
    index = min(abs(odds) >> ODDS_SHIFT, MOST_ODDS)
    surprise = bit ^ likelier
    if registers[MODE] == COUNT:
        registers[COST] += OUTCOME_COST[surprise, index]
        return bit, 0
    probability = PROBABILITY[index]
    split = (registers[RANGE] >> 16) * probability
    if registers[MODE] == READ:
        surprise = 1 if registers[LOW] >= split else 0
        registers[LOW] -= split * surprise
    else:
        registers[LOW] += split * surprise
    registers[RANGE] = registers[RANGE] - split if surprise else split
    while registers[RANGE] < LEAST_RANGE:
        _move_byte(coder)
    if index == MOST_ODDS and not surprise:
        return likelier, 0  # or a weight would grow without limit
    error = -probability if surprise else CERTAIN - probability
    return likelier ^ surprise, error if likelier else -error


@routine
def code_raw(coder: Coder, count: int, value: int) -> int:
    """Code the low `count` bits of a value as they are, 16 at a time from the top."""
    registers = coder.registers
    if registers[MODE] == COUNT:
        registers[COST] += count * COST_PER_BIT
        return value & ((1 << count) - 1)
    result = 0
    while count > 0:
        width = min(count, 16)
        count -= width
        registers[RANGE] >>= width
        if registers[MODE] == READ:
            digit = min(registers[LOW] // registers[RANGE], (1 << width) - 1)
            registers[LOW] -= digit * registers[RANGE]
        else:
            digit = (value >> count) & ((1 << width) - 1)
            registers[LOW] += digit * registers[RANGE]
        result = result << width | digit
        while registers[RANGE] < LEAST_RANGE:
            _move_byte(coder)
    return result


@routine
def take_bits(coder: Coder) -> float:
    """What a counter has counted since the last call."""
    bits = coder.registers[COST] / COST_PER_BIT
    coder.registers[COST] = 0
    return bits


@kernel
def _open(coder: Coder) -> None:
    registers = coder.registers
    registers[MODE], registers[LOW], registers[RANGE], registers[POSITION] = READ, 0, 1, 0
    for _ in range(RANGE_BYTES):
        _move_byte(coder)


@kernel
def _close(coder: Coder) -> int:
    """Returns the bytes written."""
    registers = coder.registers
    roundest = -(-registers[LOW] // FULL_RANGE) * FULL_RANGE
    if roundest >= registers[LOW] + registers[RANGE]:
        roundest = -(-registers[LOW] // LEAST_RANGE) * LEAST_RANGE
    registers[LOW] = roundest
    _move_byte(coder)
    return registers[POSITION]


_direct_open, _direct_close = direct(_open), direct(_close)


@kernel
def code_plain_bits(coder: Coder, count: int, value: int) -> int:
    return code_raw(coder, count, value)
