"""`asbc measure`: a sensor's meters and triggers, run on a file or on a range of an archive."""

import functools
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from asbc_stream.cli.options import TIME, Command, progress_bar, reading_options
from asbc_stream.cli.stored import archive_option, cluster_option, nats_option, open_stored
from asbc_stream.errors import AsbcWarning, FileError, SettingsError

if TYPE_CHECKING:
    from asbc_stream.block import Block
    from asbc_stream.meters.runs import Meter

_SETTLING_SECONDS = 10  # read to each side of a range, for filters and references
_LONG_SETTLING_SECONDS = 120  # for flicker, slow oscillations and the ends of events


@click.group(epilog="Example: asbc measure quality feeder.cfg --nominal 230")
def command() -> None:
    """Take phasors, power quality or events from a recording.

    IN is a file or, with --archive or --nats, a stream's name. Readings are printed as a table, or
    written to OUT in the format of its extension.
    """


class _Input:
    """The samples that the flags ask for."""

    def __init__(self, flags: dict[str, Any]) -> None:
        from asbc_stream.meters.circuits import CircuitSettings

        self.name: str = flags.pop("source")
        self.start_ns: int | None = flags.pop("start")
        self.end_ns: int | None = flags.pop("end")
        self.line: float | None = flags.pop("line_frequency")
        if self.line is not None and not 0 <= self.line < float("inf"):
            raise SettingsError(f"--line-frequency must be in Hz, not {self.line}")
        self._reading = flags.pop("reading")
        self._store = flags.pop("directory"), flags.pop("nats"), flags.pop("config")
        # Settings may come from the environment, so alone they do not hide a file.
        self._stored = any(self._store[:2]) or (self._store[2] and not Path(self.name).exists())
        voltages, currents = (_names(flags.pop(key, None)) for key in ("voltages", "currents"))
        stated = CircuitSettings(voltages, currents, flags.pop("delta", False))
        if stated.delta and not voltages:
            raise SettingsError("--delta goes with --voltages")
        self.circuits: tuple[CircuitSettings, ...] = (stated,) if voltages or currents else ()

    @property
    def files(self) -> Iterable[Path]:
        from asbc_stream.files.reader import input_files

        return () if self._stored else input_files(Path(self.name))

    def blocks(self, what: str, margin_seconds: float) -> "Iterator[Block]":
        """The range and a margin, with a warning at the end if they were coded too loosely."""
        import warnings
        from dataclasses import replace

        from asbc_stream.codec.line_frequency import with_line_frequency
        from asbc_stream.meters.coding_error import NEEDS, CodingError

        margin_ns, error, samples = round(margin_seconds * 1e9), CodingError(self.circuits), 0
        start_ns = None if self.start_ns is None else self.start_ns - margin_ns
        end_ns = None if self.end_ns is None else self.end_ns + margin_ns
        with progress_bar("measuring") as progress:
            read = self._read(start_ns, end_ns, progress)
            for block in with_line_frequency(read) if self.line is None else read:
                if len(asked := block.between(self.start_ns, self.end_ns)):
                    error.add(asked)
                    samples += len(asked)
                part = block.between(start_ns, end_ns)
                yield part if self.line is None else replace(part, line_frequency=self.line)
        if not samples:
            raise FileError(f"{self.name!r} has no samples in that range")
        if warning := error.warning(NEEDS[what]):
            warnings.warn(warning, AsbcWarning, stacklevel=1)

    def _read(
        self, start_ns: int | None, end_ns: int | None, progress: Callable[[float], None]
    ) -> "Iterable[Block]":
        from asbc_stream.files import read
        from asbc_stream.files.reading.selection import selected

        if not self._stored:
            return read(self.name, progress=progress, **self._reading)
        blocks = open_stored(*self._store).read(self.name, start_ns, end_ns)
        return selected(blocks, chosen) if (chosen := self._reading["channels"]) else blocks


def _names(text: str | None) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",")) if text else ()


def _input_options(measure: Command) -> Command:
    """The command gets `samples`, an _Input, and `out`."""

    @click.argument("source", metavar="IN")
    @click.argument("out", type=click.Path(path_type=Path), required=False)
    @archive_option
    @nats_option
    @cluster_option
    @click.option(
        "--start", type=TIME, help="From this time (UTC unless it names a zone), or -10m."
    )
    @click.option("--end", type=TIME, help="Up to this time.")
    @click.option("--line-frequency", type=float, metavar="HZ", help="Nominal. [detected]")
    @reading_options
    @functools.wraps(measure)
    def with_input(**flags: Any) -> None:
        samples = _Input(flags)
        measure(samples, **flags)

    return with_input


def _circuit_options(measure: Command) -> Command:
    for option in (
        click.option("--delta", is_flag=True, help="--voltages are between lines: AB, BC, CA."),
        click.option("--currents", metavar="A,B,C", help="Their currents. [found by name]"),
        click.option("--voltages", metavar="A,B,C", help="One channel or three. [found by name]"),
    ):
        measure = option(measure)
    return measure


