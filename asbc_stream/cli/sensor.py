"""`asbc sensor`."""

import os
from pathlib import Path
from typing import Any

import click

from asbc_stream.cli.peer import config_option, log_format_option, log_level_option


@click.command(epilog="Example: asbc sensor --config configs/simulated-feeder.toml")
@config_option
@click.option("--name", help="The stream's name.")
@click.option("--to", multiple=True, metavar="EP", help="The concentrator; repeat for standbys.")
@click.option("--key", metavar="FILE", help="A key file from `asbc keys`.")
@click.option("--spool", metavar="DIR", help="Keep unacknowledged frames on disk here.")
@click.option("--mode", type=click.Choice(["continuous", "triggered", "on-demand"]))
@click.option("--http", metavar="HOST:PORT", help="Serve /metrics and /healthz here.")
@log_level_option
@log_format_option
def command(config: Path | None, to: tuple[str, ...], **flags: Any) -> None:
    """Stream a simulator, recording, PMU, merging unit or standard input."""
    if config is None and not any(name.startswith("ASBC_SOURCE") for name in os.environ):
        raise click.UsageError("give --config FILE, with the sensor's name and its [source]")

    from asbc_stream.operations import logs
    from asbc_stream.operations.settings import load
    from asbc_stream.sensor.process import run
    from asbc_stream.sensor.settings import SensorSettings

    settings = load(SensorSettings, config, {**flags, "to": to or None})
    logs.configure(settings.log_level, settings.log_format)
    run(settings)
