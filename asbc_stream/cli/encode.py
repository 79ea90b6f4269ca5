"""`asbc encode`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from asbc_stream.cli.options import coding_options, origin_of, progress_bar, reading_options

if TYPE_CHECKING:
    from asbc_stream.block import Block
    from asbc_stream.coding import Coding

_NOISE_WARNINGS = 4  # more channels than this are only counted


@click.command(epilog="Example: asbc encode fault.cfg fault.asbc --nmse -50")
@click.argument("source", metavar="IN", type=click.Path(path_type=Path))
@click.argument("target", metavar="OUT.asbc", type=click.Path(path_type=Path))
@coding_options
@reading_options
def command(source: Path, target: Path, coding: "Coding", reading: dict[str, Any]) -> None:
    """Compress a recording to an .asbc file.

    IN is COMTRADE, CSV, TSV, text, Parquet, NPY, WAV, FLAC, pcap or pcapng.
    """
    from itertools import chain

    from asbc_stream.errors import SettingsError
    from asbc_stream.formats.container import FrameWriter, encode_blocks
    from asbc_stream.formats.output import Output
    from asbc_stream.formats.reading import input_files, read
    from asbc_stream.formats.summary import Tally
    from asbc_stream.formats.text import printable

    tally = Tally()
    with progress_bar("encoding") as progress:
        blocks = tally.counted(read(source, progress=progress, **reading))
        output = Output(target, input_files(source))
        if target.suffix.lower() != ".asbc":
            raise SettingsError(printable(f"the output's name must end in .asbc, not {target}"))
        first = next(blocks)
        frames = encode_blocks(chain([first], blocks), coding)
        header = next(frames)
        with output:
            writer = FrameWriter(output.create(target), origin_of(source, reading))
            writer.write(chain([header], frames))
            writer.finish()
    _advise(first, header)
    size, channels = target.stat().st_size, len(first.channels)
    click.echo(
        printable(
            f"{target}: {tally.samples:,} samples of {channels} channel{'s' * (channels > 1)} "
            f"in {size:,} bytes, ratio {tally.ratio(size):,.1f}:1"
        )
    )


def _advise(block: "Block", header_frame: bytes) -> None:
    """Warn of bounds that spend bytes on noise."""
    import warnings

    from asbc_stream.codec import Timeline
    from asbc_stream.errors import AsbcWarning
    from asbc_stream.evaluation.noise import noise_advice

    timeline = Timeline()
    timeline.push(header_frame)
    header = timeline.header
    advice = list(noise_advice(block, header.line_frequency, header.bounds)) if header else []
    lines = [str(item) for item in advice[:_NOISE_WARNINGS]]
    if more := len(advice) - len(lines):
        lines.append(f"the bound is below the noise of {more} more; `asbc compare` shows each")
    for line in lines:
        warnings.warn(line, AsbcWarning, stacklevel=2)
