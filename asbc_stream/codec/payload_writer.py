"""Samples to one frame's payload: within each channel's bound, or within a number of bytes."""

import copy
import math
from typing import NamedTuple

import numpy as np

from asbc_stream.bounds import LOSSLESS, Bound
from asbc_stream.channel import Channel
from asbc_stream.codec.entropy.range_coder import Coder, finish, writer
from asbc_stream.codec.header import Header
from asbc_stream.codec.modes import WAVEFORM
from asbc_stream.codec.payload import Payloads
from asbc_stream.codec.planner import Planner
from asbc_stream.codec.reached import code_reached, code_silent
from asbc_stream.codec.scratch import borrow_scratch
from asbc_stream.codec.tolerance import cycle_rms, half_turn, sample_errors

# Room for every layer at its worst and exact values on top. Untouched pages cost no memory.
BYTES_PER_VALUE = 64
BYTES_PER_CHANNEL = 4096

# Under a bitrate, the accuracy is a power of two times each channel's size.
FIRST_ACCURACY, FINEST, COARSEST = -7.0, -54.0, 1.0
MOST_TRIES = 9
FULL = 0.96  # of the bytes on offer: close enough to stop looking
NATURAL_SIZES = {"frequency": 0.5, "rocof": 1.0}  # as large as a phasor, by their default bounds


class _Attempt(NamedTuple):
    payload: bytes
    state: Payloads
    planner: Planner


class PayloadWriter:
    def __init__(self, header: Header) -> None:
        self._header = header
        self._state = Payloads(header)
        self._planner = Planner(self._state)
        self._bounds = [bound or LOSSLESS for bound in header.bounds]
        self._accuracy = [FIRST_ACCURACY, FIRST_ACCURACY]  # last reached by delta and key frames

    @property
    def wants_key_frame(self) -> bool:
        return self._planner.wants_key_frame and not self._header.bitrate

    def write(
        self, samples: np.ndarray, position: int, is_key: bool, most_bytes: int | None
    ) -> bytes:
        """`most_bytes` is given under a bitrate. It is passed only if not even silence fits."""
        if is_key:
            self._state = Payloads(self._header)
        if position == 0:
            self._planner.start_run()
        if most_bytes is None:
            return self._attempt(
                self._state, self._planner, samples, position, is_key, self._bounds
            ).payload
        payload, self._state, self._planner = self._best_within(
            samples, position, is_key, most_bytes
        )
        return payload

    def _attempt(
        self,
        state: Payloads,
        planner: Planner,
        samples: np.ndarray,
        position: int,
        is_key: bool,
        bounds: list[Bound],
        silent: bool = False,
    ) -> _Attempt:
        with borrow_scratch() as scratch:
            start, data = scratch.get(_blank_writer, self._header.frame_samples, len(bounds))
            coder = Coder(start.copy(), state.weights, data)
            planner.load(samples, bounds, is_key)
            if self._header.bitrate:
                code_silent(coder, silent)
            decoded = state.code(coder, scratch, position, len(samples), planner, silent)
            if self._header.bitrate:
                code_reached(coder, state, self._errors(samples, decoded.samples, position), silent)
            planner.unload()
            return _Attempt(finish(coder), state, planner)

    def _best_within(
        self, samples: np.ndarray, position: int, is_key: bool, most_bytes: int
    ) -> _Attempt:
        """Gallop from the last accuracy until the budget is bracketed, then bisect."""
        sizes = [
            _size(column, channel)
            for column, channel in zip(samples.T, self._header.channels, strict=True)
        ]

        def attempt(accuracy: float, silent: bool = False) -> _Attempt:
            bounds = [
                own
                or (
                    Bound("rmse", max(size * 2.0**accuracy, math.ulp(0)))
                    if accuracy > FINEST
                    else LOSSLESS
                )
                for own, size in zip(self._header.bounds, sizes, strict=True)
            ]
            state, planner = copy.deepcopy(
                (self._state, self._planner), {id(self._header): self._header}
            )
            return self._attempt(state, planner, samples, position, is_key, bounds, silent)

        accuracy, stride, best = self._accuracy[is_key], 0.25, None
        too_fine, fitting = -math.inf, math.inf
        for tries in range(2 * MOST_TRIES):
            tried = attempt(accuracy)
            if len(tried.payload) <= most_bytes:
                best, fitting = tried, accuracy
            else:
                too_fine = accuracy
            done = best is not None and (
                len(best.payload) >= FULL * most_bytes or tries >= MOST_TRIES
            )
            if done or fitting <= FINEST or too_fine >= COARSEST or fitting - too_fine < 0.1:
                break
            if math.isfinite(fitting - too_fine):
                accuracy = (fitting + too_fine) / 2
            else:
                accuracy = (
                    max(accuracy - stride, FINEST) if best else min(accuracy + stride, COARSEST)
                )
                stride *= 3
        if best is None:
            return attempt(FINEST, silent=True)
        self._accuracy[is_key] = fitting
        return best

    def _errors(self, samples: np.ndarray, decoded: np.ndarray, position: int) -> list[float]:
        """Each channel's worst cycle or, in baseband, sample. A piece of a cycle counts alone."""
        errors = []
        for index, channel in enumerate(self._header.channels):
            window = self._header.cycle if self._state.kinds[index] == WAVEFORM else 1
            off = sample_errors(samples[:, index], decoded[:, index], channel)
            in_run = np.concatenate([np.full(position % window, np.nan), off])
            errors.append(float(cycle_rms(in_run, window).max()))
        return errors


def _blank_writer(samples: int, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Its registers, and room for any payload."""
    coder = writer(np.empty(0), channels * (2 * BYTES_PER_VALUE * samples + BYTES_PER_CHANNEL))
    return coder.registers, coder.data


def _size(column: np.ndarray, channel: Channel) -> float:
    if channel.kind == "angle":
        return half_turn(channel) / math.pi
    values = np.where(np.isfinite(column), column, 0).astype(np.result_type(column, float))
    with np.errstate(over="ignore", invalid="ignore"):
        return NATURAL_SIZES.get(channel.kind) or min(
            1e300, float(cycle_rms(values, len(values))[0])
        )
