"""`asbc compare`: rate-distortion curves for a user's own recording."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from asbc_stream.cli.options import coding_options, progress_bar, reading_options
from asbc_stream.errors import FileError

if TYPE_CHECKING:
    from asbc_stream.coding import Coding

PICTURE_TYPES = (".png", ".svg", ".pdf")


@click.command(epilog="Example: asbc compare fault.cfg --channels 'V*' --rmse 200")
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="PICTURE",
    help="A .png, .svg or .pdf. The default is NAME-compare.png in this folder.",
)
@coding_options
@reading_options
def command(file: Path, out: Path | None, coding: "Coding", reading: dict[str, Any]) -> None:
    """Show what each bound costs on a recording, beside other codecs.

    Takes up to six channels of the stretch around the recording's worst event. Prints a table of
    bounds and ratios, and draws rate-distortion curves, with the original, the reconstruction and
    the error around that event under the bound you give.
    """
    out = out or Path(f"{file.stem}-compare.png")
    if out.suffix.lower() not in PICTURE_TYPES:
        raise FileError(f"{out}: the picture must be one of {', '.join(PICTURE_TYPES)}")
    if not out.parent.is_dir():
        raise FileError(f"{out.parent}: no such folder")

    from asbc_stream.evaluation.comparison import compare, report
    from asbc_stream.evaluation.excerpt import find_excerpt
    from asbc_stream.evaluation.plots import plot_comparison
    from asbc_stream.files import read
    from asbc_stream.files.text import printable

    with progress_bar("searching") as progress:
        excerpt = find_excerpt(read(file, progress=progress, **reading), coding.line_frequency)
    with progress_bar("comparing") as progress:
        comparison = compare(excerpt, coding, progress)
    click.echo("\n\n".join(report(comparison)))
    plot_comparison(comparison, printable(file.name), out)
    click.echo(f"Curves and the worst event: {printable(str(out))}")
