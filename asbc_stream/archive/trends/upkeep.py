"""Keeps an archive's trends in step with its index. It may be killed at any moment."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from asbc_stream.archive.database import DAMAGE
from asbc_stream.archive.index import Index
from asbc_stream.archive.segment import written_at
from asbc_stream.archive.snapshot import Snapshot, warn
from asbc_stream.archive.trends.bins import (
    CHUNK_BINS,
    WIDTHS_NS,
    decoding_seconds,
    measured,
    with_context,
)
from asbc_stream.archive.trends.changes import changes, spoil, spoil_lost
from asbc_stream.archive.trends.store import FOLDER, Store
from asbc_stream.errors import FileError
from asbc_stream.link import journal
from asbc_stream.link.journal import Name
from asbc_stream.ranges import Ranges

_CHUNK_NS = CHUNK_BINS * WIDTHS_NS[0]
# A stream's turn is whole chunks: as many as take about this long, and this many at most.
_TURN_SECONDS, _TURN_CHUNKS = 0.3, 256
_SAMPLED_CHUNKS = 4  # to tell what one takes


class Upkeep:
    """The one writer of the trends. With `keep_seconds`, they stay for that long after their
    samples arrived, even if those expire sooner.
    """

    def __init__(
        self,
        directory: Path,
        keep_seconds: float | None = None,
        say: Callable[[str], object] = warn,
    ) -> None:
        self._say, self._given_up = say, set[str]()
        self._directory, self._keep_seconds = directory, keep_seconds
        self._lock = journal.claim(directory / FOLDER, "trend worker")
        try:
            self.store = Store(directory, writable=True)
        except BaseException:
            self._lock.close()
            raise

    def close(self) -> None:
        self.store.close(settle=True)
        self._lock.close()

    def catch_up(self) -> None:
        while self.step():
            pass

    def step(self) -> bool:
        """Give each stream a turn, newest times first. Returns whether work is left."""
        with closing(Index(self._directory, writable=False)) as index:
            self.note(index)
            stale = {k: v for k, v in self.store.stale(None).items() if k not in self._given_up}
            for stream, ranges in stale.items():
                try:
                    self._refresh(index, stream, ranges)
                except (FileError, OSError, *DAMAGE):
                    raise
                except Exception as problem:  # one stream's samples must not stop the others
                    self._given_up.add(stream)
                    self._say(f"passing over {stream!r} until the next start: {problem!r}")
        return any(stale.values())

    def note(self, index: Index) -> None:
        """Mark as stale whatever the index has gained or lost."""
        store, outliving = self.store, self._keep_seconds is not None
        with store.transaction(), index.transaction():
            found, stale = changes(store, index, None), defaultdict[str, Ranges](Ranges)
            lapsed = self._lapse(found.expired)
            mark = found.mark._replace(outliving=int(outliving))
            if not lapsed and mark == store.mark():
                return
            stale.update(store.stale(None))
            for name, streams in found.added.items():
                store.put_segment(name, found.indexed[name], written_at(self._directory, name))
                sources = store.sources(name, None)
                for stream, gained in streams.items():
                    store.put_sources(name, stream, Ranges([*sources.get(stream, ()), *gained]))
                    spoil(stale[stream], gained)
            for name in lapsed:
                for stream, lost in store.sources(name, None).items():
                    if outliving:  # the neighbours' samples are gone too, and cannot be read again
                        stale[stream] = Ranges([*stale[stream], *lost])
                    else:
                        spoil_lost(stale[stream], lost, index, stream)
                store.forget(name)
            for stream, ranges in stale.items():
                store.put_stale(stream, ranges)
            store.put_mark(mark)

    def _lapse(self, expired: list[Name]) -> list[Name]:
        """The segments whose trends must go."""
        for name in expired:
            self.store.expire(name)
        keep = self._keep_seconds
        return self.store.expired(math.inf if keep is None else time.time() - keep)

    def _refresh(self, index: Index, stream: str, stale: Ranges) -> None:
        """Work out the newest of what is `stale`, and take it out of that."""
        seen, fresh = Snapshot(self._directory, index), []
        since_ns, end_ns = _turn(seen, stream, stale)
        spans = [(max(start, since_ns), end) for start, end in stale if end > since_ns]
        for span in spans:
            with index.transaction():
                runs = seen.runs(stream, *with_context(*span))
            readings = measured(stream, runs, seen.segments, *span)
            fresh.append([bins.coarsened(WIDTHS_NS[0]) for bins in readings])
        with self.store.transaction():
            for span, pieces in zip(spans, fresh, strict=True):
                self.store.replace(stream, *span, pieces)
            stale.remove(since_ns, end_ns)
            self.store.put_stale(stream, stale)


def _turn(seen: Snapshot, stream: str, stale: Ranges) -> tuple[int, int]:
    spans = list(stale)
    start_ns, end_ns = spans[0][0], spans[-1][1]
    sample = end_ns - _SAMPLED_CHUNKS * _CHUNK_NS, end_ns
    if end_ns - start_ns <= _CHUNK_NS:
        return start_ns, end_ns
    with seen.index.transaction():
        each = decoding_seconds(seen.runs(stream, *sample), *sample) / _SAMPLED_CHUNKS
    chunks = min(math.ceil(_TURN_SECONDS / each), _TURN_CHUNKS) if each else _SAMPLED_CHUNKS
    return (end_ns - 1) // _CHUNK_NS * _CHUNK_NS - chunks * _CHUNK_NS, end_ns
