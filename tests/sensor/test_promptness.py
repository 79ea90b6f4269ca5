"""What a sensor must not sit on: samples, events and memory."""

import os
import threading

import numpy as np
import pytest

from asbc_stream import Channel, LinkError, Sensor, subscribe_events_blocking, tune
from asbc_stream.link.messages import Burst, Order
from asbc_stream.link.records import Lane, Record
from asbc_stream.link.sensor_end.uplink import LinkState
from asbc_stream.sensor.burst_coder import BurstCoder
from asbc_stream.sensor.bursts import Bursts
from asbc_stream.sensor.ring import Ring
from asbc_stream.sensor.spool import Spool
from tests.link.world import second
from tests.processes.running import PATIENCE, concentrator, connected, free_endpoint, until, wave

RATE = 4000


def test_time_spent_detecting_the_line_frequency_counts_towards_the_latency():
    with Sensor("a", free_endpoint(), rate=RATE, latency=10) as sensor:
        sensor.push(wave(0.1), start_ns=0)
        deadline = sensor._core.deadline
        sensor.push(wave(0.2))
        assert sensor.status().raw_bytes and sensor._core.deadline == deadline
        sensor.close(0)


def test_a_slow_disk_holds_up_no_sample(tmp_path, monkeypatch):
    syncing, done, fsync = threading.Event(), threading.Event(), os.fsync

    def slow(descriptor):
        syncing.set()
        done.wait(PATIENCE)
        syncing.clear()
        fsync(descriptor)

    options = {"rate": RATE, "line_frequency": 50, "latency": 0.2, "spool": tmp_path}
    with concentrator() as hub, Sensor("a", hub.listen, **options) as sensor:
        sensor.push(wave(0.2))
        until(lambda: not sensor._spool._names_stale)
        monkeypatch.setattr(os, "fsync", slow)
        sensor.push(wave(0.2))
        assert syncing.wait(PATIENCE)
        sensor.push(wave(0.1))
        until(lambda: hub.call(lambda: hub.stream_status("a")).frames == 3)
        assert syncing.is_set()
        done.set()


def test_a_sag_is_reported_when_the_source_dies_in_it():
    samples = wave(3.2, channels=1)
    samples[3 * RATE :] //= 2
    options = {"rate": RATE, "mode": "triggered", "channels": [Channel("VA", "V")]}
    with (
        concentrator() as hub,
        connected(subscribe_events_blocking(hub.publish)) as events,
        Sensor("a", hub.listen, **options) as sensor,
    ):
        for piece in np.split(samples, 32):
            sensor.push(piece)
        assert events.receive(PATIENCE).kind == "sag"


def test_a_sensor_without_a_ring_cannot_be_tuned_into_silence():
    with concentrator() as hub, Sensor("a", hub.listen, rate=RATE, ring_seconds=0) as sensor:
        sensor.push(wave(1))
        sensor.flush(PATIENCE)
        with pytest.raises(LinkError, match="would send nothing"):
            tune(hub.listen, "a", mode="on-demand")


def test_bursts_do_not_pile_up_behind_a_slow_link():
    class Stuck:
        def __init__(self):
            self.moving, self.replies = threading.Event(), []

        def wait(self, until, _):
            if not until(LinkState("", True, False, False, "", 10**6, 10**6)):
                self.moving.wait(PATIENCE)

        def add(self, records):
            pass

        def reply(self, _, reply):
            self.replies.append(reply)

    ring, link, everything = Ring(), Stuck(), Burst(None, None, None)
    ring.push(second(0))
    coder = BurstCoder(1, link)
    bursts = Bursts(ring, coder)
    for ticket in range(40):
        bursts.order(Order(ticket, everything), everything, 0.0)
    assert sum("try again later" in reply.text for reply in link.replies) >= 23
    link.moving.set()
    coder.close()
    assert len(link.replies) == 40


def test_reports_of_losses_outlast_a_group_larger_than_the_spool():
    spool = Spool(None, 10_000)
    for number in range(10):
        spool.append(Record(1, Lane.EVENTS, number, True, 0, 1, b"", bytes(100)))
    spool.append(Record(1, Lane.LIVE, 0, True, 0, 1, b"header", bytes(20_000)))
    assert (1, Lane.EVENTS, 0, 10) in spool.spans()
