"""How long the page waits for the concentrator: python benchmarks/page.py

It makes the requests that the page makes, in the same order, of a concentrator that has just
started: first for a sag, then for a month of history. Times are by the wall clock, and by this
process's CPU, which leaves out its children.
"""

import asyncio
import tempfile
import time
from collections.abc import Awaitable
from typing import Any

import aiohttp

from asbc_stream import Sensor, web
from asbc_stream.concentrator.service import Concentrator
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.dates import format_time
from asbc_stream.demo.history import write_history
from asbc_stream.meters.triggers import TriggerSettings
from asbc_stream.sources import Event, SimulatorSettings, simulate

SECOND, DAY = 10**9, 86_400 * 10**9
ANY_PORT = "127.0.0.1:0"


def send_a_sag(to: str, start_ns: int) -> None:
    settings = SimulatorSettings(start_ns=start_ns, events=(Event("sag", at=2),))
    with Sensor("sagging", to, triggers=TriggerSettings()) as sensor:
        sensor.push(simulate(settings).block(0, round(5 * settings.rate)))
        sensor.flush(60)


async def open_view(
    session: aiohttp.ClientSession, name: str, form: str, start_ns: int, end_ns: int
) -> None:
    async def get(path: str, **query: Any) -> Any:
        async with session.get(f"/api/{path}", params={"name": name, **query}) as response:
            response.raise_for_status()
            return await response.json()

    start, middle, end = map(format_time, (start_ns, (start_ns + end_ns) // 2, end_ns))
    await get("marks", start=start, end=end)
    about = await get("channels", at=middle)
    names = [about["channels"][column]["name"] for column in about["suggested"]]
    cursors = (start, middle) if form == "samples" else ()
    await asyncio.gather(
        get("timeline", start=start, end=end, form=form, points=2400, channels=names),
        get("marks", start=start, end=end),
        *(get("cursor", time=at, channels=names) for at in cursors),
    )


async def report(title: str, work: Awaitable[None]) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    await work
    print(f"{title:28}{time.perf_counter() - wall:6.2f} s{time.process_time() - cpu:8.2f} s CPU")


async def main(folder: str) -> None:
    now_ns = time.time_ns() // SECOND * SECOND
    write_history(folder, "feeder", now_ns)
    settings = ConcentratorSettings(
        listen=ANY_PORT, publish=ANY_PORT, http=ANY_PORT, archive=folder
    )
    async with Concentrator(settings) as concentrator, web.serve(concentrator) as url:
        await asyncio.to_thread(send_a_sag, concentrator.listen, now_ns)
        sag = "sagging", "samples", now_ns + 19 * SECOND // 10, now_ns + 24 * SECOND // 10
        month = "feeder", "trend", now_ns - 30 * DAY, now_ns
        async with aiohttp.ClientSession(url) as session:
            await report("the first event", open_view(session, *sag))
            await report("the first month", open_view(session, *month))
            await report("the month again", open_view(session, *month))
            await report("the event again", open_view(session, *sag))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        asyncio.run(main(directory))
