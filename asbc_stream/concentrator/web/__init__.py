"""The concentrator's HTTP port: the live page, its JSON API, metrics and health."""

from asbc_stream.extras import require

require("aiohttp", "web", "the page")
require("prometheus_client", "web", "the page")

from asbc_stream.concentrator.web.server import serve  # noqa: E402

__all__ = ["serve"]
