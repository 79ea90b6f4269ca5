"""`asbc export`: a range of an archived stream, as a file."""

from pathlib import Path
from typing import Literal

import click

from asbc_stream.cli.options import TIME, progress_bar
from asbc_stream.cli.stored import archive_option, cluster_option, nats_option, open_stored
from asbc_stream.errors import FileError

_GAPS_SHOWN = 10


@click.command(epilog="Example: asbc export feeder-1 fault.cfg --archive archive --start -10m")
@click.argument("name")
@click.argument("out", type=click.Path(path_type=Path))
@archive_option
@nats_option
@cluster_option
@click.option("--start", type=TIME, help="From this time (UTC unless it says), or -10m.")
@click.option("--end", type=TIME, help="Up to this time.")
@click.option("--coded", is_flag=True, help="Leave out the exact samples of bursts.")
@click.option("--overlap", type=click.Choice(["last", "first"]), default="last",
              help="Which recording to take where several claim one time.")  # fmt: skip
def command(
    name: str,
    out: Path,
    directory: str | None,
    nats: str | None,
    config: Path | None,
    start: int | None,
    end: int | None,
    coded: bool,
    overlap: Literal["last", "first"],
) -> None:
    """Write a time range of an archived stream to a file.

    The format follows OUT's extension. The concentrator may be running.
    """
    from asbc_stream.formats import Writer
    from asbc_stream.formats.text import printable
    from asbc_stream.formats.times import format_time

    def span(start_ns: int, end_ns: int) -> str:
        return f"{format_time(start_ns)} to {format_time(end_ns)}"

    archive = open_stored(directory, nats, config)
    blocks = archive.read(name, start, end, exact=not coded, overlap=overlap)
    held = archive.stream(name)
    if held is None:
        raise FileError(f"{name!r} has events, but no samples")
    last_ns = held.end_ns if end is None else min(end, held.end_ns)
    first_ns, due_ns, exact, gaps = None, 0, 0, []
    with Writer(out) as writer, progress_bar("exporting") as progress:
        for block in blocks:
            writer.write(block)
            first_ns = block.start_ns if first_ns is None else first_ns
            due_ns = block.end_ns
            exact += len(block) * all(bound.kind == "lossless" for bound in block.bounds)
            gaps += [gap for gap in block.gaps if gap.channel is None]
            progress(min(1, (due_ns - first_ns) / max(1, last_ns - first_ns)))
        if first_ns is None:
            raise FileError(
                f"{name!r} has no samples in that range; it runs from {span(*held[1:])}"
            )
    for gap in gaps[:_GAPS_SHOWN]:
        click.echo(f"gap from {span(gap.start_ns, gap.end_ns)}: {printable(gap.reason)}", err=True)
    click.echo(
        f"{', '.join(map(str, writer.paths))}: {writer.samples:,} samples ({exact:,} exact) from "
        f"{span(first_ns, due_ns)}, with {len(gaps) or 'no'} gap{'s' * (len(gaps) != 1)}"
    )
