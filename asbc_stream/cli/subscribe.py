"""`asbc subscribe`."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from asbc_stream.cli.peer import key_option
from asbc_stream.errors import AsbcError, LinkError
from asbc_stream.link.endpoints import DEFAULT_PUBLISH
from asbc_stream.operations.stopping import Stop, stop_on_signal

if TYPE_CHECKING:
    from asbc_stream.block import Block
    from asbc_stream.client.subscriber import BlockingSubscription

_POLL_SECONDS = 0.1
_DRAIN_SECONDS = 5.0  # for blocks that had arrived before the stop
_LINE_SECONDS = 0.9  # between lines, however short the blocks


@click.command(epilog="Example: asbc subscribe feeder-1 --seconds 60 --out minute.cfg")
@click.argument("name")
@click.option(
    "--from",
    "endpoints",
    multiple=True,
    default=[DEFAULT_PUBLISH],
    envvar="ASBC_FROM",
    metavar="EP",
    help=f"Where the concentrator publishes; repeat for standbys. [{DEFAULT_PUBLISH}]",
)
@click.option(
    "--seconds",
    type=click.FloatRange(0, min_open=True),
    metavar="S",
    help="Stop this long after the first block, or if none has come by then.",
)
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="Save the samples.")
@key_option
def command(
    name: str, endpoints: tuple[str, ...], seconds: float | None, out: Path | None, key: str | None
) -> None:
    """Receive a live stream until Ctrl-C, and show or save it.

    The format of --out follows its extension.
    """
    failure: AsbcError | None = None
    samples, shown_at = 0, -math.inf
    with stop_on_signal() as stop, contextlib.ExitStack() as stack:
        from asbc_stream.client.subscriber import subscribe_blocking
        from asbc_stream.files import Writer
        from asbc_stream.operations import logs

        logs.configure()
        subscription = stack.enter_context(subscribe_blocking(endpoints, name, key=key))
        writer = stack.enter_context(Writer(out)) if out else None
        try:
            for block in _blocks(subscription, seconds or math.inf, stop):
                samples += len(block)
                _show_gaps(block)
                if writer:
                    writer.write(block)
                elif time.monotonic() - shown_at > _LINE_SECONDS:
                    shown_at = time.monotonic()
                    click.echo(_line(block))
        except AsbcError as problem:
            failure = problem  # what did come is saved first
        if not samples and (failure or not stop.requested):
            raise failure or LinkError(f"no samples of {name!r} came in {seconds:g} s")
    if writer and writer.paths:
        click.echo(f"{', '.join(map(str, writer.paths))}: {samples:,} samples")
    if failure:
        raise failure


def _blocks(
    subscription: "BlockingSubscription[Block]", seconds: float, stop: Stop
) -> Iterator["Block"]:
    end, started = time.monotonic() + seconds, False
    while not stop.requested and (left := end - time.monotonic()) > 0:
        if (block := subscription.receive(min(left, _POLL_SECONDS))) is not None:
            if not started:
                end, started = time.monotonic() + seconds, True
            yield block
    end = time.monotonic() + _DRAIN_SECONDS
    while time.monotonic() < end and (block := subscription.receive(0)) is not None:
        yield block


def _show_gaps(block: "Block") -> None:
    from asbc_stream.dates import format_time
    from asbc_stream.files.text import printable

    for gap in block.gaps:
        where = "" if gap.channel is None else f" on {block.channels[gap.channel].name}"
        span = f"from {format_time(gap.start_ns)} to {format_time(gap.end_ns)}"
        click.echo(printable(f"gap{where} {span}: {gap.reason}"), err=True)


def _line(block: "Block", channels: int = 6) -> str:
    import numpy as np

    from asbc_stream.dates import format_time
    from asbc_stream.files.text import printable

    rms = np.sqrt(np.mean(np.abs(block.samples[:, :channels].astype(complex)) ** 2, axis=0))
    levels = [
        f"{c.name} {x:.5g} {c.unit}".strip() for c, x in zip(block.channels, rms, strict=False)
    ]
    more = ", …" if len(block.channels) > channels else ""
    start = format_time(block.start_ns // 1_000_000 * 1_000_000)
    return printable(f"{start}  {len(block)} at {block.rate:g} Hz  RMS: {', '.join(levels)}{more}")
