"""Sensor, concentrator and subscribers over real sockets."""

import asyncio
import contextlib
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
import zmq

from asbc_stream import (
    AsbcWarning,
    Bound,
    Channel,
    FileError,
    LinkError,
    Sensor,
    SettingsError,
    burst,
    subscribe,
    subscribe_blocking,
    subscribe_events_blocking,
    tune,
)
from asbc_stream.archive import Archive, ArchiveWriter
from tests.processes.running import (
    PATIENCE,
    concentrator,
    connected,
    free_endpoint,
    joined,
    take,
    until,
    wave,
)

RATE = 4000
T0 = 1_700_000_000 * 10**9


@pytest.fixture(scope="module")
def hub():
    with concentrator() as running:
        yield running


def sensor(to, name, **options):
    bound = {} if {"rmse", "max_error"} & options.keys() else {"lossless": True}
    return Sensor(name, to, **{"rate": RATE, "line_frequency": 50, **bound, **options})


def test_a_subscriber_gets_its_own_stream_and_no_other(hub):
    samples = wave(3)
    with connected(subscribe_blocking(hub.publish, "feeder-1")) as subscription:
        with sensor(hub.listen, "feeder-10") as other:
            other.push(-samples)
        with sensor(hub.listen, "feeder-1", channels=["VA", Channel("IA", "A")]) as ours:
            ours.push(samples, T0)
        blocks = take(subscription, len(samples))
        assert subscription.receive(0.1) is None
    assert np.array_equal(joined(blocks), samples)
    first = blocks[0]
    assert (first.start_ns, first.rate, first.channels[1].unit) == (T0, RATE, "A")
    assert first.bounds == (Bound("lossless"),) * 2 and first.samples.flags.writeable
    until(lambda: hub.call(lambda: hub.stream_status("feeder-1")).state == "ended")


async def test_the_async_subscription_survives_cancelling_and_ends_when_closed(hub):
    samples, blocks = wave(2), []
    async with subscribe(hub.publish, "async") as subscription:
        while not subscription.connected:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(subscription.receive(), 0.02)
        with sensor(hub.listen, "async") as source:
            source.push(samples)
            async for block in subscription:
                blocks.append(block)
                if sum(map(len, blocks)) == len(samples):
                    asyncio.get_running_loop().call_later(0.05, subscription.close)
    assert np.array_equal(joined(blocks), samples)


def test_the_plain_subscriber_in_the_docs_works(hub):
    page = (Path(__file__).parents[2] / "docs/subscribing.md").read_text()
    script = next(
        s for s in re.findall(r"```python\n(.*?)```", page, re.S) if "import msgpack" in s
    )
    assert len([line for line in script.splitlines() if line]) <= 10
    script = script.replace("tcp://127.0.0.1:7701", hub.publish).replace("feeder-1", "plain")
    setup, loop = script.split("while True:")
    scope = {"print": lambda *_: None}
    exec(setup, scope)
    with sensor(hub.listen, "plain") as source, scope["socket"]:
        source.wait_for_connection(PATIENCE)
        until(lambda: hub.call(lambda: hub.stream_status("plain")).watched)
        source.push(wave(1))
        exec("if True:" + loop, scope)
    assert np.array_equal(scope["samples"], wave(1)[: len(scope["samples"])])


def test_start_order_does_not_matter_even_for_a_flood_of_short_frames():
    listen, publish, samples = free_endpoint(), free_endpoint(), wave(45)
    with (
        subscribe_blocking(publish, "early") as subscription,
        sensor(listen, "early", latency=0.02, in_order=True) as source,
    ):
        source.push(samples)
        with concentrator(listen=listen, publish=publish):
            blocks = take(subscription, len(samples))
            assert source.flush(PATIENCE)
    assert np.array_equal(joined(blocks), samples)


def test_joining_in_the_middle_then_being_told_of_gaps(hub):
    samples = wave(6).astype(np.float32)
    samples[5 * RATE + 10, 1] = np.nan
    with sensor(hub.listen, "middle") as source:
        source.push(samples[: 3 * RATE], T0)
        assert source.flush(PATIENCE)
        with connected(subscribe_blocking(hub.publish, "middle")) as subscription:
            source.push(samples[3 * RATE : 4 * RATE])
            source.push(samples[5 * RATE :], T0 + 5 * 10**9)
            blocks = take(subscription, 2 * RATE)
    expected = np.concatenate([samples[3 * RATE : 4 * RATE], samples[5 * RATE :]])
    assert np.array_equal(joined(blocks), expected, equal_nan=True)
    [gap] = [gap for block in blocks for gap in block.gaps if gap.channel is None]
    assert (gap.start_ns, gap.end_ns) == (T0 + 4 * 10**9, T0 + 5 * 10**9)
    assert [gap.channel for block in blocks for gap in block.gaps] == [None, 1]
    assert hub.call(lambda: hub.stream_status("middle")).gap_seconds == 1


