import asyncio

import numpy as np

from asbc_stream import align, align_blocking
from tests.archive.recordings import SECOND, T0, signal
from tests.web.site import concentrator, sent


async def subscribed(alignment):
    while not all(stream.connected for stream in alignment._streams.values()):
        waiting = alignment.receive(0.02)
        await (waiting if asyncio.iscoroutine(waiting) else asyncio.sleep(0.02))


async def test_two_sensors_line_up():
    fast, slow = signal(3, rate=4800), signal(3, seed=1)
    async with concentrator() as running, align(running.publish, ["a", "b"], wait=200) as windows:
        await subscribed(windows)
        async with sent(running, "a", fast, lossless=True), sent(running, "b", slow, lossless=True):
            for tenth in range(30):
                window = await anext(windows)
                assert (window.start_ns, window.missing) == (T0 + tenth * SECOND // 10, ())
                for name, source in (("a", fast), ("b", slow)):
                    expected = source.between(window.start_ns, window.end_ns).samples
                    assert np.array_equal(window.blocks[name].samples, expected)
            assert await windows.receive(0.05) is None


async def test_a_silent_stream_is_missing_after_the_wait():
    async with concentrator() as running:
        with align_blocking(running.publish, ["a", "absent"], wait=0.2, period=1) as windows:
            await subscribed(windows)
            async with sent(running, "a", signal(2)):
                got = await asyncio.to_thread(lambda: [next(windows), next(windows)])
        assert [(len(w.blocks["a"]), w.missing) for w in got] == [(800, ("absent",))] * 2
        assert list(windows) == []
