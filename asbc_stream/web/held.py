"""Without an archive, the page reads the exact samples of events from their sensors' rings."""

from collections.abc import Iterator
from typing import NamedTuple

from asbc_stream.archive import ArchivedStream
from asbc_stream.block import Block
from asbc_stream.errors import FileError
from asbc_stream.event import TRIGGER_KINDS
from asbc_stream.timebase import NS_PER_SECOND
from asbc_stream.web.site import Site

_KEPT, _KEPT_BYTES = 8, 64 << 20


class Held(NamedTuple):
    """Blocks in memory, read as an archive is."""

    blocks: list[Block]

    def read(self, name: str, start_ns: int | None, end_ns: int | None) -> Iterator[Block]:
        return filter(len, (block.between(start_ns, end_ns) for block in self.blocks))

    def stream(self, name: str) -> ArchivedStream | None:
        if not self.blocks:
            return None
        return ArchivedStream(name, self.blocks[0].start_ns, self.blocks[-1].end_ns)


class Bursts:
    """Keeps the latest few, so that zooming and moving a cursor cost the sensor nothing."""

    def __init__(self, concentrator: Site) -> None:
        self._concentrator = concentrator
        self._kept: dict[tuple[str, int, int], Held] = {}  # least recently used first

    async def around(self, name: str, start_ns: int, end_ns: int, whole: bool = False) -> Held:
        """The samples of the event that has most of a range, or with `whole`, all of it.

        A viewer is no operator: it may ask a sensor only for what that offered with an event.
        """
        offered = [
            (min(end_ns, last_ns) - max(start_ns, first_ns), first_ns, last_ns)
            for event in self._concentrator.events
            if event.stream == name and event.kind in TRIGGER_KINDS
            for first_ns, last_ns in filter(None, [(event.start_ns, event.end_ns), event.ending_ns])
        ]
        shared_ns, first_ns, last_ns = max(offered, default=(-1, 0, 0))
        if shared_ns < (end_ns - start_ns if whole else 0):
            raise FileError("this concentrator keeps no archive: start it with --archive DIR")
        key = name, first_ns, last_ns
        held = self._kept.pop(key, None) or Held(await self._concentrator.burst(*key))
        last = held.blocks[-1] if held.blocks else None
        complete = last and last.end_ns + NS_PER_SECOND / last.rate >= last_ns
        if complete and sum(block.samples.nbytes for block in held.blocks) <= _KEPT_BYTES // _KEPT:
            self._kept[key] = held
            if len(self._kept) > _KEPT:
                del self._kept[next(iter(self._kept))]
        return held
