"""What the page asks of the concentrator that serves it, and of what that has stored."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol

from asbc_stream.archive import ArchivedStream, Trend
from asbc_stream.block import Block
from asbc_stream.codec import Header
from asbc_stream.event import Event
from asbc_stream.operations.metrics import Reading
from asbc_stream.operations.settings import ProcessSettings
from asbc_stream.operations.status import Status, StreamStatus


class Stored(Protocol):
    """An archive or a cluster's store. Its calls block, and it can be sent to a child process."""

    def stream(self, name: str) -> ArchivedStream | None: ...

    def read(self, name: str, start_ns: int | None, end_ns: int | None) -> Iterator[Block]: ...

    def trend(
        self,
        name: str,
        start_ns: int | None,
        end_ns: int | None,
        points: int,
        *,
        channels: Sequence[str] | None,
    ) -> Trend: ...

    def events(
        self,
        name: str | None,
        start_ns: int | None,
        end_ns: int | None,
        *,
        kinds: Sequence[str],
        limit: int | None,
    ) -> list[Event]: ...


class Site(Protocol):
    """A running concentrator. Use it on its own loop only."""

    @property
    def settings(self) -> ProcessSettings: ...
    @property
    def events(self) -> Iterable[Event]: ...

    async def survey(self) -> None: ...
    def status(self, everywhere: bool = True) -> Status: ...
    def stream_status(self, name: str) -> StreamStatus | None: ...
    def latest_readings(self) -> Iterator[Reading]: ...
    def stored(self) -> Stored | None: ...
    def header(self, name: str) -> Header | None: ...
    def recent(self, name: str) -> Iterator[Block]: ...
    def watch(self, name: str, callback: Callable[[Block], None]) -> Callable[[], None]: ...
    async def burst(self, name: str, start_ns: int | None, end_ns: int | None) -> list[Block]: ...