def test_a_stalled_source_does_not_hold_samples(hub):
    with (
        connected(subscribe_blocking(hub.publish, "stalled")) as subscription,
        sensor(hub.listen, "stalled", latency=0.2, line_frequency=None) as source,
    ):
        source.push(wave(0.1))
        assert np.array_equal(joined(take(subscription, 400)), wave(0.1))


def test_large_frames_cross_in_parts(hub):
    samples = np.random.default_rng(0).normal(size=(200_000, 2))
    with (
        connected(subscribe_blocking(hub.publish, "wide")) as subscription,
        sensor(hub.listen, "wide", rate=200_000) as source,
    ):
        source.push(samples)
        blocks = take(subscription, len(samples))
    assert np.array_equal(joined(blocks), samples)
    assert all(later.follows(earlier) for earlier, later in itertools.pairwise(blocks))


def test_a_stuck_subscriber_holds_up_nobody_and_is_told_what_it_missed(monkeypatch):
    monkeypatch.setattr("asbc_stream.link.publishing.publisher._SEND_QUEUE", 60)
    samples = np.zeros((100_000, 4), np.int64)
    with concentrator() as hub, sensor(hub.listen, "a", rate=100_000) as source:
        with monkeypatch.context() as patch:
            patch.setattr("asbc_stream.link.publishing.feed._QUEUE", 2)
            stuck = connected(subscribe_blocking(hub.publish, "a"))
        with stuck, connected(subscribe_blocking(hub.publish, "a")) as quick:
            for _ in range(20):
                source.push(samples)
                assert not any(block.gaps for block in take(quick, len(samples)))
            blocks = []

            def gaps():
                source.push(samples[:1000])
                blocks.extend(iter(lambda: stuck.receive(0.05), None))
                return [gap for block in blocks for gap in block.gaps]

            assert until(gaps)[0].reason == "missed by this subscriber"


def test_both_ends_fail_over_with_no_sample_lost_or_repeated():
    samples = wave(6)
    with contextlib.ExitStack() as stack:
        standby = stack.enter_context(concentrator())
        with concentrator() as main:
            sources = [free_endpoint(), main.publish, standby.publish]
            subscription = stack.enter_context(connected(subscribe_blocking(sources, "a")))
            source = stack.enter_context(sensor([main.listen, standby.listen], "a"))
            source.push(samples[: 3 * RATE])
            blocks = take(subscription, 3 * RATE)
        until(lambda: subscription.receive(0.02) or standby.call(standby.status).subscribers)
        source.push(samples[3 * RATE :])
        blocks += take(subscription, 3 * RATE)
        assert source.status().endpoint == standby.listen
    assert np.array_equal(joined(blocks), samples)
    assert not any(block.gaps for block in blocks)


def test_a_spool_on_disk_outlives_its_sensor_and_the_gap_is_archived(tmp_path):
    samples, spool, listen = wave(4), tmp_path / "spool", free_endpoint()
    first = sensor(listen, "a", spool=spool)
    first.push(samples[: 2 * RATE], T0)
    assert not first.close(timeout=0)
    with concentrator(listen=listen, archive=str(tmp_path / "archive")):
        with sensor(listen, "a", spool=spool) as again:
            again.push(samples[3 * RATE :], T0 + 3 * 10**9)
            assert again.flush(PATIENCE)
        archive = Archive(tmp_path / "archive")
        stored = joined(archive.read("a", None, None))
        [gap] = archive.gaps("a", None, None)
    assert np.array_equal(stored, np.concatenate([samples[: 2 * RATE], samples[3 * RATE :]]))
    assert (gap.start_ns, gap.end_ns) == (T0 + 2 * 10**9, T0 + 3 * 10**9)
    assert gap.reason == "sensor restarted"


def test_a_full_spool_is_reported_as_a_gap():
    listen = free_endpoint()
    with sensor(listen, "a", spool_megabytes=0.1) as source:
        source.push(wave(60), T0)
        with concentrator(listen=listen) as hub:
            assert source.flush(PATIENCE)
            [gap] = [event for event in hub.events if event.kind == "gap"]
    assert (gap.start_ns, gap.detail) == (T0, "spool full") and gap.end_ns < T0 + 60 * 10**9


def test_a_full_disk_is_told_to_the_sensor_and_loses_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise FileError("no space left")

    samples = wave(3)
    with concentrator(archive=str(tmp_path)) as hub, sensor(hub.listen, "a") as source:
        with monkeypatch.context() as patch:
            patch.setattr(ArchiveWriter, "append", full)
            source.push(samples[:RATE], T0)
            until(lambda: not source.flush(0.05) and source.status().trouble == "no space left")
            source.push(samples[RATE:])
            assert not source.flush(0.2)
        assert source.flush(PATIENCE)
        assert np.array_equal(joined(Archive(tmp_path).read("a", None, None)), samples)


