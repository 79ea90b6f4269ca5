"""Train the entropy coder's starting weights on simulated signals.

    python -m training.train_priors OUT.npy

Each stream is coded from the present weights, and how far coding moved them is the gradient of
its size. The weights are part of the format: new ones need a new format version.
"""

import argparse
from typing import Any

import numpy as np
from tqdm import trange

from asbc_stream import Encoder
from asbc_stream.codec.entropy.model import FIRST_FAMILY_WEIGHT, PRIOR_SHIFT, priors
from training.signals import log_uniform, phasors, waveforms

ONE_BIT = 1 << 16
FIELD_PACE, FAMILY_PACE = 0.45, 0.3  # Adagrad's step, in bits of log odds
FIELD_CAUTION, FAMILY_CAUTION = 0.4, 0.05  # so that a context met once or twice moves little


def waveform_stream(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    line = rng.choice([50, 60])
    per_cycle = rng.choice([8, 16, 20, 32, 64, 80, 96, 128, 128, 128, 200, 256, 256, 512])
    eventful, current = rng.random() < 0.5, rng.random() < 0.3
    latency = rng.choice([1, 1, 1, 0.1, 1 / line])
    cycles = line * (1 if eventful or latency < 1 else int(min(9, 1 + 600 // per_cycle)))
    accuracy = log_uniform(rng, 7e-4, 2e-2)
    noise = accuracy * (
        log_uniform(rng, 0.8, 60) if rng.random() < 0.12 else log_uniform(rng, 0.05, 0.7)
    )
    samples = waveforms(rng, per_cycle, cycles, current, noise, eventful)[
        :, : rng.choice([1, 3, 3])
    ]
    size = log_uniform(rng, 1e3, 2e4)
    samples = (
        (size * samples).round().astype(np.int32)
        if rng.random() < 0.7
        else samples * (size := log_uniform(rng, 0.1, 1e5))
    )
    if samples.dtype.kind == "f" and rng.random() < 0.1:
        samples[rng.integers(len(samples)) :][: rng.integers(1, 500), 0] = np.nan
    bounds = [
        {"rmse": accuracy * size},
        {"nmse": 20 * np.log10(accuracy)},
        {"max_error": 3 * accuracy * size},
        {"lossless": True},
        {"bitrate": log_uniform(rng, 4e3, 2e4)},
    ]
    bound = bounds[rng.choice(5, p=[0.55, 0.25, 0.12, 0.06, 0.02])]
    return samples, {
        "rate": per_cycle * line,
        "channels": samples.shape[1],
        "line_frequency": line,
        "latency": latency,
        **bound,
    }


def pmu_stream(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    rate = rng.choice([10, 25, 30, 50, 60, 120, 720])
    latency = rng.choice([10, 10, 1, 1, 0.1])
    samples, channels = phasors(rng, rate, rate * (10 if latency >= 1 else 3))
    chosen = [slice(None), slice(1, 2), slice(4, 5), slice(1, 5)][rng.integers(4)]
    bound = (
        {"max_error": log_uniform(rng, 3e-4, 1e-2)}
        if chosen.start == 4
        else {"tve": log_uniform(rng, 3e-4, 1e-2)}
    )
    return samples[:, chosen], {
        "rate": rate,
        "channels": channels[chosen],
        "line_frequency": 0,
        "latency": latency,
        **bound,
    }


def train(streams: int, seed: int) -> np.ndarray:
    rng, start = np.random.default_rng(seed), priors()  # every encoder copies this very array
    is_field = np.arange(len(start)) < FIRST_FAMILY_WEIGHT
    pace, squares = (
        np.where(is_field, FIELD_PACE, FAMILY_PACE),
        np.where(is_field, FIELD_CAUTION, FAMILY_CAUTION) ** 2,
    )
    weights, mean = np.zeros((2, len(start)))
    for count in trange(streams, unit="stream", disable=None):
        start[:] = weights * ONE_BIT
        samples, settings = pmu_stream(rng) if rng.random() < 0.2 else waveform_stream(rng)
        encoder = Encoder(**settings)
        encoder.push(samples)
        encoder.flush()
        assert encoder._writer is not None
        moved = (encoder._writer._state.weights - start) / ONE_BIT
        squares += moved**2
        weights += pace * moved / np.sqrt(squares)
        mean += (weights - mean) / min(count + 1, streams / 6)
    return np.clip(np.rint(mean * (ONE_BIT >> PRIOR_SHIFT)), -127, 127).astype(np.int8)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("--streams", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    np.save(arguments.out, train(arguments.streams, arguments.seed))
