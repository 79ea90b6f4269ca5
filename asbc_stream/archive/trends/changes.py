"""What has happened to the segments since the trends last took note."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from asbc_stream.archive.index import LATEST_NS, Index
from asbc_stream.archive.trends.bins import FIRST_NS, LAST_NS, with_context
from asbc_stream.archive.trends.store import Mark, Store
from asbc_stream.link.journal import Name
from asbc_stream.ranges import Ranges
from asbc_stream.timebase import NS_PER_SECOND

_LONGEST_GROUP_NS = 3600 * NS_PER_SECOND  # of a slow series


class Changes(NamedTuple):
    """`added` has the times that each segment has gained, by stream."""

    mark: Mark
    added: dict[Name, dict[str, Ranges]]
    indexed: dict[Name, int]
    expired: list[Name]


def changes(store: Store, index: Index, only: str | None) -> Changes:
    """For one stream or for all."""
    mark, (lowest, highest, _) = store.mark(), index.segment_numbers()
    indexed = index.segments(mark.number)
    if mark.life == index.life() != 0 and Name(mark.number, mark.salt) in indexed:
        rows, expired = index.extents_after(mark.row, only), list(store.segments(lowest))
    else:  # a writer has started since, and may have rebuilt the index
        noted, indexed = store.segments(LATEST_NS), index.segments()
        expired = [name for name in noted if name not in indexed]
        fresh = [(name, noted.get(name, 0)) for name in indexed if noted.get(name) != indexed[name]]
        rows = (row for name, at in fresh for row in index.extents_in(name.number, at, only))
    names = {name.number: name for name in indexed}
    added: dict[Name, dict[str, Ranges]] = defaultdict(lambda: defaultdict(Ranges))
    for stream, number, start_ns, end_ns in rows:
        if number in names:
            added[names[number]][stream].add(*whole_seconds(start_ns, end_ns))
    newest = names.get(highest, Name(0, 0))
    return Changes(
        Mark(index.life(), index.last_row(), *newest, mark.outliving), added, indexed, expired
    )


def whole_seconds(start_ns: int, end_ns: int) -> tuple[int, int]:
    start_ns, end_ns = max(start_ns, FIRST_NS), min(end_ns, LAST_NS)
    return start_ns - start_ns % NS_PER_SECOND, end_ns + -end_ns % NS_PER_SECOND


def spoil(stale: Ranges, gained: Iterable[tuple[int, int]]) -> None:
    """Add the seconds whose readings depend on samples that have come."""
    for span in gained:
        stale.add(*with_context(*span))


def spoil_lost(stale: Ranges, lost: Iterable[tuple[int, int]], index: Index, stream: str) -> None:
    """Add the seconds that have expired, with the frames whose key frame went with them."""
    for start_ns, end_ns in lost:
        extents = index.extents(stream, end_ns - NS_PER_SECOND, end_ns + _LONGEST_GROUP_NS)
        keys = [e.key_ns for e in extents if e.key_ns and e.key_ns > end_ns - NS_PER_SECOND]
        until_ns = min(keys, default=max((e.end_ns for e in extents), default=end_ns))
        spoil(stale, [whole_seconds(start_ns, max(end_ns, until_ns))])
