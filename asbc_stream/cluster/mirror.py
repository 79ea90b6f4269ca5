"""`--archive` in a cluster: a copy of every stream, which may be kept for longer."""

import asyncio
import contextlib
import os
from contextlib import aclosing
from pathlib import Path

from asbc_stream.archive import ArchiveWriter
from asbc_stream.archive.batcher import Batcher
from asbc_stream.cluster.cursor import Cursor
from asbc_stream.cluster.jetstream import JetStream
from asbc_stream.timebase import NS_PER_SECOND

_MARK = "copied-until-v1"  # holds when the last message copied was stored, in nanoseconds
_REWIND_NS = 120 * NS_PER_SECOND  # back to the key frame, and so the header, of any open group
_MARK_NS = 10 * NS_PER_SECOND
_RETRY_SECONDS = 0.25


class Mirror:
    """Run both `copy` and `batcher.run`."""

    def __init__(self, archive: ArchiveWriter, directory: Path) -> None:
        self._mark = directory / _MARK
        self._marked_ns = self._recall()
        self._reached: dict[int, int] = {}  # by batch, when its last message was stored
        self.batcher = Batcher(archive, self._committed)

    async def copy(self, stream: JetStream) -> None:
        since_ns = self._marked_ns - _REWIND_NS if self._marked_ns else None
        cursor = Cursor(stream, [stream.subjects.everything], since_ns=since_ns)
        async with aclosing(cursor.follow()) as readings:
            async for name, records, stored_ns in readings:
                for record in records:
                    while (batch := self.batcher.put(name, record)) is None:
                        await asyncio.sleep(_RETRY_SECONDS)
                    self._reached[batch] = stored_ns

    def _committed(self) -> None:
        safe_ns = self._reached.pop(self.batcher.committed, 0)
        if safe_ns > self._marked_ns + _MARK_NS:
            with contextlib.suppress(OSError):  # an older mark only means more to read again
                draft = self._mark.with_suffix(".new")
                draft.write_text(str(safe_ns))
                os.replace(draft, self._mark)
                self._marked_ns = safe_ns

    def _recall(self) -> int:
        try:
            return min(max(int(self._mark.read_text()), 0), 2**63)
        except (OSError, ValueError):
            return 0
