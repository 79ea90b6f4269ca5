"""The flags that say where stored streams are: in an archive, or in a cluster."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asbc_stream.errors import SettingsError

if TYPE_CHECKING:
    from asbc_stream.archive import Archive
    from asbc_stream.cluster.reader import ClusterArchive

archive_option = click.option(
    "--archive", "directory", metavar="DIR", help="A concentrator's archive. [ASBC_ARCHIVE]"
)
nats_option = click.option("--nats", metavar="URL", help="Or a cluster's NATS server. [ASBC_NATS]")
cluster_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="ASBC_CONFIG",
    metavar="FILE",
    help="A concentrator's settings, for what the flags leave out, such as NATS's login.",
)
channels_option = click.option(
    "--channels",
    multiple=True,
    metavar="LIST",
    callback=lambda _, __, texts: [i.strip() for t in texts for i in t.split(",") if i.strip()],
    help="Keep only these, by name, pattern, kind or number from 1: 'VA,I*', analog, 1-6.",
)


def span_text(start_ns: int, end_ns: int) -> str:
    from asbc_stream.dates import format_time

    return f"{format_time(start_ns)} to {format_time(end_ns)}"


def open_stored(
    directory: str | None, nats: str | None, config: Path | None
) -> "Archive | ClusterArchive":
    """A flag decides; otherwise the settings do, and an archive comes before the cluster."""
    from msgspec.structs import asdict

    from asbc_stream.archive import Archive
    from asbc_stream.cluster.reader import ClusterArchive
    from asbc_stream.cluster.settings import Storage
    from asbc_stream.operations.settings import load

    if directory and nats:
        raise SettingsError("give --archive or --nats, not both")
    if directory:
        return Archive(directory)
    storage = load(Storage, config, {"nats": nats})
    if storage.archive and not nats:
        return Archive(storage.archive)
    if not storage.nats:
        raise SettingsError("say where the streams are stored: --archive DIR or --nats URL")
    return ClusterArchive(storage.nats, **asdict(storage.cluster))
