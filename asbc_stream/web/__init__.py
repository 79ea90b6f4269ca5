"""The concentrator's HTTP port: the live page, its JSON API, metrics and health."""

from asbc_stream.web.server import serve

__all__ = ["serve"]
