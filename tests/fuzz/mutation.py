"""Seeded mutations of valid input, for every fuzz target. ASBC_FUZZ_RUNS sets how many."""

import os
import random

RUNS = int(os.environ.get("ASBC_FUZZ_RUNS", "300"))
SEED = int(os.environ.get("ASBC_FUZZ_SEED", "0"))
# The values at which lengths, counts and floats tend to go wrong.
EDGES = [b"\x00", b"\x01", b"\x7f", b"\x80", b"\xff", b"\0\0", b"\xff\xff", b"\x7f\xff", b"\x80\0"]
EDGES += [b"\0" * 4, b"\xff" * 4, b"\x7f\x80\0\0", b"\x7f\xff\xff\xff", b"\xff" * 9 + b"\x01"]


def generators(target, runs=RUNS):
    """A generator of random numbers for each run. A failing test's output ends with its seed."""
    for run in range(runs):
        seed = f"{target}/{SEED}/{run}"
        try:
            yield random.Random(seed)
        except GeneratorExit:
            print(f"stopped at seed {seed!r}")
            raise


def mutate(data, rng):
    """`data` with one to four changes. Repair its checksums afterwards, to reach the parser."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        # Headers hold most of the structure, so half of the changes land near the start.
        at = rng.randrange(min(len(data), rng.choice([48, len(data)])) or 1)
        span = rng.randint(1, 16)
        match rng.choice(["flip", "flip", "byte", "edge", "edge", "drop", "add", "repeat", "cut"]):
            case "flip" if data:
                data[at] ^= 1 << rng.randrange(8)
            case "byte":
                data[at : at + 1] = rng.randbytes(1)
            case "edge":
                edge = rng.choice(EDGES)
                data[at : at + len(edge)] = edge
            case "drop":
                del data[at : at + span]
            case "add":
                data[at:at] = rng.randbytes(span)
            case "repeat":
                data[at:at] = data[at : at + span] * rng.randint(1, 8)
            case "cut":
                del data[at:]
    return bytes(data)


def mutate_some(messages, rng):
    """A conversation with up to three messages mutated, and perhaps one lost, repeated or moved."""
    messages = list(messages)
    for _ in range(rng.randint(1, 3)):
        at = rng.choice([0, rng.randrange(len(messages))])
        messages[at] = mutate(messages[at], rng)
    at, to = rng.randrange(len(messages)), rng.randrange(len(messages))
    match rng.choice(["keep", "keep", "lose", "repeat", "move"]):
        case "lose":
            del messages[at]
        case "repeat":
            messages.insert(to, messages[at])
        case "move":
            messages.insert(to, messages.pop(at))
    return messages
