"""Columns of text for a terminal."""

from collections.abc import Container, Iterable, Sequence

from asbc_stream.files.text import printable


def table(rows: Iterable[Sequence[str]], right: Container[int] = ()) -> str:
    """The rows in columns, flush left but for those numbered in `right`."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if at in right else cell.ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
