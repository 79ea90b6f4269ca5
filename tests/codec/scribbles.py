"""Valid streams of random choices, to reach the syntax that the encoder seldom picks.

The reference decoder reads from a `Scribe`, which makes up each answer and range-codes it.
"""

import random

import msgpack

from tests.codec.reference.entropy import Field, Reader
from tests.codec.reference.header import Header
from tests.codec.reference.payload import Payloads

# The chance of a 1 at a field's first node. Other bits are nearly even, so numbers stay small.
USUAL_CHANCE = 0.45
CHANCES = {
    Field.HOLD_MODE: 0.1,
    Field.EXACT_MODE: 0.1,
    Field.OVERRIDE: 0.05,
    Field.BLANKS: 0.2,
    Field.SILENT: 0.2,
    Field.REPEAT: 0.15,
    Field.MORE_GATES: 0.9,
    Field.CODED: 0.7,
    Field.LAYERS + 2: 0.7,
}
# Steps would wander out of float32's reach, so they change by one at most.
STEPS = {field for field in Field if field.name.endswith(("_STEP", "SCALE"))}


class Scribe(Reader):
    def __init__(self, seed):
        super().__init__()
        self.random, self.chance = random.Random(seed), USUAL_CHANCE

    def start(self, payload):
        self.range, self.low, self.length = 2**40, 0, 5
        self.code = self.offered = 0

    def payload(self):
        return self.low.to_bytes(self.length).rstrip(b"\0")

    def refill(self):
        self.low += self.offered - self.code
        while self.range < 2**32:
            self.range, self.low, self.length = self.range << 8, self.low << 8, self.length + 1
        self.code = self.offered = self.random.randrange(self.range)  # for any plain bits next

    def node(self, field, a, b, n):
        if n == 0:
            self.chance = CHANCES.get(field, USUAL_CHANCE)
        elif n > 2 and field in STEPS:
            self.chance = 0
        return super().node(field, a, b, n)

    def decide(self, places, shift):
        bit, self.chance = self.random.random() < self.chance, USUAL_CHANCE
        likelier = sum(self.weights[place] for place in places) > 0
        self.code = self.offered = 0 if bit == likelier else self.range - 1
        return super().decide(places, shift)


def scribble(seed, items, lengths):
    """A header of these items, a key frame, and delta frames. Each is under 128 samples or full."""
    frames = [b"\xff\x01" + msgpack.packb(items)]
    header = Header.parse(frames[0])
    payloads, position = Payloads(header), 0
    payloads.reader = scribe = Scribe(seed)
    for number, length in enumerate(lengths):
        payloads.read(b"", length, position)
        if number == 0:
            prefix = [126, 0] if length == header.full else [189, length, 0, 0, 0]
        else:
            prefix = [number % 63] if length == header.full else [63 + number % 63, length]
        frames.append(bytes(prefix) + scribe.payload())
        position += length
    return frames
