"""Headless Chromium, driven over its DevTools protocol and kept to loopback."""

import asyncio
import base64
import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
from urllib.parse import parse_qsl

import aiohttp

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
FLAGS = (
    "--headless",
    "--no-sandbox",  # tests may run as root
    "--disable-gpu",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
)
PATIENCE_SECONDS = 90


class Tab:
    """`errors` collects what the page throws, and `requests` every address that it fetches."""

    def __init__(self, socket):
        self._socket, self._ids = socket, itertools.count()
        self.errors, self.requests = [], []

    async def call(self, method, **params):
        number = next(self._ids)
        await self._socket.send_json({"id": number, "method": method, "params": params})
        while (message := await self._socket.receive_json(timeout=PATIENCE_SECONDS)).get(
            "id"
        ) != number:
            if message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"]["exceptionDetails"])
            elif message.get("method") == "Runtime.consoleAPICalled":
                self.errors.append(message["params"]["args"])
            elif message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
        return message.get("result", {})

    async def open(self, url):
        await self.call("Page.navigate", url=url)

    async def value(self, script):
        answer = await self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        return None if "exceptionDetails" in answer else answer.get("result", {}).get("value")

    async def until(self, script):
        for _ in range(PATIENCE_SECONDS * 10):
            if value := await self.value(script):
                return value
            await asyncio.sleep(0.1)
        text = await self.value("document.body.innerText")
        raise AssertionError(f"never true: {script}\n{self.errors}\n{text}")

    async def shows(self, text):
        await self.until(f"document.body.innerText.includes({json.dumps(text)})")

    async def click(self, selector, text=""):
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        await self.until(f"!{found}.find(e => e.textContent.includes({json.dumps(text)})).click()")

    async def drag(self, start, end):
        for kind, (x, y) in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            await self.call(
                "Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", buttons=1
            )

    async def wheel(self, x, y, pixels):
        turn = {"type": "mouseWheel", "x": x, "y": y, "deltaX": 0, "deltaY": pixels}
        await self.call("Input.dispatchMouseEvent", **turn)

    async def press(self, key):
        await self.call("Input.dispatchKeyEvent", type="keyDown", key=key)

    async def touch(self, *steps):
        """Each step is where the fingers are."""
        for at, fingers in enumerate([*steps, ()]):
            kind = "touchEnd" if not fingers else "touchMove" if at else "touchStart"
            points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(fingers)]
            await self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points)

    async def drawn(self):
        await self.value("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")

    async def address(self):
        """The query in it, once the page has heard the last gesture, and drawn and written it."""
        await self.drawn()
        await self.value("new Promise((done) => setTimeout(done, 300))")
        await self.drawn()
        return dict(parse_qsl((await self.value("location.hash")).partition("?")[2]))

    async def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        await self.call("Emulation.setDeviceMetricsOverride", **size)

    async def screenshot(self, path):
        path.write_bytes(base64.b64decode((await self.call("Page.captureScreenshot"))["data"]))


@contextlib.asynccontextmanager
async def browser(folder):
    """A tab whose profile and downloads are in `folder`."""
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={folder / 'profile'}", "about:blank"]
    port_file = folder / "profile/DevToolsActivePort"
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            async with aiohttp.ClientSession() as session:
                while not (port_file.exists() and "\n" in port_file.read_text()):
                    assert process.poll() is None, "Chromium did not start"
                    await asyncio.sleep(0.1)
                address = f"http://127.0.0.1:{port_file.read_text().split()[0]}/json/new"
                target = await (await session.put(address)).json()
                async with session.ws_connect(target["webSocketDebuggerUrl"], max_msg_size=0) as ws:
                    tab = Tab(ws)
                    await tab.call("Runtime.enable")
                    await tab.call("Network.enable")
                    await tab.call(
                        "Page.setDownloadBehavior", behavior="allow", downloadPath=str(folder)
                    )
                    await tab.resize(1440, 900)
                    yield tab
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
