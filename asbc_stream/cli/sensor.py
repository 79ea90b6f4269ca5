"""`asbc sensor`."""

import os
from pathlib import Path
from typing import Any

import click

from asbc_stream.cli.peer import log_format_option, log_level_option


@click.command(epilog="Example: asbc sensor --config configs/simulated-feeder.toml")
@click.argument("files", nargs=-1, metavar="[FILE|DIR]...", type=click.Path(path_type=Path))
@click.option("--config", multiple=True, type=click.Path(path_type=Path), metavar="FILE|DIR",
              help="The same as an argument. [ASBC_CONFIG]")  # fmt: skip
@click.option("--name", help="The stream's name.")
@click.option("--to", multiple=True, metavar="EP", help="The concentrator; repeat for standbys.")
@click.option("--key", metavar="FILE", help="A key file from `asbc keys`.")
@click.option("--spool", metavar="DIR", help="Keep unacknowledged frames on disk here.")
@click.option("--mode", type=click.Choice(["continuous", "triggered", "on-demand"]))
@click.option("--http", metavar="HOST:PORT", help="Serve /metrics and /healthz here.")
@log_level_option
@log_format_option
def command(
    files: tuple[Path, ...], config: tuple[Path, ...], to: tuple[str, ...], **flags: Any
) -> None:
    """Stream simulators, recordings, PMUs, merging units or standard input.

    Each TOML file of settings, or each one in a folder, is a stream. ASBC_* variables override them
    all, and flags override those.
    """
    given = [*files, *config] or [Path(path) for path in [os.environ.get("ASBC_CONFIG")] if path]
    if not given and not any(name.startswith("ASBC_SOURCE") for name in os.environ):
        raise click.UsageError("give --config FILE, with the sensor's name and its [source]")

    from asbc_stream.operations import logs
    from asbc_stream.operations.settings import load
    from asbc_stream.sensor import process, substation
    from asbc_stream.sensor.settings import SensorSettings

    paths: list[Path | None] = [file for path in given for file in settings_files(path)]
    listed = [load(SensorSettings, path, {**flags, "to": to or None}) for path in paths or [None]]
    logs.configure(listed[0].log_level, listed[0].log_format)
    if len(listed) > 1 or any(path.is_dir() for path in given):
        substation.run(listed)
    else:
        process.run(listed[0])


def settings_files(path: Path) -> list[Path]:
    """The file itself, or those of a folder."""
    if not path.is_dir():
        return [path]
    found = [f for f in sorted(path.iterdir()) if f.suffix.lower() == ".toml" and f.name[0] != "."]
    if not found:
        raise click.UsageError(f"{path} holds no .toml file")
    return found
