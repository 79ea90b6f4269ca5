"""A trend's points, and how bins are added up into them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from asbc_stream.archive.trends.bins import Bins, Layout, concatenated
from asbc_stream.archive.trends.chunk import Chunk
from asbc_stream.block import Block
from asbc_stream.channel import Channel
from asbc_stream.errors import SettingsError
from asbc_stream.files.reading.selection import selected
from asbc_stream.timebase import NS_PER_SECOND

_MAX_VALUES = 1 << 23  # points × channels
_BATCH_VALUES = 1 << 15  # bins × channels: a chunk is too small to be worth adding by itself

_Key = tuple[str, str, str, int]


@dataclass(frozen=True, slots=True, eq=False)
class Trend:
    """A stream's readings over a range, in points. A reading counts in the point where it starts.

    times_ns         each point's start. It lasts until the next, and the last until `end_ns`
    channels         one for each column
    low, mean, high  (points, channels); NaN where nothing is stored
    coverage         the share of each point that has samples
    exact            the share that has exact samples
    """

    times_ns: np.ndarray
    end_ns: int
    channels: tuple[Channel, ...]
    low: np.ndarray
    mean: np.ndarray
    high: np.ndarray
    coverage: np.ndarray
    exact: np.ndarray


class Points:
    """Has a column for each channel that any of `layouts` has, or for the `wanted` among them."""

    def __init__(
        self, edges_ns: np.ndarray, layouts: Iterable[Layout], wanted: Sequence[str | int] | None
    ) -> None:
        self._edges_ns, count = edges_ns, len(edges_ns) - 1
        every: dict[_Key, Channel] = {}
        for layout in dict.fromkeys(layouts):
            keys = _keys(layout.channels)
            every.update(zip(keys, layout.channels, strict=True))
        pairs = list(every.items())
        if wanted is not None and pairs:
            numbers = Block(np.arange(len(pairs))[None], 0, 1, tuple(every.values()))
            pairs = [pairs[at] for at in next(selected([numbers], wanted)).samples[0]]
        if count * len(pairs) > _MAX_VALUES:
            raise SettingsError(
                f"{count:,} points of {len(pairs):,} channels are over {_MAX_VALUES:,} values"
            )
        self._channels = tuple(channel for _, channel in pairs)
        self._columns = {key: column for column, (key, _) in enumerate(pairs)}
        self._low, self._high = np.full((2, len(pairs), count), np.nan)
        self._total, self._weights = np.zeros((2, len(pairs), count))
        self._seconds = np.zeros((2, count))
        self._batch: list[Bins] = []  # of one list of channels, keyed by point, in order
        self._batch_values = 0
        self._source: tuple[Channel, ...] = ()
        self._places: dict[int, int] = {}  # the column of each of its channels that is wanted

    def add(self, source: Bins | Chunk, part: slice = slice(None), shift_ns: int = 0) -> None:
        """Each bin goes to the point that holds the time `shift_ns` after its start."""
        if source.layout.channels != self._source:
            self._add_batch()
            self._source = source.layout.channels
            keys = enumerate(_keys(self._source))
            self._places = {at: self._columns[key] for at, key in keys if key in self._columns}
        own = list(self._places)
        if isinstance(source, Chunk):
            bins = source.bins(own if len(own) < len(self._source) else None).part(part)
        else:
            values, weights = source.values[:, own], source.weights[own]
            bins = source._replace(bits=source.bits[own], values=values, weights=weights)
        points = np.searchsorted(self._edges_ns[1:-1], bins.keys + shift_ns, "right")
        if self._batch and (
            self._batch_values > _BATCH_VALUES or points[0] < self._batch[-1].keys[-1]
        ):
            self._add_batch()
        self._batch.append(bins._replace(keys=points))
        self._batch_values += bins.weights.size + len(points)

    def _add_batch(self) -> None:
        batch, self._batch, self._batch_values = self._batch, [], 0
        if not batch:
            return
        bins = concatenated(batch)
        bins = bins.grouped(bins.keys)
        cells = np.ix_(np.array(list(self._places.values()), int), bins.keys)
        low, mean, high = bins.values
        self._low[cells] = np.fmin(self._low[cells], low)
        self._high[cells] = np.fmax(self._high[cells], high)
        self._total[cells] += np.where(bins.weights > 0, mean * bins.weights, 0)
        self._weights[cells] += bins.weights
        self._seconds[:, bins.keys] += bins.seconds

    def trend(self, least_gap_ns: float) -> Trend:
        """A point's edges seldom fall between readings, so to lack less than one is no gap."""
        self._add_batch()
        widths_ns = np.diff(self._edges_ns.view(np.uint64)).astype(float)
        held_ns, exact_ns = self._seconds * NS_PER_SECOND
        with np.errstate(all="ignore"):
            mean = np.clip(self._total / self._weights, self._low, self._high)
            whole = (held_ns > 0) & (
                widths_ns - held_ns < np.maximum(least_gap_ns, 1e-7 * widths_ns)
            )
            coverage = np.where(whole, 1.0, held_ns / widths_ns)
            exact = np.where(held_ns > 0, coverage * exact_ns / held_ns, 0.0)
        low, mean, high = (each.T.copy() for each in (self._low, mean, self._high))
        edges = self._edges_ns
        return Trend(edges[:-1], int(edges[-1]), self._channels, low, mean, high, coverage, exact)


def _keys(channels: tuple[Channel, ...]) -> list[_Key]:
    """What makes a channel the same one after the stream's channels change. Names may repeat."""
    seen: Counter[tuple[str, str, str]] = Counter()
    keys: list[_Key] = []
    for channel in channels:
        label = channel.name, channel.unit, channel.kind
        keys.append((*label, seen[label]))
        seen[label] += 1
    return keys
