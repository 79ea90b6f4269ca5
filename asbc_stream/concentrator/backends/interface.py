"""What a concentrator asks of its back end, whether it stands alone or is one of a cluster."""

from collections.abc import Callable
from typing import Protocol

from asbc_stream.archive import Archive
from asbc_stream.cluster.reader import ClusterArchive
from asbc_stream.concentrator.fleet import Fleet
from asbc_stream.link.concentrator_end.exchange import Exchange, Keeper, Others
from asbc_stream.link.publishing.audience import Audience, Outlet, Playout
from asbc_stream.link.records import Record
from asbc_stream.operations.status import StreamStatus

MakeFleet = Callable[[Outlet, Callable[[str, Record, bool], object]], Fleet]


class Backend(Keeper, Protocol):
    """Its life: `attach`, `join`, `run` until `stop`, `leave`."""

    fleet: Fleet
    audience: Audience
    fit: bool  # to serve subscribers; otherwise they should move on

    @property
    def others(self) -> Others | None: ...
    @property
    def archive_trouble(self) -> str: ...
    @property
    def size_bytes(self) -> int: ...

    def attach(self, exchange: Exchange) -> None: ...
    async def join(self) -> None: ...
    async def run(self) -> None: ...
    def stop(self) -> None: ...
    async def leave(self) -> None: ...

    def follow(self) -> None:
        """Catch up with what subscribers and watchers want."""

    async def survey(self) -> None:
        """Bring up to date what is known of sensors that connect elsewhere."""

    def statuses(self, everywhere: bool) -> list[StreamStatus]: ...
    def status(self, name: str) -> StreamStatus | None: ...
    def playout(self, name: str) -> Playout | None: ...

    def stored(self) -> Archive | ClusterArchive | None:
        """A reader of what has been stored, if anything is."""
