"""`asbc status`: what a running concentrator or sensor says of itself."""

from typing import Any

import click

from asbc_stream.errors import LinkError
from asbc_stream.operations.access import DEFAULT_HTTP, split_address

_TIMEOUT_SECONDS = 10
_MAX_ANSWER_BYTES = 64 << 20
_SENSOR_KEYS = ("name", "connected", "samples", "backlog", "gaps", "trouble")
_HEADINGS = (
    "STREAM",
    "STATE",
    "DELAY",
    "BIT/S",
    "RATIO",
    "BOUND",
    "GAPS",
    "BACKLOG",
    "TIME",
    "TROUBLE",
)


@click.command(epilog="Example: asbc status --http 127.0.0.1:7780 --json")
@click.option("--http", "address", default=DEFAULT_HTTP, envvar="ASBC_HTTP", metavar="HOST:PORT",
              help=f"The HTTP port of a concentrator or a sensor. [{DEFAULT_HTTP}]")  # fmt: skip
@click.option("--token", envvar="ASBC_HTTP_TOKEN", help="Its token; better in ASBC_HTTP_TOKEN.")
@click.option("--json", "as_json", is_flag=True, help="Every figure, as JSON.")
def command(address: str, token: str | None, as_json: bool) -> None:
    """Show each sensor's state, delay, bit rate, ratio, gaps and backlog."""
    import json

    from asbc_stream.cli.table import table

    status = _fetch(address, token)
    try:
        if as_json:
            click.echo(json.dumps(status, indent=2))
        elif "sensors" in status:
            rows = ([str(each[key]) for key in _SENSOR_KEYS] for each in status["sensors"])
            click.echo(table([[key.upper() for key in _SENSOR_KEYS], *rows]))
        elif "streams" not in status:
            click.echo(table((key, str(value)) for key, value in status.items()))
        else:
            streams = sorted(status["streams"], key=lambda s: (not s["trouble"], s["name"]))
            if streams:
                click.echo(table([_HEADINGS, *map(_row, streams)], right=(2, 3, 4, 6, 7)))
            click.echo(table([[line] for line in _summary(status)]))
    except (KeyError, TypeError, ValueError) as problem:
        raise LinkError(f"what answers at {address} is not a concentrator") from problem


def _fetch(address: str, token: str | None) -> dict[str, Any]:
    # Not urllib, which would hand the token to a proxy or follow a redirect with it.
    import http.client
    import json
    from contextlib import closing

    host, port = split_address(address)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
    try:
        with closing(http.client.HTTPConnection(host, port, timeout=_TIMEOUT_SECONDS)) as server:
            server.request("GET", "/api/status", headers=headers)
            response = server.getresponse()
            if response.status == http.HTTPStatus.UNAUTHORIZED:
                raise LinkError(f"{address} needs its token: set ASBC_HTTP_TOKEN or give --token")
            if response.status == http.HTTPStatus.FORBIDDEN:
                raise LinkError(f"{address} does not go by that name: add it to http_hosts there")
            status = json.loads(response.read(_MAX_ANSWER_BYTES))
            if response.status != http.HTTPStatus.OK or not isinstance(status, dict):
                raise ValueError(response.status)
            return status
    except (http.client.HTTPException, ValueError) as problem:
        raise LinkError(f"what answers at {address} is not a concentrator's HTTP port") from problem
    except OSError as problem:
        cause = (problem.strerror or str(problem)).lower()
        raise LinkError(f"no answer at {address} ({cause}): is it running?") from problem


def _row(stream: dict[str, Any]) -> tuple[str, ...]:
    def figure(key: str, layout: str) -> str:
        return "-" if stream[key] is None else layout.format(stream[key])

    return (
        stream["name"],
        stream["state"],
        figure("delay", "{:,.2f} s"),
        figure("bit_rate", "{:,.0f}"),
        figure("ratio", "{:,.1f}"),
        stream["bound"],
        figure("gaps", "{:,}"),
        figure("backlog", "{:,}"),
        stream.get("time_quality", "-"),
        stream["trouble"],
    )


def _summary(status: dict[str, Any]) -> list[str]:
    streams = status["streams"]
    archive = f"{status['archive_bytes'] / 1e6:,.1f} MB" if status["archiving"] else "none"
    counts = (
        f"streams: {len(streams)}, in trouble: {sum(bool(s['trouble']) for s in streams)}, "
        f"subscribers: {status['subscribers']}, archive: {archive}"
    )
    return [counts, *filter(None, [status["archive_trouble"], status.get("influx_trouble")])]
