import asyncio

import numpy as np
import pytest

from asbc_stream import Block, Channel, read, web
from tests.archive.recordings import T0, joined
from tests.web.browser import CHROMIUM, browser
from tests.web.site import TOKEN, concentrator, enrol, sagging, sent, site

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

MARKUP = '<img src=x onerror="window.ran=1">'
# How many pixels of each canvas are in a trace's colour rather than grey.
INKED = """[...document.querySelectorAll("canvas")].map((canvas) => {
  const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  const blue = (red, at) => at % 4 == 0 && data[at + 3] > 50 && data[at + 2] - red > 100;
  return data.filter(blue).length;
})"""
PICTURE = "document.querySelector('canvas').toDataURL()"


def megahertz(start_ns):
    turn = 2 * np.pi * 50 * np.arange(500_000)[:, None] / 1e6
    return Block((2e4 * np.cos(turn)).astype(np.int16), start_ns, 1e6, (Channel(MARKUP, "V"),), 50)


async def test_a_thousand_sensors_and_a_megahertz_stream(tmp_path):
    async with (
        site() as (running, url),
        sent(running, MARKUP, megahertz(T0)) as sensor,
        browser(tmp_path) as tab,
    ):
        enrol(running, [f"feeder-{n}" for n in range(1000)])
        running._fleet.left("feeder-777", "the line went dead")
        await tab.open(url)
        await tab.shows("of 1,001")
        assert await tab.value("document.querySelectorAll('.rows .row').length") < 60
        search = (
            "const box = document.querySelector('[type=search]'); box.value = '{}'; box.oninput()"
        )
        await tab.value("{" + search.format("777") + "}")
        assert "the line went dead" in await tab.value(
            "document.querySelector('.is-bad').innerText"
        )
        await tab.value("{" + search.format("onerror") + "}")
        await tab.click(".rows .row", MARKUP)
        while not running.stream_status(MARKUP).watched:
            await asyncio.sleep(0.05)

        async def send_more():
            await asyncio.to_thread(sensor.push, megahertz(running.stream_status(MARKUP).end_ns))
            await asyncio.to_thread(sensor.flush, 60)

        await send_more()
        await tab.until(f"{INKED}.filter((pixels) => pixels > 5).length == 4")
        await tab.shows("50.000 Hz")
        await tab.click("#pause")
        moment = "document.querySelector('main time').innerText"
        held = await tab.value(moment)
        await send_more()
        asked = len(tab.requests)
        while len(tab.requests) < asked + 8:
            assert await tab.value(moment) == held
        await tab.click("#pause", "Resume")
        await tab.until(f"{moment} != '{held}'")
        assert await tab.value("!window.ran && document.querySelectorAll('main img').length == 0")
        await tab.click("nav a", "Fleet")
        await tab.shows("of 1,001")
        await tab.drawn()
        assert tab.errors == [] and all(request.startswith(url) for request in tab.requests)


async def test_sign_in_open_an_event_download_it_and_outlast_a_restart(tmp_path):
    source, settings = sagging(), {"archive": str(tmp_path / "archive"), "http_token": TOKEN}
    async with browser(tmp_path) as tab:
        async with site(**settings) as (running, url), sent(running, MARKUP, source):
            await tab.open(url + "#events")
            await tab.shows("Token needed")
            await tab.value(f"document.querySelector('dialog input').value = '{TOKEN}'")
            await tab.click("dialog button")
            await tab.click("a.row", "Sag")
            await tab.shows("Waveform, exact")
            await tab.until("/VA\\t.*\\t(69\\.9|70\\.[01])%/.test(document.body.innerText)")
            before = await tab.value(PICTURE)
            await tab.drag((400, 300), (600, 300))
            await tab.until(f"{PICTURE} != '{before}'")
            await tab.click("button", "Download")
            await tab.click("button", "CSV")
            while not (saved := list(tmp_path.glob("*.csv"))):
                await tab.value("0")
                await asyncio.sleep(0.1)
            (event,) = (event for event in running.events if event.kind == "sag")
            exact = source.between(event.start_ns, event.end_ns).samples
            assert np.array_equal(joined(read(saved[0])), exact)
        await tab.shows("No answer from the concentrator")
        async with concentrator(http=url, **settings) as again, web.serve(again):
            await tab.until("document.querySelector('#alarm').hidden")
        assert tab.errors == [] and not await tab.value("window.ran")
