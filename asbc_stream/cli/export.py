"""`asbc export`: a range of archived streams, as files."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from asbc_stream.cli.options import TIME, progress_bar, revision_option
from asbc_stream.cli.stored import (
    archive_option,
    channels_option,
    cluster_option,
    nats_option,
    open_stored,
    span_text,
)
from asbc_stream.errors import FileError, SettingsError

if TYPE_CHECKING:
    from asbc_stream.archive import Archive, ArchivedStream
    from asbc_stream.block import Block, Gap
    from asbc_stream.cluster.reader import ClusterArchive

_GAPS_SHOWN = 10


class _NothingError(FileError):
    """A stream has none of what was asked for."""


@click.command(epilog="Example: asbc export feeder-1 fault.cfg --archive archive --start -10m")
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@click.argument("out", type=click.Path(path_type=Path))
@archive_option
@nats_option
@cluster_option
@click.option("--start", type=TIME, help="From this time (UTC unless it names a zone), or -10m.")
@click.option("--end", type=TIME, help="Up to this time.")
@channels_option
@click.option("--coded", is_flag=True, help="Leave out the exact samples of bursts.")
@revision_option
@click.option("--overlap", type=click.Choice(["last", "first"]), default="last",
              help="Which recording to take where several claim one time.")  # fmt: skip
def command(
    names: tuple[str, ...],
    out: Path,
    directory: str | None,
    nats: str | None,
    config: Path | None,
    start: int | None,
    end: int | None,
    channels: list[str],
    coded: bool,
    revision: int | None,
    overlap: Literal["last", "first"],
) -> None:
    """Write a time range of archived streams to files.

    The format follows OUT's extension. With several names, or a pattern such as 'feeder-*', each
    stream gets a file of its own, named after OUT and itself. The concentrator may be running.
    """
    archive = open_stored(directory, nats, config)
    several = len(names) > 1 or "*" in names[0]
    paths = _paths(_streams(archive, names), out) if several else {names[0]: out}
    passed_over = 0
    for name, path in paths.items():
        blocks = archive.read(name, start, end, exact=not coded, overlap=overlap)
        try:
            _export(archive, name, _chosen(name, blocks, channels), path, start, end, revision)
        except _NothingError as problem:
            if not several:
                raise
            click.echo(str(problem), err=True)
            passed_over += 1
    if passed_over == len(paths):
        raise FileError("none of these streams has anything to export")


def _streams(archive: "Archive | ClusterArchive", patterns: tuple[str, ...]) -> list[str]:
    from asbc_stream.archive.reader import unknown_stream
    from asbc_stream.link.names import checked_pattern, matches

    held, found = [stream.name for stream in archive.streams()], list[str]()
    for pattern in map(checked_pattern, patterns):
        if not (matching := [name for name in held if matches(pattern, name)]):
            raise unknown_stream("the archive", pattern, held)
        found += matching
    return list(dict.fromkeys(found))


def _paths(names: list[str], out: Path) -> dict[str, Path]:
    """A name is only text: it cannot lead out of the folder, nor to another stream's file."""
    paths: dict[str, Path] = {}
    taken: set[str] = set()
    for name in sorted(names, key=len):
        label = "".join(c if c.isalnum() or c in "-_" else "_" for c in name)
        # What one file cannot hold goes on in name-2, name-3, …
        while {label.casefold(), re.sub(r"-([2-9]|[1-9]\d+)$", "", label.casefold())} & taken:
            label += "_"
        taken.add(label.casefold())
        paths[name] = out.parent / f"{out.stem}-{label}{out.suffix}"
    return {name: paths[name] for name in names}


def _chosen(name: str, blocks: "Iterator[Block]", channels: list[str]) -> "Iterator[Block]":
    from asbc_stream.files.reading.selection import selected

    try:
        yield from selected(blocks, channels) if channels else blocks
    except SettingsError as problem:
        raise _NothingError(f"{name!r}: {problem}") from problem


def _export(
    archive: "Archive | ClusterArchive",
    name: str,
    blocks: "Iterator[Block]",
    out: Path,
    start: int | None,
    end: int | None,
    revision: int | None,
) -> None:
    from asbc_stream.files import Writer
    from asbc_stream.files.text import printable
    from asbc_stream.files.trigger import triggered_by

    held = archive.stream(name)
    if held is None:
        raise _NothingError(f"{name!r} has events, but no samples")
    last_ns = held.end_ns if end is None else min(end, held.end_ns)
    first, last, exact, gaps = None, None, 0, []
    trigger = triggered_by(archive.events(name, start, end)) if start or end else None
    with (
        Writer(out, origin=trigger, revision=revision) as writer,
        progress_bar("exporting") as progress,
    ):
        for last in blocks:
            writer.write(last)
            first = first or last
            exact += len(last) * all(bound.kind == "lossless" for bound in last.bounds)
            gaps += [gap for gap in last.gaps if gap.channel is None]
            progress(min(1, (last.end_ns - first.start_ns) / max(1, last_ns - first.start_ns)))
        if first is None or last is None:
            raise _NothingError(
                f"{name!r} has no samples in that range; it runs from {span_text(*held[1:])}"
            )
    if start is not None and first.start_ns - start >= 1e9 / first.rate:
        gaps[:0] = _missing(archive, held, start, first.start_ns)
    if end is not None and end - last.end_ns > 0.5e9 / last.rate:
        gaps += _missing(archive, held, last.end_ns, end)
    for gap in gaps[:_GAPS_SHOWN]:
        where = span_text(gap.start_ns, gap.end_ns)
        click.echo(f"gap from {where}: {printable(gap.reason)}", err=True)
    click.echo(
        f"{', '.join(map(str, writer.paths))}: {writer.samples:,} samples ({exact:,} exact) from "
        f"{span_text(first.start_ns, last.end_ns)}, "
        f"with {len(gaps) or 'no'} gap{'s' * (len(gaps) != 1)}"
    )


def _missing(
    archive: "Archive | ClusterArchive", held: "ArchivedStream", start_ns: int, end_ns: int
) -> "list[Gap]":
    """Why a stretch at one end of the range gave nothing."""
    from asbc_stream.archive.reading import UNEXPLAINED, explain
    from asbc_stream.block import Gap
    from asbc_stream.ranges import Ranges

    causes = [
        *archive.gaps(held.name, start_ns, end_ns),
        Gap(start_ns, held.start_ns, "before the archive's first sample"),
        Gap(held.end_ns, end_ns, "after the archive's last sample"),
        Gap(start_ns, end_ns, UNEXPLAINED),
    ]
    return explain(Ranges(), start_ns, end_ns, causes)
