"""Compressive sampling: send a random few of each block's samples, and recover a sparse signal."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from asbc_stream.evaluation.baselines import Payload
from asbc_stream.evaluation.baselines.bitstream import BitReader, BitWriter

SAMPLES_PER_ATOM = 3  # with fewer, recovery fails often
MAX_ATOMS = 32  # the cost of the pursuit grows with their cube
MAX_ROUNDS = 8


@dataclass(frozen=True)
class Compressive:
    """Keeps `keep` of every `block` samples. Both ends draw the same positions from one seed."""

    keep: int
    block: int
    basis: Literal["dft", "dct"] = "dft"
    bits: int = 16
    phasor: bool = False

    def encode(self, x: np.ndarray) -> Payload:
        kept = np.concatenate([x[start + at] for start, _, at in self._draws(len(x))])
        writer = BitWriter()
        writer.pcm(kept, self.bits)
        return Payload(writer.to_bytes(), len(kept))

    def decode(self, data: bytes, length: int) -> np.ndarray:
        draws = self._draws(length)
        ends = np.cumsum([len(at) for _, _, at in draws])
        kept = BitReader(data).pcm(int(ends[-1]), self.bits, self.phasor)
        offset = kept.mean()
        x = np.empty(length, complex)
        for (start, size, at), y in zip(draws, np.split(kept - offset, ends[:-1]), strict=True):
            every = np.arange(size)
            sparsity = min(MAX_ATOMS, max(1, len(at) // SAMPLES_PER_ATOM))
            support, weights = subspace_pursuit(self._atoms(at, every, size), y, sparsity)
            x[start : start + size] = self._atoms(every, support, size) @ weights + offset
        return x if self.phasor else x.real

    def _draws(self, length: int) -> list[tuple[int, int, np.ndarray]]:
        """Each block's start, size and kept positions: one at random in each equal part of it."""
        random = np.random.default_rng(0)
        draws = []
        for start in range(0, length, self.block):
            size = min(self.block, length - start)
            count = min(size, max(1, round(self.keep * size / self.block)))
            edges = np.arange(count + 1) * size // count
            draws.append((start, size, random.integers(edges[:-1], edges[1:])))
        return draws

    def _atoms(self, times: np.ndarray, orders: np.ndarray, size: int) -> np.ndarray:
        if self.basis == "dft":
            return np.exp(2j * np.pi * np.arange(size) / size)[np.outer(times, orders) % size]
        quarter_steps = np.cos(np.pi * np.arange(4 * size) / (2 * size))
        return quarter_steps[np.outer(2 * times + 1, orders) % (4 * size)]


def subspace_pursuit(
    atoms: np.ndarray, y: np.ndarray, sparsity: int
) -> tuple[np.ndarray, np.ndarray]:
    """The `sparsity` columns of `atoms` that best explain `y`, and their weights."""
    norms = np.linalg.norm(atoms, axis=0) + 1e-9
    support, weights, left = np.empty(0, int), np.empty(0), y
    for _ in range(MAX_ROUNDS):
        likely = np.argsort(-np.abs(left.conj() @ atoms) / norms, kind="stable")[:sparsity]
        wider = np.union1d(support, likely)
        strength = np.abs(np.linalg.lstsq(atoms[:, wider], y)[0]) * norms[wider]
        trial = wider[np.argsort(strength)[-sparsity:]]
        fit = np.linalg.lstsq(atoms[:, trial], y)[0]
        rest = y - atoms[:, trial] @ fit
        if np.linalg.norm(rest) >= np.linalg.norm(left):
            break
        support, weights, left = trial, fit, rest
    return support, weights
