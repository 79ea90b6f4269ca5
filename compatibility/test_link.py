"""Sensors, subscribers and operators of either version, through either concentrator."""

import numpy as np
import pytest

from compatibility.signals import assert_one_sag, assert_within_bounds, bounds_of, joined
from compatibility.sites import BURST_ROWS, SIDES, TUNED_TO

pytestmark = [
    pytest.mark.parametrize("sensor", SIDES, ids="{} sensor".format),
    pytest.mark.parametrize("client", SIDES, ids="{} client".format),
]


@pytest.fixture(params=SIDES, ids="{} concentrator".format)
def site(request, release):
    return request.getfixturevalue(f"{request.param}_site")


def test_every_sample_arrives_within_its_bound(site, sensor, client):
    blocks = site.subscribers[client].reports(f"feeder-{sensor}")
    assert [assert_within_bounds(blocks, site.start_ns)] == site.sensors[sensor].reports("sent")
    assert bounds_of(blocks[:1]) == {("rmse", 0.5)}


def test_one_sag_counts_as_one(site, sensor, client):
    events = site.subscribers[client].reports(f"events feeder-{sensor}")
    assert_one_sag(events, site.start_ns)
    assert not [event for event in events if event["kind"] == "gap"]


def test_a_burst_is_exact(site, sensor, client):
    blocks = site.operators[client].reports(f"feeder-{sensor}")
    first, stop = BURST_ROWS
    assert assert_within_bounds(blocks, site.start_ns, first=first) == stop - first
    assert bounds_of(blocks) == {("lossless", 0)}


def test_tuning_takes_effect_and_is_announced(site, sensor, client):
    subscriber = site.subscribers[client]
    stated = [block["bounds"][0] for block in subscriber.reports(f"feeder-{sensor}")]
    assert list(dict.fromkeys(stated)) == [("rmse", x) for x in (0.5, *TUNED_TO.values())]
    kinds = [event["kind"] for event in subscriber.reports(f"events feeder-{sensor}")]
    assert kinds.count("tuned") == len(TUNED_TO)


def test_the_sensor_command_streams_under_released_settings(site, sensor, client):
    blocks = site.subscribers[client].reports(f"pmu-{sensor}")
    names = [name for name, _ in blocks[0]["channels"]]
    assert names == ["STAT", "VA", "VB", "VC", "IA", "IB", "IC", "FREQ", "ROCOF"]
    assert {(block["rate"], block["bounds"][1]) for block in blocks} == {(50, ("tve", 0.001))}
    assert not any(block["gaps"] for block in blocks)
    samples = joined(blocks)
    assert len(samples) > 200
    np.testing.assert_allclose(abs(samples[:, 1:4]), 230, rtol=0.03)
    np.testing.assert_allclose(np.median(samples[:, 7].real), 50, atol=0.1)
