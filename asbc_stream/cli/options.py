"""The flags that several commands share, and their progress bar."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from asbc_stream.errors import SettingsError

if TYPE_CHECKING:
    from asbc_stream.coding import Accuracy

Command = Callable[..., Any]

# Name: metavar, help. All take a number, and the floor "auto" too.
_CODING_NUMBERS = {
    "rmse": ("X", "RMS error of every cycle, in the channel's unit."),
    "nmse": ("DB", "The same, relative to the cycle's RMS. The default is -40 (1%)."),
    "max_error": ("X", "Error of every sample, in the channel's unit."),
    "tve": ("X", "Total vector error of every phasor, as a fraction: 0.001 is 0.1%."),
    "floor": ("X|auto", "Treat a weaker signal as this strong. auto finds idle channels."),
    "bitrate": ("B", "Instead of a bound: the best accuracy within this many bit/s."),
    "latency": ("S", "Most seconds of signal held back: one cycle to 10. The default is 1."),
    "line_frequency": ("HZ", "Nominal frequency, or 0 for PMU data. Detected by default."),
}


def _floor(text: str) -> float | str:
    return "auto" if text.strip().lower() == "auto" else click.FLOAT(text)


_CODING = [
    *(
        click.option(
            f"--{name.replace('_', '-')}",
            type=_floor if name == "floor" else float,
            metavar=metavar,
            help=text,
        )
        for name, (metavar, text) in _CODING_NUMBERS.items()
    ),
    click.option("--lossless", is_flag=True, help="Every value comes back exactly."),
    click.option(
        "--bound",
        "own_bounds",
        multiple=True,
        metavar="CHANNEL=BOUND",
        help="One channel's own bound: IA=rmse:0.5, IN=nmse:-30,floor:2 or F=lossless. Repeatable.",
    ),
]
_READING = [
    click.option("--rate", type=float, metavar="HZ", help="Sample rate, if the file has none."),
    click.option(
        "--channels",
        multiple=True,
        metavar="LIST",
        help="Keep only these, by name, pattern, kind or number from 1: 'VA,I*', analog, 1-6.",
    ),
    click.option("--encoding", metavar="NAME", help="Of the file's text, such as cp1251 or gbk."),
    click.option(
        "--stream", metavar="ID", help="Which stream, sheet, group or packed file, of several."
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"]),
        help="How to read dates such as 01/02/2024.",
    ),
]


revision_option = click.option(
    "--revision",
    type=int,
    metavar="YEAR",
    help="Of a COMTRADE output: 2013, or 1999 for older relay software.",
)


def coding_options(command: Command) -> Command:
    """Add the CODING flags. The command gets them as `coding`, a Coding."""

    @functools.wraps(command)
    def with_coding(*args: Any, lossless: bool, own_bounds: Sequence[str], **flags: Any) -> Any:
        from asbc_stream.coding import Coding

        given = {name: value for name in _CODING_NUMBERS if (value := flags.pop(name)) is not None}
        coding = Coding(**given, lossless=lossless, channels=dict(map(_own_bound, own_bounds)))
        if (bound := coding.bound()) and coding.bitrate is not None:
            raise SettingsError(f"give a bound or a bitrate, not {bound.kind} and bitrate")
        return command(*args, coding=coding, **flags)

    return _with_options(with_coding, _CODING)


def reading_options(command: Command) -> Command:
    """Add the flags for reading a file. The command gets `reading`, the keywords for `read`."""

    @functools.wraps(command)
    def with_reading(*args: Any, channels: Sequence[str], **flags: Any) -> Any:
        reading = {name: flags.pop(name) for name in ("rate", "encoding", "stream", "date_order")}
        chosen = [item.strip() for text in channels for item in text.split(",") if item.strip()]
        return command(*args, reading={**reading, "channels": chosen or None}, **flags)

    return _with_options(with_reading, _READING)


def _with_options(command: Command, options: Sequence[Callable[[Command], Command]]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def _own_bound(text: str) -> tuple[str, "Accuracy"]:
    from asbc_stream.coding import Accuracy

    name, _, terms = text.rpartition("=")
    fields: dict[str, Any] = {}
    try:
        for term in terms.split(","):
            kind, _, value = term.strip().replace(" ", "").partition(":")
            parse = _floor if kind == "floor" else float
            fields[kind.replace("-", "_")] = term.strip() == "lossless" or parse(value)
        accuracy = Accuracy(**fields) if name else None
    except (TypeError, ValueError, click.BadParameter):
        accuracy = None
    if accuracy is None:
        raise SettingsError(
            f"--bound {text!r}: write CHANNEL=KIND:VALUE, with rmse, nmse, max-error or tve "
            "as the kind, or CHANNEL=lossless"
        )
    accuracy.bound()
    return name, accuracy


class _Time(click.ParamType):
    """A time on the command line, as UTC nanoseconds."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from asbc_stream.dates import parse_time

        try:
            return value if isinstance(value, int) else parse_time(value)
        except SettingsError as problem:
            self.fail(str(problem), param, ctx)


TIME = _Time()


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """A function to call with the fraction done. The bar shows only on a terminal."""
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    with tqdm(
        desc=title, total=1.0, bar_format=layout, disable=None, leave=False, delay=0.3, miniters=0
    ) as bar:

        def show(fraction: float) -> None:
            bar.update(min(fraction, 1.0) - bar.n)

        yield show
