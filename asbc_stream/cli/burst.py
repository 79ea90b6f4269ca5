"""`asbc burst`."""

from pathlib import Path

import click

from asbc_stream.cli.options import TIME
from asbc_stream.cli.peer import key_option, to_option

_DEFAULT_SECONDS = 10.0


@click.command(epilog="Example: asbc burst feeder-1 exact.cfg --last 5")
@click.argument("name")
@click.argument("out", required=False, type=click.Path(path_type=Path))
@to_option
@click.option("--start", type=TIME, help="From this time (UTC unless it says), or -30s.")
@click.option("--end", type=TIME, help="Up to this time. [the newest sample]")
@click.option("--last", type=float, metavar="S", help="In place of --start: S seconds. [10]")
@key_option
def command(
    name: str,
    out: Path | None,
    to: tuple[str, ...],
    start: int | None,
    end: int | None,
    last: float | None,
    key: str | None,
) -> None:
    """Fetch a sensor's recent samples, exactly.

    They are saved to OUT, and in the concentrator's archive if it has one. A secured concentrator
    needs an operator's key.
    """
    import contextlib

    from asbc_stream.client.control import burst
    from asbc_stream.dates import format_time
    from asbc_stream.files import Writer

    if start is None and last is None:
        last = _DEFAULT_SECONDS
    with Writer(out) if out else contextlib.nullcontext() as writer:
        blocks = burst(to, name, start, end, last=last, key=key)
        if writer:
            for block in blocks:
                writer.write(block)
    where = ", ".join(map(str, writer.paths)) if writer else name
    span = f"{format_time(blocks[0].start_ns)} to {format_time(blocks[-1].end_ns)}"
    click.echo(f"{where}: {sum(map(len, blocks)):,} exact samples from {span}")
