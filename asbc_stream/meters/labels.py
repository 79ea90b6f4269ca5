"""Names and wiring for readings, made from those of the channels that they are read from."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import msgspec

from asbc_stream.channel import Channel
from asbc_stream.limits import MAX_TEXT_BYTES
from asbc_stream.origin import Origin, Wiring


def label(name: str, ending: str = "") -> str:
    """`name`, cut short if that is needed for `ending` to fit after it."""
    room = MAX_TEXT_BYTES - len(ending.encode())
    return name.encode(errors="replace")[:room].decode(errors="ignore") + ending


def distinct(channels: Iterable[Channel]) -> tuple[Channel, ...]:
    """With a number after each name that has come before."""
    seen: Counter[str] = Counter()
    named = []
    for channel in channels:
        seen[channel.name] += 1
        count = seen[channel.name]
        if count > 1:
            channel = replace(channel, name=label(channel.name, f" ({count})"))
        named.append(channel)
    return tuple(named)


def wirings(origin: Origin | None, channels: tuple[Channel, ...]) -> list[Wiring]:
    found = (origin or Origin()).wiring_of([channel.name for channel in channels])
    return [wiring or Wiring() for wiring in found]


def derived_origin(origin: Origin | None, wiring: dict[str, Wiring]) -> Origin:
    """The same recorder's, where readings keep their inputs' ratios, and have no skew."""
    level = {name: msgspec.structs.replace(each, skew_us=0.0) for name, each in wiring.items()}
    kept = {name: [each] for name, each in level.items() if each != Wiring()}
    return msgspec.structs.replace(origin or Origin(), wiring=kept, pmus={})
