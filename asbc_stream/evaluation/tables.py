"""Tables of results, for a terminal and for a page of the docs."""

import re
from collections.abc import Sequence
from pathlib import Path

from asbc_stream.errors import FileError


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others, which are numbers, to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join([label.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for label, *cells in rows
    )


def markdown(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def refresh(page: Path, name: str, table: str) -> None:
    """Put `table` between the page's `<!-- name -->` and `<!-- end -->` lines."""
    section = re.compile(rf"(?<=<!-- {re.escape(name)} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text, found = section.subn(lambda _: f"{table}\n", page.read_text(encoding="utf-8"), count=1)
    if not found:
        raise FileError(f"{page}: no place is marked for the table {name!r}")
    page.write_text(text, encoding="utf-8")


def ratio_text(ratio: float) -> str:
    """A dash stands for NaN: no setting got there."""
    if ratio != ratio:
        return "-"
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
