"""`asbc check`."""

from pathlib import Path

import click

from asbc_stream.cli.sensor import settings_files


@click.command(epilog="Example: asbc check configs/secured-concentrator.toml")
@click.argument(
    "files", nargs=-1, required=True, metavar="FILE|DIR...", type=click.Path(path_type=Path)
)
def command(files: tuple[Path, ...]) -> None:
    """Validate settings files, and name the key that is wrong.

    Each is read as a sensor's or a concentrator's, whichever its keys suggest, with the ASBC_*
    variables on top. A folder's sensors must also be able to share a process. Nothing is started,
    and the files that it names need not exist yet.
    """
    from asbc_stream.concentrator.settings import ConcentratorSettings
    from asbc_stream.errors import SettingsError
    from asbc_stream.operations.settings import ProcessSettings, load, read_table
    from asbc_stream.sensor.settings import SensorSettings
    from asbc_stream.sensor.substation import arranged

    kinds: dict[str, type[ProcessSettings]] = {
        "concentrator": ConcentratorSettings,
        "sensor": SensorSettings,
    }
    for given in files:
        sensors = []
        for path in settings_files(given):
            keys = read_table(path).keys()
            if not keys:
                raise SettingsError(f"{path} holds no settings")
            role = max(kinds, key=lambda role: len(keys & set(kinds[role].__struct_fields__)))
            if isinstance(settings := load(kinds[role], path), SensorSettings):
                sensors.append(settings)
            click.echo(f"{path}: valid settings for a {role}")
        if sensors:
            arranged(sensors)
