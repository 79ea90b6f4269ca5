"""The timeline, used in a browser as an engineer would use it."""

import asyncio
import re

import numpy as np
import pytest

from asbc_stream import Block, Channel
from asbc_stream.dates import parse_time
from asbc_stream.demo.history import write_history
from asbc_stream.meters.settings import QualitySettings
from tests.archive.recordings import SECOND, T0
from tests.web.browser import CHROMIUM, browser
from tests.web.site import sagging, sent, site

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH"),
]

SETTLED = "document.querySelector('canvas[aria-busy=false]') != null"
CHANGE = """{{ const field = document.querySelector("{}"); field.value = "{}";
  field.dispatchEvent(new Event("change")) }}"""
# Where the eye sees VA's trace at its lowest in the top lane: the middle of its lowest pixels.
LOWEST = """(() => {
  const canvas = document.querySelector("canvas");
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const box = canvas.getBoundingClientRect();
  const blue = (at) => data[at + 2] - data[at] > 40 && data[at + 1] - data[at] > 25;
  const inked = (y) => [...Array(width).keys()].filter((x) => blue(4 * (y * width + x)));
  const laneEnds = (y) => data[4 * (y * width + 70) + 3] && !data[4 * ((y + 1) * width + 70) + 3];
  let y = 100;
  while (y < height && !laneEnds(y)) y++;
  while (y && !inked(y).length) y--;
  const xs = [y, y - 1].flatMap(inked);
  return [box.left + (Math.min(...xs) + Math.max(...xs) + 1) / 2, box.top + y];
})()"""
# How many upright lines have the colour of a status channel's ticks.
TICKS = """(() => {
  const canvas = document.querySelector("canvas");
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const hex = getComputedStyle(document.documentElement).getPropertyValue("--muted");
  const colour = hex.match(/\\w\\w/g).map((pair) => parseInt(pair, 16));
  const inked = (x, y) =>
    colour.every((part, at) => Math.abs(data[4 * (y * width + x) + at] - part) < 25);
  const upTo = (count) => [...Array(count).keys()];
  const upright = (x) =>
    upTo(height - 12).some((y) => upTo(12).every((down) => inked(x, y + down)));
  return upTo(width).filter(upright).length;
})()"""
AXIS_IS_INKED = """(() => {
  const axis = document.querySelector(".axis");
  return axis.getContext("2d").getImageData(0, 0, axis.width, axis.height).data.some(Boolean);
})()"""
# The picture comes after one cursor's reading, and before the other's.
OUT_OF_STEP = """{
  const real = fetch;
  let readings = 0;
  window.fetch = async (url, options) => {
    const late = url.startsWith("api/cursor") && readings++ % 2;
    await new Promise((done) => setTimeout(done, late ? 1500 : url.includes("timeline") ? 500 : 0));
    return real(url, options);
  };
}"""


async def settled(tab):
    await tab.address()
    await tab.until(SETTLED)


async def span(tab):
    query = await tab.address()
    return parse_time(query["from"]), parse_time(query["to"])


async def row(tab, name):
    rows = "[...document.querySelectorAll('.readings tr')].map((row) => row.innerText)"
    text = await tab.until(f"{rows}.find((text) => text.startsWith('{name}'))")
    return [float(number) for number in re.findall(r"-?[\d.]+", text.replace(",", ""))]


