"""The flags of the commands that connect to a concentrator, or run for long."""

from pathlib import Path

import click

from asbc_stream.link.endpoints import DEFAULT_LISTEN

to_option = click.option(
    "--to",
    multiple=True,
    default=[DEFAULT_LISTEN],
    envvar="ASBC_TO",
    metavar="EP",
    help=f"Where the concentrator listens for sensors; repeat for standbys. [{DEFAULT_LISTEN}]",
)
key_option = click.option(
    "--key", envvar="ASBC_KEY", metavar="FILE", help="A key file from `asbc keys`."
)
config_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="ASBC_CONFIG",
    metavar="FILE",
    help="A TOML file of settings. ASBC_* variables override it, and flags override those.",
)
log_level_option = click.option(
    "--log-level", type=click.Choice(["debug", "info", "warning", "error"]), help="[info]"
)
log_format_option = click.option("--log-format", type=click.Choice(["text", "json"]), help="[text]")
