"""The back end of a lone concentrator: watchers get a record at once, the archive in batches."""

from collections.abc import Callable

from asbc_stream.archive import Archive, ArchiveWriter
from asbc_stream.archive.batcher import Batcher
from asbc_stream.concentrator.backends.interface import MakeFleet
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.link.concentrator_end.exchange import Exchange
from asbc_stream.link.publishing.audience import Playout
from asbc_stream.link.publishing.publisher import Publisher
from asbc_stream.link.records import Record
from asbc_stream.operations.status import StreamStatus


class Lone(Batcher):
    """A `Backend`. Without an archive, a record is as safe as it will get once shown."""

    others = None
    fit = True

    def __init__(
        self,
        settings: ConcentratorSettings,
        archive: ArchiveWriter | None,
        publisher: Publisher,
        make_fleet: MakeFleet,
        wake: Callable[[], None],
    ) -> None:
        super().__init__(archive, self._tell)
        self._directory, self._archive = settings.archive, archive
        self._publisher, self._wake = publisher, wake
        self.fleet = make_fleet(publisher, self.keep)
        self.audience = self.fleet.audience

    @property
    def archive_trouble(self) -> str:
        return self.trouble

    @property
    def size_bytes(self) -> int:
        return self._archive.size_bytes if self._archive else 0

    def attach(self, exchange: Exchange) -> None:
        self._exchange = exchange

    async def join(self) -> None:
        """There is nobody to join."""

    async def leave(self) -> None:
        """Nor to leave."""

    async def survey(self) -> None:
        """Every sensor connects here."""

    def keep(self, name: str, record: Record, fresh: bool) -> int | None:
        self.fleet.deliver(name, record, fresh)
        return self.put(name, record)

    def follow(self) -> None:
        for topic, _ in self._publisher.take_resumes():
            self._publisher.send([topic])  # what a subscriber missed here is gone

    def statuses(self, everywhere: bool) -> list[StreamStatus]:
        return [self.fleet.status(stream) for stream in self.fleet.streams.values()]

    def status(self, name: str) -> StreamStatus | None:
        stream = self.fleet.streams.get(name)
        return self.fleet.status(stream) if stream else None

    def playout(self, name: str) -> Playout | None:
        stream = self.fleet.streams.get(name)
        return stream.playout if stream else None

    def stored(self) -> Archive | None:
        return Archive(self._directory) if self._directory else None

    def _tell(self) -> None:
        self._exchange.committed()
        self._wake()
