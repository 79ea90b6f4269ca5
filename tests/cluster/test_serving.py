"""Two concentrators on one cluster of three nodes: what comes in at one goes out at the other."""

import contextlib
import json
import signal
import socket
import time
import urllib.request

import numpy as np
import pytest
import zmq
from click.testing import CliRunner

from asbc_stream import (
    Archive,
    Block,
    Channel,
    ClusterArchive,
    FileError,
    LinkError,
    Sensor,
    TriggerSettings,
    burst,
    subscribe_blocking,
    subscribe_events_blocking,
    tune,
)
from asbc_stream.cli import asbc
from asbc_stream.cluster.names import Names
from asbc_stream.concentrator import pdc
from asbc_stream.link.publishing.publication import unpack_block
from tests.archive.recordings import SECOND, T0, has_caught_up, within_bound
from tests.archive.recordings import signal as recording
from tests.processes.running import (
    ANY_PORT,
    PATIENCE,
    Command,
    concentrator,
    connected,
    joined,
    take,
    until,
)
from tests.protocols import wire
from tests.protocols.test_end_to_end import SEND_CFG2, SEND_HEADER, START, frame_from
from tests.web.site import sagging

AWKWARD = "a.b > $JS %2E/é"


@contextlib.contextmanager
def member(joining, **settings):
    with concentrator(**joining, **settings) as hub:
        until(lambda: not hub.call(hub.status).archive_trouble)
        yield hub


@pytest.fixture
def pair(joining):
    with member(joining) as a, member(joining) as b:
        yield a, b


def stored(joining):
    return ClusterArchive(joining["nats"], name=joining["cluster"].name)


def deliver(sensor, block):
    sensor.push(block)
    assert sensor.flush(PATIENCE)


def state(hub, name):
    hub.wait(hub.survey())
    status = hub.call(lambda: hub.stream_status(name))
    return status and status.state


