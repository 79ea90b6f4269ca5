"""One rule of health, on a clock that the test advances."""

import contextlib
import logging

import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import Block, Coding, PhasorSettings, Sensor
from asbc_stream.cli import asbc
from asbc_stream.concentrator.fleet import Fleet
from asbc_stream.link.messages import Hello, Ping
from asbc_stream.origin import Origin, Pmu
from asbc_stream.sensor import process
from asbc_stream.sensor.live import LiveCoder
from asbc_stream.sensor.pace import Pace
from asbc_stream.sensor.settings import SensorSettings
from asbc_stream.sources import StdinSettings
from asbc_stream.sources.pacing import PacedSource
from tests.processes.running import PATIENCE, concentrator, until, wave

EPOCH_NS = 1_700_000_000 * 10**9


class Site:
    """A fleet with one sensor, whose host's clock is `skew` ahead."""

    changes = 0

    def __init__(self, skew=0.0, rate=400, heartbeat=5):
        self.now, self.skew, self.rate = 0.0, skew, rate
        self.fleet = Fleet(self, lambda *_: None, 10, 2.0, self.clock_ns)
        self.fleet.joined(
            Hello(1, "a", 1, self.clock_ns(skew), "continuous", False, heartbeat), "here"
        )
        self.coder = LiveCoder(1, Coding(lossless=True))

    def wants(self, name):
        return False

    def send(self, parts):
        pass

    def clock_ns(self, ahead=0.0):
        return EPOCH_NS + round((self.now + ahead) * 1e9)

    def frame(self, stamped=0.0, late=0.0, origin=None):
        """One frame of samples, stamped that far ahead, arrives that late."""
        rows = max(1, int(self.rate))
        samples = np.zeros((rows, 1), np.int16)
        block = Block(samples, self.clock_ns(stamped), self.rate, line_frequency=0, origin=origin)
        self.now += rows / self.rate + late
        for record in self.coder.push(block, self.now) + self.coder.flush():
            self.fleet.deliver("a", record, True)

    def ping(self, **said):
        self.fleet.pinged("a", Ping(self.clock_ns(self.skew), 0, "continuous", **said))

    @property
    def seen(self):
        status = self.fleet.status(self.fleet.streams["a"])
        return status.state, status.trouble


@pytest.mark.parametrize("rate", [400, 1 / 3, 1 / 600])
@pytest.mark.parametrize(("skew", "stamped"), [(0, 0), (-1.5, -1.5), (1.5, 1.5), (1.5, 0)])
def test_a_stream_on_time_is_well_whatever_small_error_its_host_has(rate, skew, stamped):
    site = Site(skew, rate)
    site.frame(stamped, late=0.3)
    assert site.seen == ("live", "")


@pytest.mark.parametrize(
    ("said", "lag", "cause"),
    [
        ({"behind": 60}, 0, "the link is too slow"),
        ({"starved": 60}, 0, "the sensor's processor cannot keep up"),
        ({"behind": 60}, 60, "the concentrator's processor cannot keep up"),
    ],
)
def test_a_late_stream_is_in_trouble_for_its_real_reason(said, lag, cause):
    site = Site()
    site.fleet.lag = lag
    site.frame(late=60)
    site.ping(**said)
    assert site.seen == ("late", f"60.0 s late, as {cause}")
    site.fleet.lag = 0
    site.ping()
    site.frame()
    assert site.seen[0] == ("late" if lag else "live")  # or one held up in fits would look well
    for _ in range(15):
        site.frame()
    assert site.seen == ("live", "")


def test_silence_is_not_blamed_on_the_source_nor_a_frozen_concentrator_on_the_sensor():
    site = Site()
    site.frame()
    site.now += 9
    assert site.seen == ("stalled", "no samples are coming, nor any word from the sensor")
    site.fleet.lag = 9
    assert site.seen == ("late", "8.0 s late, as the concentrator's processor cannot keep up")


def test_ten_minute_readings_are_not_missed_before_their_first():
    site = Site(heartbeat=60)
    site.now += 1200
    assert site.seen == ("live", "")
    site.now += 10
    assert site.seen[0] == "stalled"


def test_a_pmu_is_not_late_by_its_own_filter():
    site = Site(rate=10)
    site.frame(stamped=-3, origin=Origin(pmus={"": Pmu(group_delay_us=3_000_000)}))
    assert site.seen == ("live", "")


def test_a_recording_that_outruns_the_clock_is_ahead_and_not_late():
    site = Site()
    site.frame(stamped=3600)
    site.ping(behind=5)
    assert site.seen == ("live", "its stamps are 60 min ahead of the present")


def test_a_link_that_holds_up_every_frame_is_not_taken_for_a_dead_source():
    site = Site()
    site.frame()
    site.now += 20
    site.ping(behind=19)
    assert site.seen == ("late", "19.0 s late, as the link is too slow")
    site.ping()
    assert site.seen == ("stalled", "the sensor is getting no samples")


