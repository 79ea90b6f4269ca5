"""Readings and events as lines of InfluxDB's line protocol. No I/O."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

from asbc_stream.block import Block
from asbc_stream.concentrator.readings import columns
from asbc_stream.event import END_OF, Event

_SPECIAL = re.compile(r'[,= "]')
# The protocol has no way to write these backslashes, which would escape what follows them.
_LOOSE_BACKSLASH = re.compile(r'\\(?=[,= "\\]|\Z)')
_RESERVED = re.compile(r"time\Z|_")


def reading_lines(stream: str, block: Block) -> Iterator[bytes]:
    """A line for each row that has any value. All are floats, as a field may never change type."""
    keys = [_field_key(name) for name, _ in columns.labels(block.channels)]
    series = f"asbc_readings,stream={_tag(stream)}"
    for time_ns, row in zip(block.times_ns().tolist(), columns.values(block).tolist(), strict=True):
        pairs = zip(keys, row, strict=True)
        if fields := ",".join(
            f"{key}={value:.10g}" for key, value in pairs if math.isfinite(value)
        ):
            yield f"{series} {fields} {time_ns}\n".encode()


def event_line(event: Event) -> bytes:
    """The end of a disturbance has its alarm's tags and time, and so completes that point."""
    duration = (event.end_ns - event.start_ns) / 1e9 if event.kind == "gap" else event.duration
    numbers = {"value": event.value, "duration": duration, "frequency": event.frequency}
    texts = {"detail": event.detail, "channel": event.channel, "phases": " ".join(event.phases)}
    fields = [f"{k}={v:.10g}" for k, v in numbers.items() if v is not None and math.isfinite(v)]
    fields += [f'{key}="{_quoted(text)}"' for key, text in texts.items()]
    tags = f"kind={_tag(event.kind.removeprefix(END_OF) or 'event')},stream={_tag(event.stream)}"
    return f"asbc_events,{tags} {','.join(fields)} {event.time_ns}\n".encode()


@lru_cache(maxsize=1 << 14)
def _tag(text: str) -> str:
    plain = _LOOSE_BACKSLASH.sub("＼", _one_line(text))
    return _SPECIAL.sub(lambda found: "＂" if found[0] == '"' else "\\" + found[0], plain)


def _field_key(name: str) -> str:
    return _tag(f"channel {name}" if _RESERVED.match(name) else name)


def _quoted(text: str) -> str:
    return _one_line(text).replace("\\", "\\\\").replace('"', '\\"')


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
