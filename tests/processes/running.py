"""Real concentrators on loopback: on a thread of the test, or as `asbc` processes."""

import asyncio
import contextlib
import re
import socket
import subprocess
import sys
import threading
import time

import numpy as np

from asbc_stream.concentrator.service import Concentrator
from asbc_stream.concentrator.settings import ConcentratorSettings

PATIENCE = 90  # seconds; only a failing test waits this long
ANY_PORT = "tcp://127.0.0.1:0"


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def connected(subscription):
    """The subscription, once the concentrator is serving it."""
    until(lambda: subscription.receive(0.02) or subscription.connected)
    return subscription


def take(subscription, samples):
    blocks = []
    while sum(map(len, blocks)) < samples:
        block = subscription.receive(PATIENCE)
        assert block is not None, f"only {sum(map(len, blocks))} of {samples} samples came"
        blocks.append(block)
    return blocks


def joined(blocks):
    return np.concatenate([block.samples for block in blocks])


def wave(seconds, rate=4000, channels=2):
    t = np.arange(round(seconds * rate))[:, None] / rate
    noise = np.random.default_rng(1).normal(0, 3, (len(t), channels))
    return np.rint(9000 * np.sin(2 * np.pi * 50 * t - np.arange(channels)) + noise).astype(np.int16)


@contextlib.contextmanager
def concentrator(**settings):
    """A Concentrator on its own thread. `call(function)` runs a function on its loop."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def wait(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(2 * PATIENCE)

    async def call(function):
        return function()

    try:
        hub = Concentrator(
            ConcentratorSettings(**{"listen": ANY_PORT, "publish": ANY_PORT, **settings})
        )
        hub.wait, hub.call = wait, lambda function: wait(call(function))
        wait(hub.__aenter__())
        try:
            yield hub
            hub.check()
        finally:
            wait(hub.__aexit__())
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Command:
    """An `asbc` process in `folder`, killed on leaving the `with` if it is still running."""

    def __init__(self, folder, *arguments, **popen):
        self._log = folder / f"{arguments[0]}-{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            command = [sys.executable, "-m", "asbc_stream", *map(str, arguments)]
            self.process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, **popen)

    @property
    def output(self):
        return self._log.read_text()

    def says(self, pattern):
        until(lambda: re.search(pattern, self.output) or self.process.poll() is not None)
        found = re.search(pattern, self.output)
        assert found, self.output
        return found

    def end(self, signal=None):
        if signal:
            self.process.send_signal(signal)
        return self.process.wait(2 * PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
