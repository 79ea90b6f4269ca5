"""Warns of bounds that spend bytes on noise or leave nothing of a channel, as `encode` does."""

import logging
from dataclasses import replace

import numpy as np

from asbc_stream.block import Block
from asbc_stream.codec import Encoder, Header
from asbc_stream.codec.advice import noise_warnings
from asbc_stream.codec.noise import study_rows
from asbc_stream.codec.variation import Variation
from asbc_stream.coding import Coding
from asbc_stream.errors import SettingsError

log = logging.getLogger("asbc_stream")

_NOISE_SECONDS = 0.5
_MOST_VALUES = 1 << 21
_VARIATION_SECONDS = 60.0  # a grid's frequency and voltage have moved by then


class Adviser:
    """It looks at the start of a stream, says each thing once, and then costs nothing."""

    def __init__(self, name: str, coding: Coding) -> None:
        self._name, self._coding = name, coding
        self._early: list[Block] = []
        self._rows, self._seconds = 0, 0.0
        self._variation: Variation | None = None
        self._first: Block | None = None  # what was looked at for noise

    def push(self, block: Block) -> None:
        if self._seconds > _VARIATION_SECONDS or not len(block):
            return
        self._variation = self._variation or Variation(block.channels)
        self._variation.add(block)
        self._seconds += len(block) / block.rate
        if self._first is None:
            self._gather(block)
        if self._seconds > _VARIATION_SECONDS:
            self.finish()

    def finish(self) -> None:
        self._look_for_noise()
        variation, self._variation = self._variation, None
        if variation and self._first and (header := self._header(self._first)):
            self._warn(variation.warnings(header.bounds))

    def _gather(self, block: Block) -> None:
        if self._early and block.channels != self._early[0].channels:
            self._look_for_noise()
            return
        self._early.append(replace(block, samples=block.samples.copy()))
        self._rows += len(block)
        enough = max(_NOISE_SECONDS * block.rate, study_rows(block.rate, 0))
        if self._rows >= min(enough, _MOST_VALUES / len(block.channels)):
            self._look_for_noise()

    def _look_for_noise(self) -> None:
        early, self._early = self._early, []
        if not early:
            return
        self._first = first = replace(early[0], samples=np.concatenate([b.samples for b in early]))
        if header := self._header(first):
            self._warn(noise_warnings(first, header, self._coding))

    def _header(self, first: Block) -> Header | None:
        try:
            return replace(Encoder.for_block(first, self._coding).header, dtype=first.samples.dtype)
        except SettingsError:  # the sensor itself says so
            return None

    def _warn(self, lines: list[str]) -> None:
        for line in lines:
            log.warning("%s: %s", self._name, line)
