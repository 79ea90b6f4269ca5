"""`asbc events`: list the events in an archive or a cluster, or follow them live."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asbc_stream.cli.options import TIME
from asbc_stream.cli.peer import key_option
from asbc_stream.cli.stored import archive_option, cluster_option, nats_option, open_stored
from asbc_stream.errors import SettingsError

if TYPE_CHECKING:
    from asbc_stream.event import Event

_HEADINGS = ("TIME", "STREAM", "KIND", "CHANNEL", "DETAIL")


@click.command(epilog="Example: asbc events feeder-1 --archive archive --start -1h --kind sag")
@click.argument("name", required=False)
@archive_option
@nats_option
@cluster_option
@click.option("--from", "endpoints", multiple=True, metavar="EP",
              help="Follow new events at a concentrator's --publish address.")  # fmt: skip
@click.option("--ends", is_flag=True, help="With --from, show each disturbance's end as well.")
@key_option
@click.option("--start", type=TIME, help="From this time (UTC unless it says), or -10m.")
@click.option("--end", type=TIME, help="Up to this time.")
@click.option("--kind", "kinds", multiple=True, help="Only this kind, such as sag or gap.")
@click.option("--limit", type=click.IntRange(min=1), help="The last N; with --from, the next N.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
def command(
    name: str | None,
    directory: str | None,
    nats: str | None,
    config: Path | None,
    endpoints: tuple[str, ...],
    ends: bool,
    key: str | None,
    start: int | None,
    end: int | None,
    kinds: tuple[str, ...],
    limit: int | None,
    as_json: bool,
) -> None:
    """List or follow the events of one stream, or of all."""
    from itertools import islice

    from asbc_stream.cli.table import table
    from asbc_stream.event import END_OF, KINDS

    if endpoints and (directory or nats):
        raise SettingsError("give --archive or --nats to list events, or --from EP to follow them")
    if endpoints:
        from asbc_stream.client.subscriber import subscribe_events_blocking

        if start is not None or end is not None:
            raise SettingsError("--start and --end go with --archive or --nats, not with --from")
        with subscribe_events_blocking(list(endpoints), name or "*", key=key, ends=ends) as live:
            wanted = (e for e in live if not kinds or e.kind.removeprefix(END_OF) in kinds)
            for event in islice(wanted, limit):
                click.echo(_json(event) if as_json else table([_row(event)]))
        return

    stored = open_stored(directory, nats, config)
    events = stored.events(name, start, end, kinds=kinds, limit=limit)
    print_events(events, as_json)
    if events:
        return
    # A slip of the pen must not pass for a quiet grid.
    if name and stored.stream(name) is None:
        click.echo(f"no stream named {name!r} has samples there", err=True)
    if unknown := [kind for kind in kinds if kind not in KINDS]:
        click.echo(f"no event is of the kind {unknown[0]!r}: try {', '.join(KINDS)}", err=True)


def print_events(events: "list[Event]", as_json: bool) -> None:
    from asbc_stream.cli.table import table

    if not events:
        click.echo("no events", err=True)
    elif as_json:
        click.echo("\n".join(map(_json, events)))
    else:
        click.echo(table([_HEADINGS, *map(_row, events)]))


def _row(event: "Event") -> tuple[str, ...]:
    from asbc_stream.dates import format_time

    notes = [event.detail]
    if event.kind == "gap":
        notes.append(f"{(event.end_ns - event.start_ns) / 1e9:g} s")
    if event.phases:
        notes.append("on " + ", ".join(event.phases))
    if also := [kind for kind in event.also if kind != "interruption"]:  # the detail says that
        notes.append("also " + ", ".join(also))
    if event.suppressed:
        notes.append(f"after {event.suppressed} over the rate limit")
    time = format_time(event.time_ns // 1_000_000 * 1_000_000)
    return (time, event.stream, event.kind, event.channel, "; ".join(filter(None, notes)))


def _json(event: "Event") -> str:
    import json

    import msgspec

    from asbc_stream.dates import format_time

    # Through msgspec first, which turns NaN into null; then escaped to ASCII for the terminal.
    fields = msgspec.json.decode(msgspec.json.encode(msgspec.structs.asdict(event)))
    return json.dumps({"time": format_time(event.time_ns), **fields})
