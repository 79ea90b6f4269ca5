"""A sensor warns of noise as `encode` does, and says which floors it chose."""

import numpy as np

from asbc_stream import Block, Coding, Event
from asbc_stream.link.messages import Tune
from asbc_stream.link.records import Lane
from asbc_stream.sensor.adviser import Adviser
from asbc_stream.sensor.core import Core
from asbc_stream.sensor.tuning import describe, tuned
from tests.codec.test_floors import CHANNELS, RATE, feeder


def pieces(samples):
    block = Block(samples, 0, RATE, CHANNELS, 50)
    return [block.rows(row, row + 80) for row in range(0, len(block), 80)]


def advice(caplog, coding, samples):
    caplog.clear()
    adviser = Adviser("f", coding)
    for block in pieces(samples):
        adviser.push(block)
    adviser.finish()
    return caplog.messages


def test_noise_is_warned_of_once_unless_the_floor_takes_care_of_it(caplog):
    samples = feeder(3, 230, 0, 100)
    noise, remedy = advice(caplog, Coding(), samples)
    assert "'VN': nmse -40 dB lies below the channel's noise" in noise and "floor auto" in remedy
    assert advice(caplog, Coding(floor="auto"), samples) == []


def test_a_bound_wider_than_a_channel_is_warned_of(caplog):
    (flat,) = advice(caplog, Coding(rmse=5), feeder(1, 230, 1, 100))
    assert "'VN' varies by" in flat


def test_chosen_floors_are_an_event():
    records = []
    core = Core(1, Coding(floor="auto"), "continuous", records.extend, None, ring_seconds=0)
    for block in pieces(feeder(4, 230, 0, 100).astype(np.float32)):
        core.push(block, 0.0)
    (event,) = [Event.unpack(record.data) for record in records if record.lane == Lane.EVENTS]
    assert event.kind == "floor" and event.detail.endswith("V on 'VN'")


def test_automatic_floors_outlast_a_new_bound_and_are_named_in_the_reply():
    coding = tuned(Coding(nmse=-30, floor=2), Tune(coding=Coding(floor="auto")))
    coding = tuned(coding, Tune(coding=Coding(nmse=-50)))
    assert describe(coding, "continuous") == "continuous, nmse -50 dB, floor auto, latency 1 s"
