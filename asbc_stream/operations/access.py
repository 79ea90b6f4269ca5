"""Who may use an HTTP port. No I/O: it is handed a request's headers."""

import hmac
import ipaddress
import socket
from collections.abc import Iterable
from http import HTTPStatus
from typing import NamedTuple, Protocol
from urllib.parse import urlsplit

from asbc_stream.errors import LinkError, SettingsError

DEFAULT_HTTP = "127.0.0.1:7780"
_MIN_TOKEN_LENGTH = 16  # guesses are not throttled, so a token must be beyond guessing
_OPEN_PATHS = ("/", "/healthz")  # and the page's files: none of them tells anything of a stream


class Headers(Protocol):
    def get(self, name: str, default: str, /) -> str: ...


class Refusal(NamedTuple):
    status: HTTPStatus
    reason: str


class Access:
    """Loopback alone without a token. A browser is served only as the page itself: the Host must
    be one of ours, against DNS rebinding, and the Origin the same, against other sites.
    """

    def __init__(self, address: str, token: str | None, hosts: Iterable[str] = ()) -> None:
        self.host, self.port = split_address(address)
        self._token = token
        if token and not (len(token) >= _MIN_TOKEN_LENGTH and all(" " < c <= "~" for c in token)):
            raise SettingsError(
                f"http_token must be {_MIN_TOKEN_LENGTH} or more ASCII characters, without spaces"
            )
        if not token and not _is_loopback(self.host):
            raise SettingsError(
                f"http = {address!r} can be reached from other machines, so it needs a token: "
                "set http_token or ASBC_HTTP_TOKEN"
            )
        self._given = {host.lower() for host in hosts}
        self._own = {self.host, socket.gethostname().lower()} if token else set()

    def url(self, port: int) -> str:
        """Where a browser on this machine finds it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/"

    def unbound(self, problem: OSError) -> LinkError:
        cause = (problem.strerror or str(problem)).rpartition(": ")[2].lower()
        return LinkError(f"cannot serve HTTP on {self.host}:{self.port}: {cause}")

    def refusal(self, path: str, headers: Headers) -> Refusal | None:
        host = headers.get("Host", "")
        if not self._is_ours(_hostname(f"//{host}")):
            return Refusal(HTTPStatus.FORBIDDEN, "unknown host name: add it to http_hosts")
        is_open = path in _OPEN_PATHS or path.startswith("/page/")
        origin = headers.get("Origin", "")
        foreign = origin and origin.lower().partition("://")[2] != host.lower()
        if (foreign and _hostname(origin) not in self._given) or (
            not is_open and headers.get("Sec-Fetch-Site", "") in ("cross-site", "same-site")
        ):
            return Refusal(HTTPStatus.FORBIDDEN, "requests from other sites are refused")
        if not is_open and not self.is_trusted(headers):
            return Refusal(HTTPStatus.UNAUTHORIZED, "the token is missing or wrong")
        return None

    def is_trusted(self, headers: Headers) -> bool:
        scheme, _, given = headers.get("Authorization", "").partition(" ")
        return not self._token or (
            scheme.lower() == "bearer"
            and hmac.compare_digest(given.strip().encode(errors="replace"), self._token.encode())
        )

    def _is_ours(self, name: str) -> bool:
        # An address cannot be rebound, so behind a token any will do: NAT may stand in between.
        numeric = bool(self._token) and _address(name) is not None
        return numeric or _is_loopback(name) or name in self._given or name in self._own


def split_address(address: str) -> tuple[str, int]:
    """HOST:PORT as users write it. The host `*` is every interface; port 0 is any free one."""
    host, _, port = address.strip().removeprefix("http://").rstrip("/").rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 65536):
        raise SettingsError(f"an HTTP address looks like {DEFAULT_HTTP}, not {address!r}")
    host = host.strip("[]").lower()
    return {"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(host, host), int(port)


def _hostname(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name == "localhost"
