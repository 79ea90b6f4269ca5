"""Sets of integers, such as record numbers or times, kept as half-open ranges."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator


class Ranges:
    """Each range runs from its start up to, but not including, its stop. Neighbours merge."""

    __slots__ = ("_edges",)

    def __init__(self, ranges: Iterable[tuple[int, int]] = ()) -> None:
        self._edges: list[int] = []  # start, stop, start, stop, … strictly rising
        for start, stop in ranges:
            self.add(start, stop)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def __bool__(self) -> bool:
        return bool(self._edges)

    def __contains__(self, value: int) -> bool:
        return bisect_right(self._edges, value) % 2 == 1

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, outside=0)

    def remove(self, start: int, stop: int) -> None:
        self._set(start, stop, outside=1)

    def missing(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The parts of a range that are not in the set."""
        if start >= stop:
            return []
        left, right = bisect_right(self._edges, start), bisect_left(self._edges, stop)
        edges = [start] * (left % 2 == 0) + self._edges[left:right] + [stop] * (right % 2 == 0)
        return list(zip(edges[::2], edges[1::2], strict=True))

    def _set(self, start: int, stop: int, outside: int) -> None:
        if start < stop:
            left, right = bisect_left(self._edges, start), bisect_right(self._edges, stop)
            edges = [start] * (left % 2 == outside) + [stop] * (right % 2 == outside)
            self._edges[left:right] = edges
