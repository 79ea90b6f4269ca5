"""A real concentrator in this process, with real sensors and a stand-in for a large fleet."""

import asyncio
import contextlib
import time

from asbc_stream import Sensor, web
from asbc_stream.concentrator.service import Concentrator
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.link import messages
from asbc_stream.meters.triggers import TriggerSettings
from asbc_stream.sources import Event, SimulatorSettings, simulate
from tests.archive.recordings import SECOND, T0, records, signal

ANY_PORT = "tcp://127.0.0.1:0"
TOKEN = "a-token-for-these-tests"


def concentrator(**settings):
    settings = {"listen": ANY_PORT, "publish": ANY_PORT, "http": "127.0.0.1:0", **settings}
    return Concentrator(ConcentratorSettings(**settings))


@contextlib.asynccontextmanager
async def site(**settings):
    async with concentrator(**settings) as running, web.serve(running) as url:
        yield running, url


def sagging(seconds=4):
    """Three phases in ADC counts, with a sag after two seconds."""
    settings = SimulatorSettings(start_ns=T0, dtype="int16", events=(Event("sag", at=2),))
    return simulate(settings).block(0, seconds * 4800)


@contextlib.asynccontextmanager
async def sent(running, name, block, **settings):
    """A sensor that has delivered `block`, and stays connected."""
    sensor = Sensor(name, running.listen, triggers=TriggerSettings(), **settings)
    try:
        await asyncio.to_thread(sensor.push, block)
        assert await asyncio.to_thread(sensor.flush, 60)
        yield sensor
    finally:
        await asyncio.to_thread(sensor.close, 5)


def enrol(running, names):
    """List sensors with a frame each, as if they had connected."""
    (record,) = records(signal(1, time.time_ns() - SECOND))
    for name in names:
        hello = messages.Hello(messages.VERSION, name, 1, time.time_ns(), "continuous", False)
        running._fleet.joined(hello, "127.0.0.1")
        running._fleet.deliver(name, record, True)