@pytest.mark.parametrize(
    ("stamped", "late", "trouble"),
    [
        (3600, 0, "its stamps are 60 min ahead of the present"),
        (-86_400 * 30, 0, "its stamps are 30 days behind, or its source is that late"),
        (0, 0.9, "0.9 s later than promised"),
    ],
)
def test_stamps_that_are_off_are_trouble(stamped, late, trouble):
    site = Site()
    site.frame(stamped, late)
    assert site.seen[1] == trouble


def test_the_log_says_each_trouble_once_and_when_it_has_passed(caplog):
    site = Site()
    site.frame()
    with caplog.at_level(logging.INFO, "asbc_stream"):
        for behind in (0, 3, 4, 0, 0):
            site.ping(behind=behind)
            site.fleet.review()
    assert caplog.messages == ["a: 3.0 s late, as the link is too slow", "a: well again"]


@pytest.mark.parametrize(("busy", "starved"), [(0.9, 4.5), (0.05, 0)])
def test_only_a_busy_sensor_blames_its_processor_for_falling_behind(busy, starved):
    pace = Pace(0)
    for second in range(1, 11):
        pace.pushed(busy, second, signal_seconds=0.5)
        pace.tick(second, 0)
    assert pace.starved == starved


def test_a_sensor_that_was_paused_is_starved_until_it_has_caught_up():
    pace = Pace(0)
    pace.pushed(0.01, 0, 0.5)
    pace.pushed(0.01, 60.5, 0.5)
    pace.tick(60.5, overslept=59.7)
    assert pace.starved == 60
    pace.pushed(0.9, 61.5, 61)
    pace.tick(61.5, 0)
    assert pace.starved == 0


def test_a_sensor_that_runs_in_fits_is_starved_though_it_catches_up_in_each():
    pace = Pace(0)
    for now in range(0, 12, 2):
        pace.tick(now, overslept=1.5)
        pace.pushed(0.01, now, 2)
    assert pace.starved == 1.5
    pace.pushed(2.1, 10.1, 0.1)  # stopped in the middle of a push
    pace.tick(12.2, 0)
    assert pace.starved == 2


def fates(hub):
    """Each stream's state and trouble, once all have left."""

    def left():
        streams = hub.call(hub.status).streams
        return all(s.state in ("offline", "ended") for s in streams) and streams

    return {s.name: (s.state, s.trouble) for s in until(left)}


FAILED = ("offline", "the sensor stopped on an error: see its log")


@pytest.mark.parametrize(("cause", "fate"), [(OSError, FAILED), (KeyboardInterrupt, ("ended", ""))])
def test_a_program_that_dies_of_an_error_has_not_ended_well(cause, fate):
    options = {"rate": 4000, "line_frequency": 50, "phasors": PhasorSettings()}
    with concentrator() as hub:
        with contextlib.suppress(cause), Sensor("a", hub.listen, **options) as sensor:
            sensor.push(wave(1))
            assert sensor.flush(PATIENCE)
            raise cause
        assert fates(hub) == {"a": fate, "a/pmu": fate}


def test_a_sensor_whose_source_breaks_has_not_ended_well(monkeypatch):
    def blocks():
        yield Block(wave(1), EPOCH_NS, 4000, line_frequency=50)
        raise OSError("the device has gone")

    monkeypatch.setattr(process, "checked_source", lambda _: PacedSource(blocks(), 0.02, np.inf))
    with concentrator() as hub:
        source = StdinSettings(rate=4000, channels=2)
        with pytest.raises(OSError, match="has gone"):
            process.run(SensorSettings(name="a", to=hub.listen, source=source), attended=True)
        assert fates(hub) == {"a": FAILED}


def test_a_sensor_is_missed_after_a_restart_until_it_is_retired(tmp_path):
    def seen(hub):
        return {s.name: (s.state, bool(s.trouble)) for s in hub.call(hub.status).streams}

    def stream(hub, name):
        sensor = Sensor(name, hub.listen, rate=4000, line_frequency=50)
        sensor.push(wave(1))
        assert sensor.flush(PATIENCE)
        return sensor

    archive = str(tmp_path)
    with concentrator(archive=archive) as hub:
        stream(hub, "done").close()
        lost = stream(hub, "lost")
        until(lambda: seen(hub)["done"] == ("ended", False))
    lost.close(0)
    with concentrator(archive=archive) as hub:
        assert seen(hub) == {"done": ("ended", False), "lost": ("offline", True)}
        refused = CliRunner().invoke(asbc, ["retire", "nobody", "--archive", archive])
        assert "knows no sensor 'nobody'" in str(refused.exception)
        retired = CliRunner().invoke(asbc, ["retire", "lo*", "--archive", archive])
        assert retired.output == "lost: retired\n"
        until(lambda: "lost" not in seen(hub))
    with concentrator(archive=archive) as hub:
        assert "lost" not in seen(hub)
        back = stream(hub, "lost")
    back.close(0)
    with concentrator(archive=archive) as hub:
        assert seen(hub)["lost"] == ("offline", True)
