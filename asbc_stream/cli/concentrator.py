"""`asbc concentrator`."""

from pathlib import Path
from typing import Any

import click

from asbc_stream.cli.peer import config_option, log_format_option, log_level_option
from asbc_stream.link.endpoints import DEFAULT_LISTEN, DEFAULT_PUBLISH


@click.command(epilog="Example: asbc concentrator --archive archive")
@config_option
@click.option("--listen", metavar="EP", help=f"Where sensors connect. [{DEFAULT_LISTEN}]")
@click.option("--publish", metavar="EP", help=f"Where subscribers connect. [{DEFAULT_PUBLISH}]")
@click.option("--http", metavar="HOST:PORT", help="The page and metrics, or off. [127.0.0.1:7780]")
@click.option("--archive", metavar="DIR", help="Store every stream in this directory.")
@click.option(
    "--nats", metavar="URL", help="Join a cluster at these NATS servers (commas between)."
)
@click.option("--keys", metavar="DIR", help="Admit only the keys allowed here; see `asbc keys`.")
@click.option("--insecure", is_flag=True, default=None, help="Bind beyond loopback without keys.")
@log_level_option
@log_format_option
def command(config: Path | None, **flags: Any) -> None:
    """Take streams from sensors, store them, and republish them."""
    from asbc_stream.concentrator.process import run
    from asbc_stream.concentrator.settings import ConcentratorSettings
    from asbc_stream.operations import logs
    from asbc_stream.operations.settings import load

    settings = load(ConcentratorSettings, config, flags)
    logs.configure(settings.log_level, settings.log_format)
    run(settings)