def test_a_burst_is_exact_whatever_the_bound(hub):
    samples = wave(8)
    channels = ["VA", Channel("IA", bound=Bound("rmse", 200))]
    with sensor(hub.listen, "burst", rmse=100, channels=channels, ring_seconds=6) as source:
        for second in np.split(samples, 8):
            source.push(second, None if source.status().samples else T0)
        source.wait_for_connection(PATIENCE)
        blocks = burst(hub.listen, "burst", T0 + 3 * 10**9, T0 + 6_500_000_000)
        assert np.array_equal(joined(blocks), samples[3 * RATE : 26_000])
        assert blocks[0].start_ns == T0 + 3 * 10**9
        assert np.array_equal(joined(burst(hub.listen, "burst", last=0.5)), samples[-2000:])
        assert np.array_equal(joined(hub.wait(hub.burst("burst", None, None))), samples[8000:])
        with pytest.warns(AsbcWarning, match="first 2 s"):
            burst(hub.listen, "burst", T0, T0 + 3 * 10**9)
        with pytest.raises(LinkError, match="the sensor holds 2023-11-14T22:13:22"):
            burst(hub.listen, "burst", 0, 10**9)
    with pytest.raises(LinkError, match="no sensor named"):
        burst(hub.listen, "nobody")


@pytest.mark.parametrize("mode", ["triggered", "on-demand"])
def test_modes_without_a_live_stream(mode, tmp_path):
    samples = wave(8, channels=1)
    samples[5 * RATE : 5 * RATE + 800] //= 2
    with (
        concentrator(archive=str(tmp_path)) as hub,
        connected(subscribe_events_blocking(hub.publish, "bay-*")) as events,
        sensor(hub.listen, "bay-1", mode=mode, channels=[Channel("VA", "V")]) as source,
    ):
        source.push(samples, T0)
        source.finish()
        assert source.flush(PATIENCE) and source.wait_for_connection(PATIENCE)
        status = hub.call(lambda: hub.stream_status("bay-1"))
        assert (status.state, status.frames) == ("idle", 0)
        if mode == "on-demand":
            assert (status.events, status.exact_bytes) == (0, 0)
            return
        event = events.receive(PATIENCE)
        blocks = list(Archive(tmp_path).read("bay-1", None, None))
    assert (event.kind, event.stream) == ("sag", "bay-1")
    first = (blocks[0].start_ns - T0) * RATE // 10**9
    assert blocks[0].start_ns < T0 + 5 * 10**9 < blocks[-1].end_ns
    assert np.array_equal(joined(blocks), samples[first : first + sum(map(len, blocks))])


def test_tuning_changes_only_what_is_given(hub):
    with (
        connected(subscribe_blocking(hub.publish, "tuned")) as subscription,
        sensor(hub.listen, "tuned", rmse=100, latency=0.5) as source,
    ):
        source.push(wave(1))
        assert take(subscription, RATE)[-1].bounds[0] == Bound("rmse", 100)
        assert tune(hub.listen, "tuned", max_error=2) == "continuous, max_error 2, latency 0.5 s"
        with pytest.raises(LinkError, match="latency must be"):
            tune(hub.listen, "tuned", latency=11)
        source.push(wave(1))
        blocks = take(subscription, RATE)
        assert blocks[0].bounds[0] == Bound("max_error", 2) and not blocks[0].gaps
        assert np.abs(joined(blocks).astype(int) - wave(1)).max() <= 2
        tune(hub.listen, "tuned", mode="on-demand")
        until(lambda: hub.call(lambda: hub.stream_status("tuned")).state == "idle")


def test_mistakes_with_a_sensor_are_named(hub):
    for options, words in [
        ({"rsme": 1}, "rsme"),
        ({"mode": "x"}, "mode"),
        ({"latency": 0}, "latency"),
    ]:
        with pytest.raises(SettingsError, match=words):
            sensor(hub.listen, "mistake", **options)
    source = sensor(hub.listen, "mistake", channels=3)
    with source, pytest.raises(SettingsError, match=r"\(n, 3\)"):
        source.push(wave(1))
    with pytest.raises(SettingsError, match="closed"):
        source.push(wave(1, channels=3))


def test_an_oversized_or_multipart_message_is_not_read(hub):
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.rcvtimeo = 0, PATIENCE * 1000
        with peer.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            peer.connect(hub.listen)
            peer.send_multipart([b"two", b"parts"])
            assert b"greeting" in peer.recv()
            peer.send(bytes(1 << 20))
            assert monitor.poll(PATIENCE * 1000)
            peer.disable_monitor()
