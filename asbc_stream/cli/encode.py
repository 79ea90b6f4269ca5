"""`asbc encode`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from asbc_stream.cli.options import coding_options, progress_bar, reading_options

if TYPE_CHECKING:
    from asbc_stream.block import Block
    from asbc_stream.codec import Header
    from asbc_stream.codec.variation import Variation
    from asbc_stream.coding import Coding


@click.command(epilog="Example: asbc encode fault.cfg fault.asbc --nmse -50")
@click.argument("source", metavar="IN", type=click.Path(path_type=Path))
@click.argument("target", metavar="OUT.asbc", type=click.Path(path_type=Path))
@coding_options
@reading_options
def command(source: Path, target: Path, coding: "Coding", reading: dict[str, Any]) -> None:
    """Compress a recording to an .asbc file.

    IN is COMTRADE, a text table, Excel, MATLAB, TDMS, Parquet, NPY, WAV, FLAC or a packet
    capture, which may be in a .zip or .gz.
    """
    from itertools import chain

    from asbc_stream.codec.floors import describe_floors
    from asbc_stream.codec.variation import Variation
    from asbc_stream.errors import SettingsError
    from asbc_stream.files.native.container import FrameWriter, encode_blocks
    from asbc_stream.files.reader import input_files, read
    from asbc_stream.files.summary import Tally
    from asbc_stream.files.text import printable
    from asbc_stream.files.writing.output import Output

    tally = Tally()
    with progress_bar("encoding") as progress:
        blocks = tally.counted(read(source, progress=progress, **reading))
        output = Output(target, input_files(source))
        if target.suffix.lower() != ".asbc":
            raise SettingsError(printable(f"the output's name must end in .asbc, not {target}"))
        first = next(blocks)
        variation = Variation(first.channels)
        frames = encode_blocks(variation.watched(chain([first], blocks)), coding)
        headers: list[Header] = []
        with output:
            writer = FrameWriter(output.create(target), first.origin)
            writer.write(_noting_headers(frames, headers))
            writer.finish()
    _advise(first, variation, headers[0], coding)
    if "auto" in (accuracy.floor for accuracy in (coding, *coding.channels.values())):
        click.echo(printable(f"{target}: {describe_floors(headers[-1])}"))
    size, channels = target.stat().st_size, len(first.channels)
    click.echo(
        printable(
            f"{target}: {tally.samples:,} samples of {channels} channel{'s' * (channels > 1)} "
            f"in {size:,} bytes, ratio {tally.ratio(size):,.1f}:1"
        )
    )


def _advise(block: "Block", variation: "Variation", header: "Header", coding: "Coding") -> None:
    """Warn of bounds that spend bytes on noise, and of those that leave nothing of a channel."""
    import warnings
    from dataclasses import replace

    from asbc_stream.codec.advice import noise_warnings
    from asbc_stream.errors import AsbcWarning

    stated = replace(header, floors=())
    for line in variation.warnings(stated.bounds) + noise_warnings(block, stated, coding):
        warnings.warn(line, AsbcWarning, stacklevel=2)


def _noting_headers(frames: Iterable[bytes], headers: list["Header"]) -> Iterator[bytes]:
    """Keeps the first header, and the last that has chosen floors."""
    from asbc_stream.codec import frame_kind
    from asbc_stream.codec.header import unpack_header

    for frame in frames:
        if frame_kind(frame) == "header" and (
            (header := unpack_header(frame)).floors or not headers
        ):
            headers[1:] = [header]
        yield frame
