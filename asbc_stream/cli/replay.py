"""`asbc replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from asbc_stream.cli.options import coding_options, reading_options
from asbc_stream.cli.peer import key_option, to_option

if TYPE_CHECKING:
    from asbc_stream.coding import Coding


@click.command(epilog="Example: asbc replay fault.cfg --name feeder-1 --rmse 30")
@click.argument("file")
@to_option
@click.option("--name", help="The stream's name. [the file's, without its extension]")
@coding_options
@reading_options
@click.option("--speed", default=1.0, metavar="X", help="Times real time; inf for no pacing. [1]")
@click.option("--loop", is_flag=True, help="Start again at the end, until stopped.")
@click.option(
    "--timestamps",
    type=click.Choice(["now", "original"]),
    default="now",
    help="Shift the recording to the present, or keep its times. [now]",
)
@click.option("--triggers", is_flag=True, help="Detect events, and send their exact samples.")
@click.option("--phasors", type=click.Choice(["P", "M"]), help="Send NAME/pmu, of this class.")
@click.option("--quality", is_flag=True, help="Send NAME/quality and NAME/quality-10min.")
@click.option(
    "--prefer",
    type=click.Choice(["accuracy", "latency"]),
    default="accuracy",
    help="Which promise subscribers keep when the link is too slow for both. [accuracy]",
)
@click.option("--spool", metavar="DIR", help="Keep unacknowledged frames on disk here.")
@key_option
def command(
    file: str,
    name: str | None,
    coding: "Coding",
    reading: dict[str, Any],
    speed: float,
    loop: bool,
    timestamps: Literal["now", "original"],
    triggers: bool,
    phasors: Literal["P", "M"] | None,
    quality: bool,
    **link: Any,
) -> None:
    """Stream a recording as a sensor would.

    Without --spool it waits for a concentrator before it starts. It ends once everything is
    acknowledged.
    """
    from asbc_stream.meters.settings import PhasorSettings, QualitySettings
    from asbc_stream.meters.triggers import TriggerSettings
    from asbc_stream.operations import logs
    from asbc_stream.sensor.process import run
    from asbc_stream.sensor.settings import SensorSettings
    from asbc_stream.sources import ReplaySettings

    settings = SensorSettings(
        name=Path(file).stem if name is None else name,
        source=ReplaySettings(file, speed, loop, timestamps, **reading),
        coding=coding,
        triggers=TriggerSettings() if triggers else None,
        phasors=PhasorSettings(phasors) if phasors else None,
        quality=QualitySettings() if quality else None,
        **link,
    )
    logs.configure()
    status = run(settings, attended=True)
    click.echo(
        f"{status.name}: {status.samples:,} samples in {status.coded_bytes:,} bytes "
        f"({status.raw_bytes / max(status.coded_bytes, 1):,.1f}:1), "
        + ("all acknowledged" if status.delivered else "not all acknowledged")
    )
