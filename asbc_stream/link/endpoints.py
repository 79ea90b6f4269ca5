"""ZeroMQ endpoints as users write them."""

import ipaddress
from collections.abc import Sequence

from asbc_stream.errors import SettingsError

DEFAULT_LISTEN = "tcp://127.0.0.1:7700"
DEFAULT_PUBLISH = "tcp://127.0.0.1:7701"

Endpoints = str | Sequence[str]


def checked_endpoint(text: str, binding: bool = False) -> str:
    """`tcp://HOST:PORT` or `ipc://PATH`; `tcp://` may be left out. Port 0 binds a free one."""
    endpoint = text.strip() if "://" in text else f"tcp://{text.strip()}"
    scheme, _, address = endpoint.partition("://")
    if scheme == "ipc" and address:
        return endpoint
    host, _, port = address.rpartition(":")
    port = "0" if port == "*" else port
    numbered = port.isascii() and port.isdigit() and (0 if binding else 1) <= int(port) < 65536
    if scheme != "tcp" or not host or not numbered:
        raise SettingsError(f"an endpoint looks like tcp://HOST:PORT, not {text!r}")
    if not binding and host == "*":
        raise SettingsError(f"{text} can be bound but not connected to: name the host")
    return f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port}"


def endpoint_list(endpoints: Endpoints) -> list[str]:
    """The endpoints to try in turn, from a list or from text with commas."""
    items = [endpoints] if isinstance(endpoints, str) else endpoints
    found = [checked_endpoint(part) for item in items for part in item.split(",")]
    if not found:
        raise SettingsError("give at least one endpoint")
    return found


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach a checked endpoint. A name might mean anything."""
    if endpoint.startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(endpoint[6:].rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return False
