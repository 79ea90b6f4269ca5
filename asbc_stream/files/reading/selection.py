"""Keeping some of a file's channels, chosen by name, pattern, kind or number."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.files.text import printable
from asbc_stream.origin import Origin


def selected(blocks: Iterable[Block], wanted: Sequence[str | int]) -> Iterator[Block]:
    if not len(wanted):
        raise SettingsError("choose at least one channel")
    known: tuple[Channel, ...] = ()
    whole = origin = None
    for block in blocks:
        if block.channels != known or block.origin != whole:
            known, whole = block.channels, block.origin
            columns = list(dict.fromkeys(i for item in wanted for i in _columns(item, known)))
            origin = whole and _narrowed(whole, [channel.name for channel in known], columns)
        samples = block.samples[:, columns]
        if not any(known[i].kind == "phasor" for i in columns):
            samples = samples.real
        gaps = tuple(
            gap if gap.channel is None else replace(gap, channel=columns.index(gap.channel))
            for gap in block.gaps
            if gap.channel is None or gap.channel in columns
        )
        per_channel = {
            field: tuple(values[i] for i in columns)
            for field in ("channels", "bounds", "subbands", "interharmonic")
            if (values := getattr(block, field))
        }
        samples = np.ascontiguousarray(samples)
        yield replace(block, samples=samples, gaps=gaps, origin=origin, **per_channel)  # type: ignore[arg-type]


def _narrowed(origin: Origin, names: list[str], columns: list[int]) -> Origin:
    wiring = origin.wiring_of(names)
    return origin.with_wiring([names[i] for i in columns], [wiring[i] for i in columns])


def _columns(item: str | int, channels: tuple[Channel, ...]) -> list[int]:
    """The columns that one entry of `channels=` stands for."""
    if not isinstance(item, str):
        if 0 <= item < len(channels):
            return [int(item)]
        raise SettingsError(f"no channel has index {item}: there are {len(channels)}")
    if named := [i for i, channel in enumerate(channels) if channel.name == item]:
        return named
    if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", item):
        first, last = int(span[1]), int(span[2] or span[1])
        if 1 <= first <= last <= len(channels):
            return list(range(first - 1, last))
        raise SettingsError(f"no channel {item}: they are numbered from 1 to {len(channels)}")
    pattern = item.casefold()
    matches = [i for i, c in enumerate(channels) if fnmatchcase(c.name.casefold(), pattern)]
    if matches := matches or [i for i, c in enumerate(channels) if c.kind == pattern]:
        return matches
    names = ", ".join(channel.name for channel in channels[:12]) + ", …" * (len(channels) > 12)
    raise SettingsError(printable(f"no channel is called {item!r}; the file has {names}"))
