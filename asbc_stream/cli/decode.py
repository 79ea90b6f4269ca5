"""`asbc decode`."""

from pathlib import Path
from typing import Any

import click

from asbc_stream.cli.options import progress_bar, reading_options, revision_option


@click.command(epilog="Example: asbc decode fault.asbc fault.cfg")
@click.argument("source", metavar="IN.asbc", type=click.Path(path_type=Path))
@click.argument("target", metavar="OUT", type=click.Path(path_type=Path))
@revision_option
@reading_options
def command(source: Path, target: Path, revision: int | None, reading: dict[str, Any]) -> None:
    """Expand an .asbc file, or convert any other recording.

    OUT's extension picks the format: .cfg or .cff (COMTRADE), .csv, .tsv, .parquet, .npy, .wav
    or .flac. From a damaged file, all that is sound is written, and the exit status is 1.
    """
    import warnings

    from asbc_stream.errors import FileError
    from asbc_stream.files import Writer, read
    from asbc_stream.files.native.container import DamageWarning
    from asbc_stream.files.reader import input_files
    from asbc_stream.files.text import printable

    damage = None
    warnings.simplefilter("error", DamageWarning)
    with progress_bar("decoding") as progress:
        blocks = read(source, progress=lambda done: progress(done / 2), **reading)
        with Writer(
            target,
            inputs=input_files(source),
            revision=revision,
            progress=lambda done: progress(0.5 + done / 2),
        ) as writer:
            try:
                for block in blocks:
                    writer.write(block)
            except DamageWarning as warning:
                damage = warning
    if writer.paths:
        click.echo(printable(f"{', '.join(map(str, writer.paths))}: {writer.samples:,} samples"))
    if damage:
        raise FileError(str(damage))
