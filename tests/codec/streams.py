"""Signals to code, and a round trip that checks every promise on the way."""

from typing import NamedTuple

import numpy as np

from asbc_stream import Decoder, Encoder
from asbc_stream.codec.tolerance import worst_error


class Trip(NamedTuple):
    frames: list
    blocks: list
    samples: np.ndarray

    @property
    def size(self):
        return sum(map(len, self.frames))


def encode(samples, rate, line_frequency=50, channels=None, **coding):
    encoder = Encoder(rate, channels or samples.shape[1], line_frequency, **coding)
    return encoder.push(samples) + encoder.flush()


def decode(frames):
    decoder = Decoder()
    return [block for frame in frames for block in decoder.push(frame)]


def round_trip(samples, rate, line_frequency=50, channels=None, **coding):
    frames = encode(samples, rate, line_frequency, channels, **coding)
    blocks = decode(frames)
    decoded = np.concatenate([block.samples for block in blocks])
    assert (decoded.shape, decoded.dtype) == (samples.shape, samples.dtype)
    if "bitrate" not in coding:
        assert_within_bounds(samples, decoded, blocks[0])
    return Trip(frames, blocks, decoded)


def assert_within_bounds(samples, decoded, block):
    cycle = max(1, round(block.rate / block.line_frequency)) if block.line_frequency else 1
    for i, (bound, channel) in enumerate(zip(block.bounds, block.channels, strict=True)):
        assert worst_error(samples[:, i], decoded[:, i], bound, cycle, channel) <= 1, channel.name


def mains(rate, seconds, frequency=50.0, phases=1, noise=0.0, seed=0):
    """Unit-RMS voltages with 4% of the 5th harmonic and 2% of the 7th, if the rate has room."""
    time = np.arange(round(rate * seconds))[:, None] / rate
    theta = 2 * np.pi * (frequency * time - np.arange(phases) / 3) + 0.4
    orders = [
        (k, size)
        for k, size in ((1, 1), (5, 0.04), (7, 0.02))
        if k == 1 or 2.2 * k * frequency < rate
    ]
    wave = np.sqrt(2) * sum(size * np.cos(k * theta) for k, size in orders)
    return wave + noise * np.random.default_rng(seed).normal(size=wave.shape)


def awkward(kind, length, samples_per_cycle, rng):
    """One channel of about unit size."""
    theta = 2 * np.pi * np.arange(length) / samples_per_cycle + rng.uniform(0, 7)
    later = np.arange(length) >= rng.integers(length)
    makers = {
        "noise": lambda: rng.normal(size=length),
        "silence": lambda: np.zeros(length),
        "dc": lambda: np.full(length, 0.7),
        "steps": lambda: np.cumsum(rng.normal(size=length) * (rng.random(length) < 0.01)),
        "spikes": lambda: np.cos(theta) + 30.0 * (rng.random(length) < 0.004),
        "clipping": lambda: np.clip(3 * np.cos(theta), -1, 1),
        "phase jump": lambda: np.cos(theta + later * rng.uniform(0, 3)),
        "off nominal": lambda: np.cos(theta * rng.choice([0.9, 1.1])) + 0.1 * np.cos(3.3 * theta),
        "outage": lambda: np.cos(theta) * np.where(later, rng.choice([0, 1e-3, 1e-14]), 1),
        "energising": lambda: np.cos(theta) * later,
        "chirp": lambda: np.cos(theta * (1 + np.arange(length) / length)),
        "mains": lambda: np.cos(theta) + 1e-3 * rng.normal(size=length),
    }
    return makers[kind]()


AWKWARD = (
    "noise", "silence", "dc", "steps", "spikes", "clipping", "phase jump", "off nominal", "outage",
    "energising", "chirp", "mains",
)  # fmt: skip
