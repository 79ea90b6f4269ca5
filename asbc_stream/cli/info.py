"""`asbc info`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from asbc_stream.cli.options import progress_bar, reading_options

_GAPS_SHOWN = 5


@click.command(epilog="Example: asbc info fault.cfg --json")
@click.argument("path", metavar="FILE", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
@reading_options
def command(path: Path, as_json: bool, reading: dict[str, Any]) -> None:
    """Show a file's channels, rate, times and gaps."""
    import json

    from asbc_stream.files.summary import summarise
    from asbc_stream.files.text import printable

    with progress_bar("reading") as progress:
        summary = summarise(path, progress, **reading)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    for title, text in _facts(summary):
        click.echo(f"{title:<16}{text}")
    click.echo()
    extras = (key for key in ("transformer", "bound") if any(c[key] for c in summary["channels"]))
    keys = ["kind", "unit", *extras]
    table = [["", *keys, "name"]] + [
        [str(number), *(printable(channel[key] or "") for key in (*keys, "name"))]
        for number, channel in enumerate(summary["channels"], 1)
    ]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def _facts(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from asbc_stream.dates import format_time
    from asbc_stream.files.text import printable

    rates, line_frequency = summary["rates"], summary["line_frequency"]
    yield "format", f"{summary['format']}, {summary['bytes']:,} bytes"
    if summary["station"] or summary["device"]:
        yield (
            "recorder",
            printable(", ".join(filter(None, (summary["station"], summary["device"])))),
        )
    yield "samples", f"{summary['samples']:,} of {summary['dtype']}"
    if len(rates) == 1:
        yield "rate", f"{rates[0]:.12g} Hz"
    else:
        yield "rate", f"{len(rates)} rates from {min(rates):.12g} to {max(rates):.12g} Hz"
    yield "line frequency", f"{line_frequency:g} Hz" if line_frequency else "none (baseband)"
    yield "start", summary["start"]
    if summary["trigger"]:
        yield "trigger", summary["trigger"]
    if (code := summary["clock_code"]) is not None or summary["time_quality"] != "unknown":
        yield "clock", summary["time_quality"] + (f" (code {code:X})" if code else "")
    yield "end", f"{summary['end']} ({summary['seconds']:.9g} s)"
    yield "gaps", f"{summary['gap_count']:,}"
    for gap in summary["gaps"][:_GAPS_SHOWN]:
        yield (
            "",
            f"{format_time(gap['start_ns'])} for {(gap['end_ns'] - gap['start_ns']) / 1e9:.6g} s",
        )
    if summary["gap_count"] > _GAPS_SHOWN:
        yield "", "… (--json lists more)"
    if summary.get("missing_values"):
        yield "missing values", f"{summary['missing_values']:,}"
    if "ratio" in summary:
        budget = f", within {summary['bitrate']:g} bit/s" if summary["bitrate"] else ""
        yield "coding", f"{summary['frames']:,} frames, latency {summary['latency']:g} s{budget}"
        yield "ratio", f"{summary['ratio']:,.1f}:1"
