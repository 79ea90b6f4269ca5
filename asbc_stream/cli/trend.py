"""`asbc trend`: a stream's lowest, mean and highest readings over a range, as a table."""

from pathlib import Path

import click

from asbc_stream.cli.options import TIME
from asbc_stream.cli.stored import (
    archive_option,
    channels_option,
    cluster_option,
    nats_option,
    open_stored,
    span_text,
)
from asbc_stream.errors import FileError


@click.command(epilog="Example: asbc trend feeder-1 week.csv --archive archive --start -7d")
@click.argument("name")
@click.argument("out", type=click.Path(path_type=Path))
@archive_option
@nats_option
@cluster_option
@click.option("--start", type=TIME, help="From this time (UTC unless it names a zone), or -7d.")
@click.option("--end", type=TIME, help="Up to this time.")
@click.option("--points", type=int, default=1000, show_default=True, help="The most rows.")
@channels_option
def command(
    name: str,
    out: Path,
    directory: str | None,
    nats: str | None,
    config: Path | None,
    start: int | None,
    end: int | None,
    points: int,
    channels: list[str],
) -> None:
    """Write the lowest, mean and highest RMS of an archived stream over time.

    Phasors give their magnitude, and other channels their value. OUT ends in .csv, .tsv, .parquet
    or .npy. The concentrator may be running.
    """
    from asbc_stream.archive.trends.table import check_path, write_trend

    check_path(out)
    archive = open_stored(directory, nats, config)
    trend = archive.trend(name, start, end, points, channels=channels or None)
    if not trend.coverage.any():
        held = archive.stream(name)
        where = f"; it runs from {span_text(*held[1:])}" if held else ""
        raise FileError(f"{name!r} has no readings in that range{where}")
    write_trend(trend, out)
    lacking = int((trend.coverage < 1).sum())
    click.echo(
        f"{out}: {len(trend.times_ns):,} points from "
        f"{span_text(trend.times_ns[0], trend.end_ns)}, {lacking or 'none'} of them with a gap"
    )
