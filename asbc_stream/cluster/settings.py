"""`nats` and `[cluster]`: where NATS is, how to log in, and what it is to keep."""

from typing import Annotated
from urllib.parse import urlsplit

import msgspec

from asbc_stream.errors import SettingsError

_Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
_Days = Annotated[float, msgspec.Meta(gt=0, le=36_500)]  # NATS counts them in 64-bit nanoseconds
_DEFAULT_PORT = 4222


class ClusterSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """What is None among `replicas`, `days` and `gigabytes` stays as the stream has it."""

    name: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9_-]{1,64}\Z")] = "asbc"
    replicas: Annotated[int, msgspec.Meta(ge=1, le=5)] | None = None
    days: _Days | None = None
    gigabytes: _Positive | None = None
    user: str | None = None
    password: str | None = None
    token: str | None = None
    credentials: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None

    def __post_init__(self) -> None:
        if (self.user is None) != (self.password is None):
            raise SettingsError("cluster.user and cluster.password go together")
        if sum(each is not None for each in (self.user, self.token, self.credentials)) > 1:
            raise SettingsError("give one of cluster.user, cluster.token and cluster.credentials")
        if self.tls_key and not self.tls_cert:
            raise SettingsError("cluster.tls_key needs cluster.tls_cert")

    def __repr__(self) -> str:
        return f"ClusterSettings(name={self.name!r}, …)"  # the secrets stay out of tracebacks


class Storage(msgspec.Struct, frozen=True):
    """The part of a concentrator's settings that a reader needs."""

    archive: str | None = None
    nats: str | tuple[str, ...] = ()
    cluster: ClusterSettings = ClusterSettings()


def server_list(urls: str | tuple[str, ...] | list[str]) -> list[str]:
    """Each server as SCHEME://[LOGIN@]HOST:PORT, from a list or from text joined by commas."""
    texts = [urls] if isinstance(urls, str) else urls
    servers = [_checked(url.strip()) for text in texts for url in text.split(",") if url.strip()]
    if not servers:
        raise SettingsError("nats: give a server, such as nats://127.0.0.1:4222")
    return servers


def shown(servers: list[str]) -> str:
    """The servers without any login."""
    return ",".join(f"{url.partition('://')[0]}://{_place(url)}" for url in servers)


def _place(url: str) -> str:
    return url.split("://", 1)[-1].rpartition("@")[2]


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url if "://" in url else f"nats://{url}")
        if parts.scheme in ("nats", "tls") and parts.hostname and parts.path in ("", "/"):
            return f"{parts.scheme}://{parts.netloc}" + ("" if parts.port else f":{_DEFAULT_PORT}")
    except ValueError:
        pass
    raise SettingsError(f"nats: {_place(url)!r} must be nats://HOST:PORT or tls://HOST:PORT")
