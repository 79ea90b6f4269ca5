"""`asbc tune`."""

from typing import TYPE_CHECKING

import click

from asbc_stream.cli.options import coding_options
from asbc_stream.cli.peer import key_option, to_option

if TYPE_CHECKING:
    from asbc_stream.coding import Coding
    from asbc_stream.link.messages import Mode


@click.command(epilog="Example: asbc tune feeder-1 --rmse 0.5")
@click.argument("name")
@to_option
@coding_options
@click.option("--mode", type=click.Choice(["continuous", "triggered", "on-demand"]))
@key_option
def command(
    name: str, to: tuple[str, ...], coding: "Coding", mode: "Mode | None", key: str | None
) -> None:
    """Change a running sensor's bound, latency or mode.

    What is not given stays as it is, and the change lasts until the sensor restarts. A secured
    concentrator needs an operator's key.
    """
    import msgspec

    from asbc_stream.client.control import tune

    changes = msgspec.to_builtins(coding)
    if click.get_current_context().params["latency"] is not None:
        changes["latency"] = coding.latency  # also when it equals the default
    click.echo(f"{name}: {tune(to, name, mode=mode, key=key, **changes)}")
