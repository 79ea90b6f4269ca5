"""Random grids to train on, far more varied than any real one, so that none is learnt by heart."""

import numpy as np
from scipy.signal import butter, lfilter

from asbc_stream import Channel

THIRDS = 2 * np.pi / 3 * np.arange(3)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng: np.random.Generator, length: int, memory: float) -> np.ndarray:
    """Gaussian noise of unit size that forgets itself over `memory` values."""
    keep = np.exp(-1 / memory)
    return lfilter(
        [np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=length), zi=[rng.normal() * keep]
    )[0]


def load_changes(rng: np.random.Generator, cycles: int) -> np.ndarray:
    """How loads move an envelope: a slow wander, a fast one, and switching."""
    switching = rng.laplace(size=cycles) * (rng.random(cycles) < log_uniform(rng, 0.003, 0.1))
    switched = lfilter([1.5], [1, -rng.choice([0.8, 0.95, 1.0])], switching)
    return (
        wander(rng, cycles, 100)
        + rng.random() * 0.6 * wander(rng, cycles, log_uniform(rng, 0.5, 10))
        + switched
    )


def steady(
    rng: np.random.Generator, theta: np.ndarray, per_cycle: float, current: bool
) -> np.ndarray:
    """Three phases of unit RMS, with harmonics, as (samples, 3)."""
    cycles = int(len(theta) / per_cycle) + 2
    at = np.arange(len(theta)) / per_cycle
    restless = log_uniform(rng, 1e-3, 3e-2) if current else log_uniform(rng, 1e-4, 3e-3)
    distortion = log_uniform(rng, 0.02, 0.6) if current else log_uniform(rng, 0.003, 0.06)
    fall, unbalance = rng.uniform(0.8, 2.2), log_uniform(rng, 0.03, 1)
    angles = theta[:, None] - THIRDS * rng.choice([1, 1, 1, -1])
    wave = np.full(angles.shape, rng.normal() * log_uniform(rng, 1e-4, 1e-2))
    for k in range(1, min(int(per_cycle / 2), rng.choice([14, 26, 51]))):
        size = (
            1.0
            if k == 1
            else distortion * (k / 3) ** -fall * (1 if k % 2 else 0.06) * rng.lognormal(-0.3, 0.8)
        )
        size = min(size, 1.0)
        if size < 5e-5:
            continue
        spread = unbalance * (0.03 if k == 1 else 0.7)
        level = np.exp(1j * rng.uniform(0, 7)) * (
            1 + spread * (rng.normal(size=3) + 1j * rng.normal(size=3))
        )
        shared = load_changes(rng, cycles) + 1j * (0.3 if k == 1 else 1) * load_changes(rng, cycles)
        own = np.stack([load_changes(rng, cycles) for _ in range(3)], axis=1)
        envelope = level * (size + restless * size**0.7 * (shared[:, None] + unbalance * own))
        envelope = np.stack([np.interp(at, np.arange(cycles), e) for e in envelope.T], axis=1)
        wave += np.sqrt(2) * (envelope * np.exp(1j * k * angles)).real
    return wave


def ringing(
    rng: np.random.Generator, time: np.ndarray, per_cycle: float, size: float
) -> np.ndarray:
    """Damped modes, each shared by the phases in its own way. Time is in cycles."""
    wave = np.zeros((len(time), 3))
    for _ in range(rng.integers(1, 9)):
        order = log_uniform(rng, 0.1, per_cycle / 2.5)
        decay = log_uniform(rng, 0.4, 6) / order**0.8
        shape = [
            np.ones(3),
            rng.permutation([1, -1, 0]),
            rng.permutation([1, -0.5, -0.5]),
            rng.permutation([1, 0, 0]),
        ][rng.integers(4)]
        mode = np.exp(-time / decay) * np.cos(2 * np.pi * order * time + rng.uniform(0, 7))
        wave += (
            size
            * log_uniform(rng, 0.02, 0.8)
            * (1 + order) ** -0.4
            * mode[:, None]
            * (shape + 0.05 * rng.normal(size=3))
        )
    return wave


