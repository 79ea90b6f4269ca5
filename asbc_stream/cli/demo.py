"""`asbc demo`."""

import shutil
import sys
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from asbc_stream.demo.score import Score
    from asbc_stream.event import Event


@click.command(epilog="Example: asbc demo --seconds 30")
@click.option(
    "--seconds",
    type=click.FloatRange(0, min_open=True),
    metavar="N",
    help="Stop after streaming this long. [run until Ctrl-C]",
)
def command(seconds: float | None) -> None:
    """Run a concentrator, simulated sensors and a subscriber.

    Shows each stream's ratio, its delay, and its error measured against the source, and the
    readings of the first sensor's meters.
    """
    if sys.platform == "win32":
        raise click.ClickException("the demo needs Linux: run it under WSL, or use the containers")

    from asbc_stream.demo.show import Screen, run
    from asbc_stream.operations import logs

    logs.configure()
    board = _Board()
    run(seconds, Screen(click.echo, board.event, board.scores))


class _Board:
    """A table that is redrawn in place on a terminal, with events scrolling by above it."""

    def __init__(self) -> None:
        self._lines = 0

    def event(self, event: "Event") -> None:
        from asbc_stream.dates import format_time
        from asbc_stream.files.text import printable

        self._erase()
        when = format_time(event.time_ns // 1_000_000 * 1_000_000)
        click.echo(printable(f"Event:     {when}  {event.stream}  {event.kind}: {event.detail}"))

    def scores(self, scores: list["Score"], readings: dict[str, str]) -> None:
        from asbc_stream.cli.table import table
        from asbc_stream.demo.score import NUMBERS, TITLES

        self._erase()
        lines = ["", *table(sorted(readings.items())).splitlines(), ""] if readings else [""]
        lines += table([TITLES, *(score.row() for score in scores)], NUMBERS).splitlines()
        click.echo("\n".join(lines))
        if sys.stdout.isatty():
            width = shutil.get_terminal_size().columns
            self._lines = sum(max(1, -(-len(line) // width)) for line in lines)

    def _erase(self) -> None:
        if self._lines:
            click.echo(f"\x1b[{self._lines}F\x1b[J", nl=False)
        self._lines = 0
