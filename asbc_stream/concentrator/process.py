"""`asbc concentrator`: a Concentrator with its page and its PDC output, until a signal comes."""

import asyncio
import contextlib
import gc
import logging

from msgspec.structs import replace

from asbc_stream.cluster.settings import server_list, shown
from asbc_stream.concentrator import pdc
from asbc_stream.concentrator.service import Concentrator
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.errors import LinkError
from asbc_stream.operations.access import DEFAULT_HTTP
from asbc_stream.operations.stopping import Stop, stop_on_signal

try:
    from uvloop import new_event_loop
except ImportError:
    from asyncio import new_event_loop  # type: ignore[assignment]

log = logging.getLogger("asbc_stream")

_POLL_SECONDS = 0.1


def run(settings: ConcentratorSettings) -> None:
    with stop_on_signal() as stop, asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve(settings, stop))


async def _serve(settings: ConcentratorSettings, stop: Stop) -> None:
    page_asked = settings.http is not None
    http = DEFAULT_HTTP if settings.http is None else settings.http
    settings = replace(settings, http="" if http == "off" else http)
    async with contextlib.AsyncExitStack() as stack:
        concentrator = await stack.enter_async_context(Concentrator(settings))
        if settings.pdc:
            await stack.enter_async_context(pdc.serve(concentrator.watch, settings.pdc))
        if settings.http:
            try:
                from asbc_stream import web

                log.info("page at %s", await stack.enter_async_context(web.serve(concentrator)))
            except LinkError as problem:
                if page_asked:
                    raise
                log.warning("running without the page: %s", problem)
        if settings.insecure and settings.keys is None:
            log.warning("--insecure: whoever reaches these ports can publish, read and tune")
        # Or each full collection would walk all of Numba, while frames wait.
        gc.collect()
        gc.freeze()
        log.info(
            "ready: sensors at %s, subscribers at %s, %s, %s",
            concentrator.listen,
            concentrator.publish,
            f"keys in {settings.keys}" if settings.keys else "no keys",
            _storage(settings),
        )
        while not stop.requested:
            concentrator.check()
            await asyncio.sleep(_POLL_SECONDS)
    concentrator.check()
    log.info("stopped")


def _storage(settings: ConcentratorSettings) -> str:
    places = [f"JetStream at {shown(server_list(settings.nats))}"] if settings.nats else []
    places += [f"archive in {settings.archive}"] if settings.archive else []
    return ", ".join(places) or "storing nothing"
