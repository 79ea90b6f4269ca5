"""The releases that today's code must work with. To add one, add an entry."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Release:
    """Its names, flags, settings files and examples are read from its tree. Listed here are:

    routes, sensor_routes  the HTTP paths of a concentrator and of a sensor
    prose_imports          what its manual mentions outside an import statement
    """

    name: str
    commit: str
    routes: tuple[str, ...]
    sensor_routes: tuple[str, ...]
    prose_imports: tuple[str, ...] = ()


RELEASES = (
    Release(
        name="1.0",
        commit="1c8d1ec05318cc520df6ea35330d469ba8882c61",
        routes=(
            "/", "/healthz", "/metrics",
            "/api/status", "/api/events", "/api/export", "/api/live", "/api/waveform",
        ),
        sensor_routes=("/healthz", "/metrics", "/api/status"),
        prose_imports=(
            "from asbc_stream.formats import read_origin",
            "from asbc_stream.sources.compliance import STANDARD_SIGNALS, off_nominal, ramp",
            "from asbc_stream.sources.compliance import magnitude_step, phase_step",
        ),
    ),
)  # fmt: skip