async def test_a_one_cycle_sag_is_found_in_a_month_by_zooming_and_read_at_the_cursor(tmp_path):
    archive = tmp_path / "archive"
    sag_ns = await asyncio.to_thread(write_history, archive, "feeder-1", T0, 30, residual=0.4)
    async with site(archive=str(archive)) as (_, url), browser(tmp_path) as tab:
        await tab.open(url)
        await tab.click(".rows .row", "feeder-1")
        await tab.shows("Lowest, mean and highest RMS")
        await tab.shows("30 d")
        await settled(tab)
        for turn in (*[-550] * 4, -480):
            await tab.wheel(*await tab.value(LOWEST), turn)
            await settled(tab)
        await tab.shows("Waveform, coded")
        await tab.click("button", "RMS")
        await settled(tab)
        x, y = await tab.value(LOWEST)
        await tab.drag((x - 100, y), (x - 100, y))
        await tab.press("b")
        await tab.drag((x, y), (x, y))
        await settled(tab)
        before, during, residual, _ = await row(tab, "VA")
        assert abs(parse_time((await tab.address())["b"]) - sag_ns - SECOND // 100) < 3e6
        assert residual == pytest.approx(40, abs=1.5) and during < 96 and before > 220

        # The address alone gives a colleague the same view.
        address = await tab.value("location.href")
        await tab.open("about:blank")
        await tab.open(address)
        await settled(tab)
        assert (await row(tab, "VA"))[:3] == [before, during, residual]
        assert tab.errors == []


async def test_an_incident_opens_on_one_axis_and_obeys_keys_and_fingers(tmp_path):
    async with (
        site(archive=str(tmp_path / "archive")) as (running, url),
        sent(running, "north", sagging(), quality=QualitySettings(seconds=1, latency=1)),
        sent(running, "south", sagging()),
        browser(tmp_path) as tab,
    ):
        await tab.call("Emulation.setTimezoneOverride", timezoneId="Asia/Kolkata")
        await tab.open(url)
        await tab.shows("of 2")
        assert running.stream_status("north/quality")
        await tab.click("nav a", "Events")
        await tab.until("document.querySelectorAll('.scatter circle').length == 2")
        await tab.click("a.incident", "2 sensors")
        await tab.until("document.querySelectorAll('.readings .source').length == 2")
        start, end = await span(tab)
        assert start < T0 + 2 * SECOND < end

        await tab.press("+")
        closer = await span(tab)
        assert closer[1] - closer[0] == pytest.approx((end - start) / 2, rel=1e-3)
        await tab.call("Emulation.setTouchEmulationEnabled", enabled=True)
        await tab.touch(*([(600 - apart, 400), (600 + apart, 400)] for apart in (200, 150, 100)))
        wider = await span(tab)
        assert wider[1] - wider[0] == pytest.approx(end - start, rel=0.02)

        await tab.value(CHANGE.format("#zone", "local"))
        await tab.shows("2023-11-15 03:43:2")
        assert await span(tab) == pytest.approx(wider, abs=2000)

        # The sensor whose phasors are shown is in the address too.
        await settled(tab)
        await tab.drag((600, 720), (600, 720))
        second, address = (await tab.address())["of"], await tab.value("location.href")
        await tab.open("about:blank")
        await tab.open(address)
        await tab.shows(f"At B, {second}")

        # Berlin's clocks show this time twice.
        await tab.call("Emulation.setTimezoneOverride", timezoneId="Europe/Berlin")
        for time in ("2023-10-29T00:30:00.000000Z", "2023-10-29T01:30:00.000000Z"):
            await tab.open(f"{url}#events?from={time}")
            await tab.shows("Time (Europe/Berlin)")
            await tab.address()
            await tab.value(CHANGE.format("select[aria-label=Kind]", "sag"))
            assert await tab.address() == {"kind": "sag", "from": time}
        await tab.value(CHANGE.format(".when", "2023-02-30"))
        assert await tab.address() == {"kind": "sag"}

        await tab.open(url + "#events?below=40")
        await tab.shows("0 events")
        assert tab.errors == []


async def test_without_an_archive_an_old_address_opens_its_event_with_both_readings(tmp_path):
    async with site() as (running, url), sent(running, "a", sagging()), browser(tmp_path) as tab:
        await tab.call("Page.enable")
        await tab.call("Page.addScriptToEvaluateOnNewDocument", source=OUT_OF_STEP)
        await tab.open(url + "#event?name=a&time=2023-11-14T22%3A13%3A22Z")
        await tab.shows("Waveform, exact")
        assert (await row(tab, "VA"))[2] == pytest.approx(70, abs=0.2)
        assert tab.errors == []


async def test_the_time_axis_stays_in_sight_above_many_lanes(tmp_path):
    async with site() as (running, url), sent(running, "a", sagging()), browser(tmp_path) as tab:
        await tab.resize(1440, 420)
        await tab.open(url + "#event?name=a&time=2023-11-14T22%3A13%3A22Z")
        await settled(tab)
        lanes, axis, window = [
            await tab.value(f"document.querySelector('{part}').getBoundingClientRect().bottom")
            for part in ("canvas", ".axis", ".timeline .scroll")
        ]
        assert lanes > axis + 20 and axis == pytest.approx(window, abs=1)
        assert await tab.value(AXIS_IS_INKED) and tab.errors == []


async def test_a_gap_is_not_marked_as_a_change_of_status(tmp_path):
    channels = (Channel("STAT", kind="status"),)
    async with site(archive=str(tmp_path / "archive")) as (running, url), browser(tmp_path) as tab:
        # It changes within the first stretch and across the second gap, but not across the first.
        words = [0, 1], [1, 1], [2, 2]
        first, *later = (
            Block(np.repeat(pair, 50)[:, None], T0 + 3 * at * SECOND, 50, channels, 0)
            for at, pair in enumerate(words)
        )
        async with sent(running, "a", first, stamps="exact") as sensor:
            for block in later:
                await asyncio.to_thread(sensor.push, block)
            assert await asyncio.to_thread(sensor.flush, 60)
        await tab.open(url + "#timeline?name=a")
        await tab.shows("Reports")
        await settled(tab)
        assert await tab.value(TICKS) == 2
        assert tab.errors == []