_nominal_option = click.option(
    "--nominal",
    type=click.FloatRange(0, min_open=True),
    metavar="X",
    help="The declared RMS voltage, in the channels' unit. [each one's recent level]",
)


@command.command(epilog="Example: asbc measure phasors fault.cfg phasors.csv --performance P")
@_input_options
@click.option("--performance", "--class", type=click.Choice(["P", "M"]), default="M",
              help="The class: protection or measurement. [M]")  # fmt: skip
@click.option("--per-second", type=int, metavar="N", help="Reports a second. [one a cycle]")
@_circuit_options
def phasors(samples: _Input, out: Path | None, **choices: Any) -> None:
    """Synchrophasors, frequency and ROCOF, after IEC/IEEE 60255-118-1."""
    from asbc_stream.meters.phasors import PhasorMeter

    meter = PhasorMeter(**choices, circuits=samples.circuits)
    found = _readings(meter, samples.blocks("phasors", _SETTLING_SECONDS))
    need = "class M needs 13 reports' worth of waveform, and class P four cycles"
    _put((block.between(samples.start_ns, samples.end_ns) for block in found), samples, out, need)


@command.command(
    epilog="Example: asbc measure quality feeder-1 week.csv --archive DIR --seconds 600"
)
@_input_options
@_nominal_option
@click.option("--seconds", default=3, metavar="N", help="Each interval; 600 adds flicker. [3]")
@click.option("--lamp", type=int, metavar="120|230", help="The flickermeter's. [by the supply]")
@click.option("--all", "everything", is_flag=True, help="Print every reading, as OUT gets them.")
@_circuit_options
def quality(samples: _Input, out: Path | None, everything: bool, **choices: Any) -> None:
    """RMS, harmonics, unbalance, flicker and power, after IEC 61000-4-30."""
    from asbc_stream.meters.flicker import PST_SECONDS
    from asbc_stream.meters.quality import QualityMeter
    from asbc_stream.meters.selections import headline

    meter, seconds = QualityMeter(**choices, circuits=samples.circuits), choices["seconds"]
    margin = _LONG_SETTLING_SECONDS if seconds == PST_SECONDS else _SETTLING_SECONDS
    last_ns = None if samples.end_ns is None else samples.end_ns - seconds * 10**9 + 1000
    found = _readings(meter, samples.blocks("quality", margin))
    whole = (block.between(samples.start_ns, last_ns) for block in found)
    need = f"a waveform must cover a whole interval of {seconds} s on the clock (see --seconds)"
    _put(whole if out or everything else map(headline, whole), samples, out, need)


@command.command(epilog="Example: asbc measure events fault.cfg")
@_input_options
@_nominal_option
@click.option("--kind", "kinds", multiple=True, help="Only this kind, such as sag. Repeatable.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
@_circuit_options
def events(
    samples: _Input, out: Path | None, nominal: float | None, kinds: tuple[str, ...], as_json: bool
) -> None:
    """What the triggers find. OUT is .csv, .tsv, .json or .jsonl."""
    from asbc_stream.cli.events import print_events
    from asbc_stream.cli.readings import EVENT_FORMATS, write_events
    from asbc_stream.event import TRIGGER_KINDS
    from asbc_stream.meters.triggers import TriggerSettings, find_events

    if unknown := [kind for kind in kinds if kind not in TRIGGER_KINDS]:
        raise SettingsError(f"--kind must be one of {', '.join(TRIGGER_KINDS)}, not {unknown[0]!r}")
    if out and out.suffix.lower() not in EVENT_FORMATS:
        raise FileError(f"cannot write {out}: events go to {' '.join(EVENT_FORMATS)}")
    blocks = samples.blocks("events", _LONG_SETTLING_SECONDS)
    settings = TriggerSettings(nominal=nominal)
    every = find_events(blocks, settings, line_frequency=samples.line, circuits=samples.circuits)
    found = [
        event
        for event in every
        if (samples.start_ns is None or event.time_ns >= samples.start_ns)
        and (samples.end_ns is None or event.time_ns < samples.end_ns)
        and (not kinds or {event.kind, *event.also} & set(kinds))
    ]
    if out:
        write_events(found, out, samples.files)
    else:
        print_events(found, as_json)


def _readings(meter: "Meter", blocks: "Iterable[Block]") -> "Iterator[Block]":
    for block in blocks:
        yield from meter.push(block)
    yield from meter.flush()


def _put(blocks: "Iterable[Block]", samples: _Input, out: Path | None, need: str) -> None:
    from asbc_stream.cli.readings import print_readings
    from asbc_stream.files import Writer
    from asbc_stream.files.text import printable

    nothing = FileError(f"{samples.name!r} gives no readings: {need}")
    if out is None:
        if not print_readings(blocks):
            raise nothing
        return
    with Writer(out, inputs=samples.files) as writer:
        for block in blocks:
            writer.write(block)
        if not writer.samples:
            raise nothing
    click.echo(printable(f"{', '.join(map(str, writer.paths))}: {writer.samples:,} rows"))
