"""`asbc check`."""

from pathlib import Path

import click


@click.command(epilog="Example: asbc check configs/secured-concentrator.toml")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
def command(files: tuple[Path, ...]) -> None:
    """Validate settings files, and name the key that is wrong.

    Each is read as a sensor's or a concentrator's, whichever its keys suggest, with the ASBC_*
    variables on top. Nothing is started, and the files that it names need not exist yet.
    """
    from asbc_stream.concentrator.settings import ConcentratorSettings
    from asbc_stream.operations.settings import ProcessSettings, load, read_table
    from asbc_stream.sensor.settings import SensorSettings

    kinds: dict[str, type[ProcessSettings]] = {
        "concentrator": ConcentratorSettings,
        "sensor": SensorSettings,
    }
    for path in files:
        keys = read_table(path).keys()
        role = max(kinds, key=lambda role: len(keys & set(kinds[role].__struct_fields__)))
        load(kinds[role], path)
        click.echo(f"{path}: valid settings for a {role}")
