"""`asbc report`."""

from pathlib import Path

import click

from asbc_stream.cli.options import TIME
from asbc_stream.cli.stored import archive_option, cluster_option, nats_option, open_stored
from asbc_stream.errors import SettingsError


@click.command(epilog="Example: asbc report feeder-1 week.html --archive archive --nominal 230")
@click.argument("name")
@click.argument("target", metavar="OUT.html", type=click.Path(path_type=Path))
@archive_option
@nats_option
@cluster_option
@click.option("--start", type=TIME, help="By default, a week before the end.")
@click.option("--end", type=TIME, help="By default, the last reading's.")
@click.option("--limits", default="en50160", metavar="NAME|FILE",
              help="en50160, ieee519, or a file of limits. [en50160]")  # fmt: skip
@click.option("--nominal", type=click.FloatRange(0, 1e12, min_open=True), metavar="X",
              help="The declared voltage, if not the sensor's.")  # fmt: skip
@click.option("--channels", metavar="LIST", help="The voltages to judge, if not the first set.")
def command(
    name: str,
    target: Path,
    directory: str | None,
    nats: str | None,
    config: Path | None,
    start: int | None,
    end: int | None,
    limits: str,
    nominal: float | None,
    channels: str | None,
) -> None:
    """Judge a sensor's power-quality readings against a standard, on one HTML page."""
    from asbc_stream.files.text import printable
    from asbc_stream.files.writing.output import Output
    from asbc_stream.reports.page import render, summary
    from asbc_stream.reports.report import make_report

    if target.suffix.lower() not in (".html", ".htm"):
        raise SettingsError(printable(f"the output's name must end in .html, not {target}"))
    chosen = [each.strip() for each in (channels or "").split(",") if each.strip()]
    with Output(target) as output:
        stored = open_stored(directory, nats, config)
        report = make_report(stored, name, start, end, limits, nominal, chosen)
        output.create(target).write(render(report).encode())
    click.echo(printable(f"{target}: {report.standard.title}. {summary(report)}"))
