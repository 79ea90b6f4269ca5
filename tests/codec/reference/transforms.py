"""Bases over the cycles of a span, and the inverse transforms."""

from collections import deque
from functools import cache

import numpy as np
from scipy.fft import idct

SMOOTH, LOCAL = 0, 1
LIFTS = (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
WAVELET_GAIN = 1.149604398860241


@cache
def basis(which, cycles):
    j = np.arange(cycles)
    u = (j + 0.5) / cycles
    shapes = [np.ones(cycles), 1 - 2 * u]
    if which == SMOOTH:
        shapes += [(1 - 2 * u) ** 2] + [np.cos(np.pi * m * u) for m in range(3, cycles)]
    else:
        stretches = deque([(0, cycles - 1)])
        while stretches:
            a, b = stretches.popleft()
            if b - a > 1:
                m = (a + b) // 2
                shapes.append(np.interp(j, [a, m, b], [0, 1, 0]))
                stretches += [(a, m), (m, b)]
    q, r = np.linalg.qr(np.array(shapes[:cycles]).T)
    return (q * np.sign(np.diag(r))).T


def reflect(x, normal):
    return x - 2 * normal * (normal @ x) / (normal @ normal)


@cache
def mirrors(m, period):
    count = 0 if m < 4 or 5 * m < period else 5 if m >= 8 and 4 * m >= 3 * period else 2
    e = idct(np.eye(count + 1, m), norm="ortho")
    tau = np.arange(m) - (m - 1) / 2
    sin, cos = np.sin(2 * np.pi * tau / period), np.cos(2 * np.pi * tau / period)
    normals = []
    for k, a in enumerate([sin, cos, tau * cos, tau * sin, tau][:count]):
        for normal in normals:
            a = reflect(a, normal)
        a = a - (e[: k + 1] @ a) @ e[: k + 1]
        a /= np.linalg.norm(a)
        normals.append(a + e[k + 1] if a @ e[k + 1] > -0.5 else a - e[k + 1])
    return normals


def inverse_fourier(values):
    m = len(values)
    k = np.arange(m)[:, None]
    angles = 2 * np.pi * ((k + 1) // 2) * np.arange(m) / m
    rows = np.where((k % 2 == 1) | (k == 0), np.cos(angles), -np.sin(angles))
    return values @ (rows / np.linalg.norm(rows, axis=1, keepdims=True))


def inverse_wavelet(values):
    if len(values) <= 4:
        return values
    half, x = (len(values) + 1) // 2, np.empty(len(values))
    x[::2], x[1::2] = inverse_wavelet(values[:half]) / WAVELET_GAIN, values[half:] * WAVELET_GAIN
    for lift, parity in zip(reversed(LIFTS), (0, 1, 0, 1), strict=True):
        mirrored = np.pad(x, 1, "reflect")
        x[parity::2] -= lift * (mirrored[:-2] + mirrored[2:])[parity::2]
    return x


def inverse(transform, values, period):
    if transform == 4:
        return inverse_wavelet(values)
    if transform == 3:
        return inverse_fourier(values)
    x = idct(values, norm="ortho")
    if transform == 1:
        for normal in reversed(mirrors(len(x), period)):
            x = reflect(x, normal)
    return x


def inverse_lapped(blocks):
    kinds = [4] * (len(blocks) - 1) + [2]
    x = np.concatenate([idct(b, kind, norm="ortho") for b, kind in zip(blocks, kinds, strict=True)])
    i = np.arange(len(blocks[0]) // 2)
    alpha = np.pi / 4 * (1 + (i + 0.5) / len(i))
    for edge in np.cumsum([len(block) for block in blocks[:-1]]):
        a, b = x[edge - 1 - i], x[edge + i]
        x[edge - 1 - i] = a * np.sin(alpha) + b * np.cos(alpha)
        x[edge + i] = b * np.sin(alpha) - a * np.cos(alpha)
    return x
