"""`asbc retire`."""

from pathlib import Path

import click

from asbc_stream.errors import FileError


@click.command(epilog="Example: asbc retire 'test-*' --archive /var/lib/asbc")
@click.argument("names", nargs=-1, required=True)
@click.option("--archive", "directory", required=True, envvar="ASBC_ARCHIVE", metavar="DIR",
              type=click.Path(path_type=Path), help="The concentrator's archive.")  # fmt: skip
def command(names: tuple[str, ...], directory: Path) -> None:
    """Stop missing sensors that are gone for good, with their derived streams.

    Each of NAMES is a name, or the start of one and a *. Nothing is deleted, the concentrator may
    be running, and a sensor that connects again is listed again.
    """
    from asbc_stream.archive import Archive
    from asbc_stream.concentrator import roster
    from asbc_stream.link.names import checked_pattern, matches, sensor_of

    known = {stream.name for stream in Archive(directory).streams()} | {*roster.known(directory)}
    chosen: set[str] = set()
    for pattern in map(checked_pattern, names):
        found = {name for name in known if matches(pattern, name) or sensor_of(name) == pattern}
        if not found:
            raise FileError(f"{directory}: it knows no sensor {pattern!r}")
        chosen |= found
    roster.retire(directory, sorted(chosen))
    for name in sorted(chosen):
        click.echo(f"{name}: retired")