def disturb(
    rng: np.random.Generator, wave: np.ndarray, theta: np.ndarray, per_cycle: float, current: bool
) -> None:
    """A fault, its evolution and its clearing, or a lesser event."""
    calm, start = wave.copy(), rng.uniform(0.1, 0.6) * len(wave)
    stages = rng.integers(1, 5)
    for stage in range(stages):
        if start >= len(wave) - 2:
            return
        tail = slice(int(start), None)
        time = np.arange(len(wave) - int(start)) / per_cycle
        size = log_uniform(rng, 0.03, 1) * (6 if current else 1)
        if stage and stage == stages - 1:  # cleared, with the line back or dead
            after = (
                calm[tail]
                * rng.choice([0, 1])
                * (1 - 0.1 * rng.random() * np.exp(-time / 8))[:, None]
            )
        else:
            hit = rng.random(3) < 0.5
            shift = size * (rng.normal(size=3) + 1j * rng.normal(size=3)) * np.where(hit, 0.5, 0.1)
            settling = 1 + 0.2 * rng.normal() * np.exp(-time / log_uniform(rng, 1, 10)) * np.exp(
                1j * rng.uniform(0, 7)
            )
            forced = (shift * (settling * np.exp(1j * theta[tail]))[:, None]).real
            arc = np.tanh(6 * np.cos(theta[tail] + rng.uniform(0, 7))) * (
                1 + 0.3 * wander(rng, len(time), per_cycle)
            )
            after = calm[tail] * np.where(hit, rng.random(), 1) + forced
            after += (
                rng.choice([0, 0.05]) * size * arc[:, None] * np.where(hit, 1, rng.normal() * 0.4)
            )
        after = after + ringing(rng, time, per_cycle, size * (0.2 if current else 1))
        carry = log_uniform(rng, 0.3, 4) if current else log_uniform(rng, 0.003, 0.3)
        wave[tail] = after + (wave[tail][0] - after[0]) * np.exp(-time / carry)[:, None]
        start += log_uniform(rng, 0.5, 10) * per_cycle


def waveforms(
    rng: np.random.Generator,
    per_cycle: float,
    cycles: int,
    current: bool,
    noise: float,
    eventful: bool,
) -> np.ndarray:
    length = int(per_cycle * cycles)
    drift = log_uniform(rng, 3e-5, 1e-3) * wander(
        rng, cycles + 2, 500
    ) + rng.normal() * log_uniform(rng, 2e-4, 4e-3)
    theta = (
        2
        * np.pi
        * np.cumsum(1 + np.interp(np.arange(length) / per_cycle, np.arange(cycles + 2), drift))
        / per_cycle
    )
    if rng.random() < 0.06:
        theta += log_uniform(rng, 0.005, 0.1) * np.cos(theta * log_uniform(rng, 0.005, 0.1))
    wave = steady(rng, theta, per_cycle, current)
    if rng.random() < 0.15:
        order = log_uniform(rng, 0.3, per_cycle / 3)
        wave += log_uniform(rng, 1e-3, 5e-2) * np.cos(order * theta[:, None] - THIRDS)
    if eventful:
        disturb(rng, wave, theta, per_cycle, current)
    wave += noise * np.stack(
        [wander(rng, length, rng.choice([0.1, 0.1, 2, 20])) for _ in range(3)], axis=1
    )
    wave = lfilter(
        *butter(3, rng.uniform(0.4, 0.95)),
        np.concatenate([wave[round(per_cycle) // 2 : round(per_cycle)], wave]),
        axis=0,
    )
    return wave[-length:] + 0.2 * noise * rng.normal(size=(length, 3))


def phasors(rng: np.random.Generator, rate: float, length: int) -> tuple[np.ndarray, list[Channel]]:
    """A PMU's status, three voltages, frequency, ROCOF and an angle."""
    time = np.arange(length) / rate
    swing = np.exp(-np.abs(time - rng.uniform(0, 10)) / log_uniform(rng, 1, 30)) * np.cos(
        2 * np.pi * log_uniform(rng, 0.2, 5) * time
    )
    swing *= rng.choice([0, 0.1, 1]) * log_uniform(rng, 3e-3, 0.1)
    hertz = 0.03 * rng.normal() + log_uniform(rng, 0.003, 0.05) * wander(rng, length, 30 * rate)
    angle = rng.uniform(0, 7) + 2 * np.pi * np.cumsum(hertz) / rate + swing
    size = 1 + log_uniform(rng, 1e-4, 1e-2) * load_changes(rng, length) + rng.normal() * swing
    noise = log_uniform(rng, 2e-5, 2e-3) * (
        rng.normal(size=(length, 3)) + 1j * rng.normal(size=(length, 3))
    )
    voltages = log_uniform(rng, 1, 4e5) * (
        (size * np.exp(1j * angle))[:, None] * np.exp(-1j * THIRDS) + noise
    )
    frequency = (
        rng.choice([50, 60])
        + np.gradient(angle, time) / (2 * np.pi)
        + log_uniform(rng, 3e-5, 2e-3) * wander(rng, length, 2)
    )
    status = np.cumsum(rng.random(length) < 0.001) % 2 * 8192
    columns = [
        status,
        *voltages.T,
        frequency,
        np.gradient(frequency, time),
        np.angle(voltages[:, 0], deg=True),
    ]
    kinds = ("status", "phasor", "phasor", "phasor", "frequency", "rocof", "angle")
    return np.stack(columns, axis=1), [Channel("", kind=kind) for kind in kinds]  # type: ignore[arg-type]
