"""A real sensor that prefers latency, on a thin link to a cluster."""

import asyncio
import math
import time

import numpy as np
import pytest

from asbc_stream import Sensor, subscribe_blocking
from asbc_stream.cluster.reader import ClusterArchive
from benchmarks.faults.relay import HOST, Relay
from tests.processes.running import PATIENCE, concentrator, connected

RATE = 8000


@pytest.mark.slow
def test_subscribers_get_each_sample_once_and_readers_get_it_at_the_promised_accuracy(joining):
    samples = np.random.default_rng(0).normal(0, 100, (120 * RATE, 1))
    blocks = []

    def feed(sensor, subscription, wanted):
        """In real time, until the subscriber's newest block is, or is not, coarse."""
        while not blocks or (blocks[-1].bounds[0].value > 0.5) != wanted:
            time.sleep(0.1)
            sent = sensor.status().samples
            assert sent < len(samples)
            sensor.push(samples[sent : sent + RATE // 10], None if sent else time.time_ns())
            blocks.extend(iter(lambda: subscription.receive(0), None))

    async def play(hub, subscription):
        relay = Relay(int(hub.listen.rpartition(":")[2]))
        thin = asyncio.create_task(relay.throttle(math.inf, 20_000, 0.1))
        to, coding = f"tcp://{HOST}:{await relay.open()}", {"max_error": 0.5, "latency": 0.2}
        sensor = Sensor("a", to, rate=RATE, line_frequency=50, prefer="latency", **coding)
        await asyncio.to_thread(sensor.wait_for_connection, PATIENCE)
        await asyncio.to_thread(feed, sensor, subscription, True)
        thin.cancel()
        await asyncio.to_thread(feed, sensor, subscription, False)
        assert await asyncio.to_thread(sensor.close, PATIENCE)
        relay.close()
        return samples[: sensor.status().samples]

    with concentrator(**joining) as hub, connected(subscribe_blocking(hub.publish, "a")) as live:
        sent = asyncio.run(play(hub, live))
    row = 0
    for block in blocks:
        row += sum(round((gap.end_ns - gap.start_ns) * RATE / 1e9) for gap in block.gaps)
        errors = block.samples - sent[row : row + len(block)]
        assert np.sqrt(np.mean(errors**2)) <= block.bounds[0].value
        row += len(block)
    archive = ClusterArchive(joining["nats"], name=joining["cluster"].name)
    assert np.abs(np.concatenate([b.samples for b in archive.read("a")]) - sent).max() <= 0.5
    assert [event.kind for event in archive.events("a")][:2] == ["coarse", "accurate"]
