"""Small streams that pin format version 1. Released ones must never be made again.

python -m tests.codec.golden_streams NAME…   writes new ones
"""

import sys
from pathlib import Path

import msgpack
import numpy as np

from asbc_stream import Block, Bound, Channel, Encoder
from asbc_stream.codec.header import DTYPES
from asbc_stream.coding import Coding
from tests.codec.scribbles import scribble
from tests.codec.streams import decode, encode, mains
from training.signals import phasors, waveforms

FOLDER = Path(__file__).parent / "golden"


def feeder(seed, per_cycle, cycles, current=False, noise=5e-4, eventful=False):
    return waveforms(np.random.default_rng(seed), per_cycle, cycles, current, noise, eventful)


def counts(samples):
    return (3000 * samples).round().astype(np.int16)


def calm():
    return encode(counts(feeder(3, 16, 600, current=True)), 800, rmse=6)


def harmonics():
    return encode(counts(feeder(8, 110.3, 30, current=True)), 6618, 60, rmse=2.5, latency=0.25)


def faults():
    samples = np.concatenate([feeder(seed, 48, 30, eventful=True) for seed in (1, 2, 5, 6)])
    return encode(counts(samples), 2400, rmse=5, latency=0.6)


def one_cycle():
    samples = feeder(11, 16.67, 150, eventful=True).astype(np.float32)
    return encode(samples, 1000, 60, latency=1 / 60)


def noisy():
    samples = feeder(4, 20, 100, noise=0.02)[:, :2]
    samples[:, 0] *= 1 + 3 * (np.arange(2000) // 200 % 2)
    channels = [
        Channel("V", "kV", scale=0.001, offset=0.25),
        Channel("I", bound=Bound("max_error", 0.02)),
    ]
    samples[:, 0] = 0.001 * np.rint(samples[:, 0] / 0.001) + 0.25
    samples[300:310, 1] = np.nan
    return encode(samples, 1000, 50, channels, rmse=0.006, latency=0.5)


def pmu():
    samples, channels = phasors(np.random.default_rng(2), 50, 600)
    samples[:, 1:4] *= (
        1 + 0.1 * np.cos(0.6 * np.arange(600))[:, None] * (np.arange(600) > 400)[:, None]
    )
    samples[50:60, 2], samples[70, 4] = 0, np.nan
    samples = np.column_stack([samples, samples[:, 6].real % 360])
    return encode(samples.astype(np.complex64), 50, 0, [*channels, channels[6]], latency=2)


def lossless():
    wave = counts(mains(2000, 0.4, 50.1, noise=0.001))[:, 0].astype(float)
    columns = [
        wave / 256,
        wave / 1000,
        0.37 * wave - 2,
        np.float32(wave / 7),
        wave / 7,
        wave > 4000,
        0 * abs(wave),
    ]
    channels = [Channel("", scale=0.37, offset=-2) if i == 2 else Channel("") for i in range(7)]
    return encode(np.stack(columns, axis=1) + 0.0, 2000, 50, channels, lossless=True, latency=0.3)


def bitrate():
    """So few bytes that frames near the key frame are silent."""
    return encode(counts(feeder(9, 16, 150, eventful=True)), 800, bitrate=480, latency=0.25)


def interrupted():
    """A flush in mid-cycle, a gap, a step back, and a new header."""
    samples, encoder = counts(feeder(7, 20, 60))[:, :1], Encoder(1000, 1, rmse=8, latency=0.2)
    frames = (
        encoder.push(Block(samples[:333], 10**18, 1000))
        + encoder.flush()
        + encoder.push(samples[333:600])
    )
    frames += encoder.push(Block(samples[600:800], 10**18 + 10**10, 1000))
    frames += encoder.push(Block(samples[800:930], 10**17, 1000))
    return (
        frames + encoder.recode(Coding(max_error=2)) + encoder.push(samples[930:]) + encoder.flush()
    )


def patchy():
    """A frame before the header, a lost frame, a repeated header, and a lost header."""
    samples, encoder = counts(feeder(7, 10, 60))[:, :1], Encoder(500, 1, rmse=8, latency=0.1)
    header, key, second, _, fourth = encoder.push(samples[:200])
    encoder.request_key_frame()
    next_key, sixth = encoder.push(samples[200:300])
    encoder.recode(Coding(rmse=30, latency=0.1))
    _, *of_lost_header = encoder.push(samples[300:400])
    return [second, header, key, second, fourth, next_key, header, sixth, *of_lost_header]


def long_frames():
    """Several spans to a frame, of waveforms and then of baseband, at rates that are fractions."""
    wave = counts(mains(250.3, 3, noise=1e-3))
    ramp = (np.arange(4200) // 7).astype(np.int16)[:, None]
    encoder = Encoder(250.3, 1, rmse=12, latency=3, start_ns=-(10**9))
    frames = encoder.push(wave) + encoder.recode(Coding(max_error=2, latency=10, line_frequency=0))
    return frames + encoder.push(Block(ramp, 10**18, 1400 / 3)) + encoder.flush()


def dtypes():
    """Each in turn, and clipped, so that results are clamped to the dtype."""
    encoder, frames = Encoder(500, 1, max_error=3), []
    wave = np.clip(200 * mains(500, 0.06), -128, 127).round()
    for dtype in DTYPES:
        frames += encoder.push((wave + 128 * (dtype.kind == "u")).astype(dtype))
    return frames + encoder.flush()


def wide_integers():
    words = np.random.default_rng(1).integers(0, 2**64, (20, 1), np.uint64)
    return encode(words, 10, 0, lossless=True)


def random_waveforms():
    channels = [["a"], ["b"], ["c", "", 0, "", 0.125, 0.3], ["d"]]
    return scribble(1, [1022, 50, 10**6, 340, 8, channels], [340, 340, 20, 47, 13, 40, 1, 119, 60])


def random_short_cycles():
    return scribble(2, [1730, 400, 10**6, 72, 8, 3], [72] * 6 + [4, 8, 3, 1, 12, 33] * 3)


def random_baseband():
    channels = [["a", "", 1], ["b", "", 1], ["c", "RAD", 2], ["d", "deg", 2], ["e", "", 0, "", 0.5]]
    return scribble(3, [50, 0, 10**6, 12, 10, channels], [12, 12, 1, 7] * 8)


def random_bitrate():
    channels = [["a"], ["b", "", 5], ["c", "Hz", 3], ["d"]]
    return scribble(4, [415, 50, 10**6, 20, 8, channels, None, 0, 9600], [20, 20, 11] * 5)


MAKERS = (
    calm, harmonics, faults, one_cycle, noisy, pmu, lossless, bitrate, interrupted, patchy,
    long_frames, dtypes, wide_integers, random_waveforms, random_short_cycles, random_baseband,
    random_bitrate,
)  # fmt: skip
NAMES = [maker.__name__ for maker in MAKERS]


def frames_of(name):
    return msgpack.unpackb((FOLDER / f"{name}.frames").read_bytes())


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:]:
        made = MAKERS[NAMES.index(name)]()
        (FOLDER / f"{name}.frames").write_bytes(msgpack.packb(made))
        blocks = decode(made)
        np.savez_compressed(
            FOLDER / f"{name}.npz",
            samples=np.concatenate([block.samples for block in blocks]),
            starts_ns=[block.start_ns for block in blocks],
        )