def test_a_late_subscriber_starts_at_the_last_key_frame_and_the_unwatched_is_not_read(
    nats, joining, pair
):
    a, b = pair
    source = recording(30)
    with Sensor(AWKWARD, a.listen, rmse=20) as sensor, Sensor("a", a.listen, rmse=20) as other:
        deliver(sensor, source.rows(0, 25 * 800))
        deliver(other, recording(5, seed=1))
        assert nats.info(joining["cluster"].name)["state"]["consumer_count"] <= 2  # for events
        time.sleep(2.5)  # both concentrators learn how far the stream has got
        with subscribe_blocking(b.publish, AWKWARD) as subscription:
            blocks = take(subscription, 1)
            assert T0 + 15 * SECOND <= blocks[0].start_ns <= T0 + 24 * SECOND
            deliver(sensor, source.rows(25 * 800, 30 * 800))
            blocks += take(subscription, (source.end_ns - blocks[0].end_ns) * 800 // SECOND)
            assert within_bound(blocks, source)
            assert blocks[-1].end_ns == source.end_ns
            assert b.call(lambda: (b.header("a"), b.header(AWKWARD).rate)) == (None, 800)
        until(lambda: b.call(lambda: b.header(AWKWARD)) is None)
    assert [each.name for each in stored(joining).streams()] == ["a", AWKWARD]


def test_watchers_and_subscribers_by_prefix_get_streams_from_elsewhere(pair):
    a, b = pair
    watched = []
    b.call(lambda: b.watch("bay-1", watched.append))
    with zmq.Context() as context, context.socket(zmq.SUB) as plain:
        plain.rcvtimeo, plain.linger = PATIENCE * 1000, 0
        plain.connect(b.publish)
        plain.subscribe(b"block:bay-")
        until(lambda: b.call(b.status).subscribers)
        for name in ("other", "bay-1", "bay-2"):
            with Sensor(name, a.listen, rmse=20) as sensor:
                deliver(sensor, recording(2))
        counts = {}
        while sum(counts.values()) < 3200:
            parts = plain.recv_multipart()
            counts[parts[0]] = counts.get(parts[0], 0) + len(unpack_block(parts).block)
    assert counts == {b"block:bay-1\0": 1600, b"block:bay-2\0": 1600}
    assert len(joined(watched)) == 1600


def test_the_c37118_output_serves_a_pmu_from_elsewhere(pair):
    a, b = pair
    output = pdc.serve(b.watch, pdc.PdcSettings(listen="127.0.0.1:0", streams={"pmu": 9}))
    address = "127.0.0.1", b.wait(output.__aenter__())
    phasors = Block(np.full((50, 1), 230 + 5j), T0, 50, (Channel("VA", "V", "phasor"),), 0)
    with socket.create_connection(address, PATIENCE) as client, client.makefile("rb") as frames:
        client.sendall(b"".join(wire.command(code, 9) for code in (SEND_CFG2, START, SEND_HEADER)))
        assert b"pmu" in frame_from(frames)
        with Sensor("pmu", a.listen, tve=0.001) as sensor:
            deliver(sensor, phasors)
        assert b"VA" in frame_from(frames)
        data = [frame_from(frames) for _ in range(50)]
    b.wait(output.__aexit__(None, None, None))
    assert {(frame[1] >> 4, int.from_bytes(frame[6:10])) for frame in data} == {(0, T0 // SECOND)}
    assert len({frame[10:14] for frame in data}) == 50  # each fraction of the second once


def test_requests_reach_a_sensor_elsewhere_and_its_burst_is_stored(joining, pair):
    a, b = pair
    noise = np.random.default_rng(0).integers(-(2**31), 2**31, (100_000, 4), dtype=np.int32)
    with Sensor("s", a.listen, rate=100_000, channels=4, line_frequency=50, mode="on-demand") as s:
        s.push(noise, T0)
        assert s.wait_for_connection(PATIENCE)
        until(lambda: state(b, "s") == "idle")
        assert np.array_equal(joined(burst(b.listen, "s")), noise)  # more than NATS takes at once
        assert np.array_equal(joined(b.wait(b.burst("s", T0, T0 + SECOND // 10))), noise[:10_000])
        assert "rmse" in tune(b.listen, "s", rmse=3).lower()
        with pytest.raises(LinkError, match="no sensor named 'nobody'"):
            burst(b.listen, "nobody")
    assert np.array_equal(joined(list(stored(joining).read("s"))), noise)
    until(lambda: state(b, "s") == "ended")


def test_the_first_sensor_keeps_a_name_that_is_claimed_at_another_concentrator(joining, pair):
    a, b = pair
    with Sensor("s", a.listen, rmse=20) as first:
        deliver(first, recording(1))
        second = Sensor("s", b.listen, rmse=20)
        try:
            second.push(recording(2, T0 + 5 * SECOND))
            with pytest.raises(LinkError, match="in use by a sensor at"):
                second.wait_for_connection(PATIENCE)
            until(lambda: stored(joining).events("s", kinds="name conflict"))
            assert stored(joining).stream("s").end_ns == T0 + SECOND
            first.close()
            until(lambda: second.status().connected)
            assert second.flush(PATIENCE)
        finally:
            second.close(0)
    (gap,) = stored(joining).gaps("s")
    assert (gap.start_ns, gap.end_ns, gap.reason) == (
        T0 + SECOND,
        T0 + 5 * SECOND,
        "sensor restarted",
    )


def test_of_two_claims_that_both_succeed_the_later_is_undone(pair, monkeypatch, caplog):
    async def unopposed(*_):
        pass

    monkeypatch.setattr(Names, "claim", unopposed)
    with Sensor("s", pair[0].listen) as first:
        assert first.wait_for_connection(PATIENCE)
        with Sensor("s", pair[1].listen):
            until(lambda: "s: disconnected: the name 's' is in use" in caplog.text)
        assert pair[0].call(lambda: pair[0].status(everywhere=False)).streams[0].state == "live"


def test_what_a_sensor_sends_again_is_not_stored_again(nats, joining):
    name, source = joining["cluster"].name, recording(8)
    with member(joining) as b, contextlib.ExitStack() as first:
        a = first.enter_context(member(joining))
        with Sensor("s", [a.listen, b.listen], rmse=20) as sensor:
            for second in range(4):
                deliver(sensor, source.rows(800 * second, 800 * (second + 1)))
            before = nats.info(name)["state"]["messages"]
            first.close()
            until(lambda: (each := b.call(lambda: b.status(False)).streams) and each[0].frames)
            assert sensor.flush(PATIENCE)
            assert nats.info(name)["state"]["messages"] == before
            deliver(sensor, source.rows(3200, 6400))
    blocks = list(stored(joining).read("s"))
    assert len(joined(blocks)) == len(source) and within_bound(blocks, source)


def test_an_alarm_and_its_end_are_one_stored_event(joining):
    with (
        member(joining) as a,
        connected(subscribe_events_blocking(a.publish, ends=True)) as live,
        Sensor("s", a.listen, mode="triggered") as sensor,
    ):
        deliver(sensor, sagging())
        assert [live.receive(PATIENCE).kind for _ in range(2)] == ["sag", "end of sag"]
    (event,) = stored(joining).events()
    assert stored(joining).events("s", kinds="sag", limit=1) == [event]
    assert event.duration == pytest.approx(0.2, abs=0.01)


def test_a_subscriber_that_moves_gets_the_events_and_blocks_that_it_missed(joining):
    source = recording(35)
    with member(joining) as b, contextlib.ExitStack() as first:
        a = first.enter_context(member(joining))
        both = [a.publish, b.publish]
        with (
            connected(subscribe_blocking(both, "s")) as subscription,
            connected(subscribe_events_blocking(both)) as events,
            Sensor("s", b.listen, rmse=20) as sensor,
        ):
            deliver(sensor, source.rows(0, 1600))
            tune(b.listen, "s", latency=0.5)
            blocks, seen = take(subscription, 1600), [events.receive(PATIENCE)]
            first.close()
            deliver(sensor, source.rows(1600, len(source)))  # past several key frames
            tune(b.listen, "s", latency=0.2)
            assert sensor.flush(PATIENCE)
            time.sleep(2.5)  # the other concentrator learns how far the stream has got
            blocks += take(subscription, len(source) - 1600)
            seen.append(events.receive(PATIENCE))
            assert events.receive(0.5) is None and subscription.receive(0) is None
    assert len(joined(blocks)) == len(source) and within_bound(blocks, source)
    assert not any(block.gaps for block in blocks)
    assert seen == stored(joining).events()
    assert [event.kind for event in seen] == ["tuned", "tuned"]


def test_the_reader_takes_ranges_over_hours_and_names_its_troubles(joining):
    hour = (T0 // (3600 * SECOND) + 1) * 3600 * SECOND
    early, late = recording(8, hour - 3 * SECOND), recording(2, hour + 40 * 3600 * SECOND)
    with member(joining) as hub, Sensor("feeder", hub.listen, rmse=20) as sensor:
        for second in range(8):
            deliver(sensor, early.rows(800 * second, 800 * (second + 1)))
        deliver(sensor, late)
    archive = stored(joining)
    assert archive.stream("feeder") == ("feeder", early.start_ns, late.end_ns)
    blocks = list(archive.read("feeder", hour + SECOND, hour + 2 * SECOND))
    assert len(joined(blocks)) == 800 and within_bound(blocks, early)
    between = hour + 7200 * SECOND, hour + 7300 * SECOND
    assert list(archive.read("feeder", *between)) == []
    assert [(gap.start_ns, gap.end_ns) for gap in archive.gaps("feeder", *between)] == [between]
    with pytest.raises(FileError, match="no stream named 'feder'; it has 'feeder'"):
        archive.read("feder")
    with pytest.raises(FileError, match="holds no cluster named 'other'"):
        ClusterArchive(joining["nats"], name="other").events()


def test_an_archive_in_a_cluster_gets_every_stream_even_from_while_it_was_down(joining, tmp_path):
    source = recording(6)

    def copied():
        span = Archive(tmp_path).stream("s")
        return span and (span.end_ns - T0) // SECOND

    with member(joining) as a, Sensor("s", a.listen, rmse=20) as sensor:
        for seconds in (3, 6):
            deliver(sensor, source.rows(800 * (seconds - 3), 800 * seconds))
            with member(joining, archive=str(tmp_path)):
                until(lambda: copied() == seconds)  # noqa: B023
    blocks = list(Archive(tmp_path).read("s"))
    assert len(joined(blocks)) == len(source) and within_bound(blocks, source)


@pytest.mark.slow
def test_an_archive_in_a_cluster_keeps_trends_of_a_stream_from_elsewhere(
    joining, tmp_path, monkeypatch
):
    monkeypatch.setattr("asbc_stream.archive.writer._INDEX_SECONDS", 0)
    monkeypatch.setattr("asbc_stream.archive.batcher._IDLE_SECONDS", 0)
    monkeypatch.setattr("asbc_stream.archive.trends.query._NEVER_DECODED_NS", 0)
    with (
        member(joining) as a,
        member(joining, archive=str(tmp_path)),
        Sensor("s", a.listen, rmse=20) as sensor,
    ):
        deliver(sensor, recording(6))
        until(lambda: has_caught_up(tmp_path, "s"))
        until(lambda: Archive(tmp_path).stream("s").end_ns == T0 + 6 * SECOND)
    trend, truth = (each.trend("s", points=3) for each in (Archive(tmp_path), stored(joining)))
    np.testing.assert_allclose(trend.low, truth.low, rtol=2e-3)


def test_the_page_and_the_commands_show_a_stream_from_elsewhere(joining, tmp_path):
    source, environment = sagging(), {"ASBC_CLUSTER__NAME": joining["cluster"].name}
    (tmp_path / "c.toml").write_text(f'[cluster]\nname = "{joining["cluster"].name}"')
    serve = ("--listen", ANY_PORT, "--publish", ANY_PORT, "--http", "127.0.0.1:0")
    with (
        member(joining) as a,
        Command(
            tmp_path, "concentrator", *serve, "--config=c.toml", "--nats", joining["nats"]
        ) as b,
        Sensor("s", a.listen, rmse=20, triggers=TriggerSettings()) as sensor,
    ):
        url = b.says(r"page at (http://[\d.:]+)")[1]
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def get(path):
            with opener.open(url + path) as answer:
                return (
                    json.load(answer) if "json" in answer.headers["Content-Type"] else answer.read()
                )

        deliver(sensor, source)
        (status,) = until(lambda: get("/api/status")["streams"])
        assert (status["name"], status["rate"]) == ("s", 4800)
        assert b'stream="s"' not in get("/metrics")  # or a sum would count it at each concentrator
        until(lambda: get("/api/live?name=s&seconds=1").get("traces"))
        (event,) = until(lambda: get("/api/events?kind=sag")["events"])
        span = f"name=s&start={event['start']}&end={event['end']}"
        assert until(lambda: get(f"/api/waveform?{span}")["exact"] == 1)
        assert get("/api/channels?name=s")["trends"] == "decoded"
        for form in ("samples", "trend"):
            assert get(f"/api/timeline?{span}&form={form}&channels=VA")["exact"]
        assert get(f"/api/cursor?name=s&time={event['time']}&channels=VA")["sequences"]
        (tmp_path / "page.npy").write_bytes(get(f"/api/export?{span}&format=npy"))
        exact = source.between(event["start_ns"], event["end_ns"]).samples
        assert np.array_equal(np.load(tmp_path / "page.npy"), exact)
        assert b.end(signal.SIGTERM) == 0
    listed = CliRunner().invoke(asbc, ["events", "--nats", joining["nats"]], env=environment)
    assert " sag " in listed.output
