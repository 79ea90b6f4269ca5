"""Verdicts on weeks of readings whose truth is known, and the page from a real sensor's."""

import numpy as np
import pytest
from click.testing import CliRunner

from asbc_stream import ArchivedStream, Block, Channel, Event, Sensor, SettingsError
from asbc_stream.cli import asbc
from asbc_stream.meters.circuits import find_circuits
from asbc_stream.meters.intervals import describe
from asbc_stream.meters.settings import QualitySettings
from asbc_stream.reports.page import render, summary
from asbc_stream.reports.report import make_report
from asbc_stream.reports.standard import load_standard, shipped
from tests.processes.running import concentrator
from tests.web.browser import CHROMIUM, browser

T0 = 1_700_006_400 * 10**9  # a midnight
INPUTS = tuple(Channel(name, "V") for name in ("VA", "VB", "VC"))
CALM = {"rms": 231, "h1": 231, "h5": 4.62, "thd": 2, "pst": 0.4, "FREQ": 50.01, "unbalance": 0.5}


class Weeks:
    """Stored readings of a calm supply. `set` spoils a share of the first week of them."""

    def __init__(self, days=7):
        self.blocks, self.dips = {}, []
        for name, seconds in (("f/quality", 60), ("f/quality-10min", 600)):
            channels = describe(INPUTS, find_circuits(INPUTS), seconds == 600)
            row = [CALM.get(channel.name.split()[-1], 0) for channel in channels]
            samples = np.tile(np.float32(row), (round(days * 86_400 / seconds), 1))
            self.blocks[name] = Block(samples, T0, 1 / seconds, channels, 0)

    def set(self, channel, value, share):
        for block in self.blocks.values():
            if channel in (names := [each.name for each in block.channels]):
                block.samples[: round(share * 604_800 * block.rate), names.index(channel)] = value
        return self

    def stream(self, name):
        block = self.blocks.get(name)
        return block and ArchivedStream(name, block.start_ns, block.end_ns)

    def read(self, name, start_ns, end_ns):
        yield self.blocks[name].between(start_ns, end_ns)

    def events(self, *_, **__):
        return self.dips

    def report(self, limits="en50160", **options):
        return make_report(self, "f", T0, None, limits, **options)


@pytest.mark.parametrize(
    ("channel", "value", "share", "limits", "said"),
    [
        ("VB rms", 200, 0.049, "en50160", "Pass: every limit is met"),
        ("VB rms", 200, 0.051, "en50160", "Fail: Voltage"),
        ("VC rms", 254, 0.001, "en50160", "Fail: Voltage, always"),
        ("FREQ", 49.4, 0.006, "en50160", "Fail: Frequency"),
        ("VA pst", 1.1, 0.08, "en50160", "Fail: Long-term flicker"),
        ("V unbalance", 2.1, 0.06, "en50160", "Fail: Unbalance"),
        ("VA h9", 4, 0.06, "en50160", "Fail: Harmonic 9"),
        ("VA h9", 4, 0.06, "ieee519", "Pass: every limit is met"),
        ("VA h45", 20, 0.06, "en50160", "Pass: every limit is met"),
        ("VA h45", 20, 0.06, "ieee519", "Fail: THD, Harmonic 45"),
        ("VA thd", 12.5, 0.002, "ieee519", "Fail: THD, very short time"),
    ],
)
def test_each_limit_passes_and_fails_where_it_should(channel, value, share, limits, said):
    assert summary(Weeks().set(channel, value, share).report(limits)) == said


@pytest.mark.parametrize("limits", ["en50160", "ieee519"])
def test_a_sensor_of_80_samples_a_cycle_is_judged_on_the_harmonics_that_it_can_measure(limits):
    weeks = Weeks()
    for name in (f"{each.name} h{order}" for each in INPUTS for order in range(40, 51)):
        weeks.set(name, np.nan, 1)
    assert summary(weeks.report(limits)).startswith("Pass: every limit is met, but harmonics above")
    assert "THD" in summary(weeks.set("VA h31", 25, 0.06).report(limits))


def test_a_dead_phase_that_was_not_flagged_still_gives_a_page():
    assert "Fail: Voltage" in render(Weeks().set("VA h1", 0, 0.1).set("VA rms", 0, 0.1).report())


def test_a_bad_week_is_not_diluted_by_good_ones_and_flagged_readings_are_not_judged():
    assert Weeks(24).set("VA rms", 200, 0.06).report().verdict == "fail"
    assert Weeks().set("VA rms", 20, 0.06).set("FLAG", 1, 0.06).report().verdict == "pass"


def test_too_few_readings_are_never_a_pass_but_may_be_a_failure():
    assert "shorter than a week" in summary(Weeks(3).report())
    assert "cover only 80% of a week" in summary(Weeks().set("VA rms", np.nan, 0.2).report())
    assert summary(Weeks(3).set("VA rms", 200, 0.06).report()) == "Fail: Voltage"


def test_the_voltage_chooses_the_table_and_a_user_may_bring_another(tmp_path):
    assert "up to 69 kV" in Weeks().report("ieee519", nominal=39_837).standard.title
    assert all(load_standard(name, None).limit for name in shipped())
    path = tmp_path / "ours.toml"
    ours = 'version = 1\ntitle = "<Ours>"\n[[limit]]\nname = "V"\nreading = "rms"\nshare = 99\n'
    path.write_text(ours)
    with pytest.raises(SettingsError, match="needs a high or a low"):
        Weeks().report(str(path))
    path.write_text(ours + "high = 0.4\n")
    weeks = Weeks()
    weeks.dips = [Event("sag", T0, T0, T0, "<script>", 0.42, duration=0.25)]
    page = render(weeks.report(str(path)))
    assert "Fail: V" in page and "+0.43%" in page and "assumed" in page
    assert "42.0%" in page and "0.25 s" in page
    assert "<script>" not in page and "<Ours>" not in page


def test_a_few_seconds_from_a_sensor_give_a_page_that_says_they_are_too_few(tmp_path):
    t = np.arange(10 * 3200)[:, None] / 3200
    samples = 240 * np.sqrt(2) * np.sin(2 * np.pi * (50 * t - np.arange(3) / 3))
    samples[5 * 3200 : 5 * 3200 + 640] *= 0.5
    archive, out = str(tmp_path / "archive"), tmp_path / "out.html"
    options = {"mode": "triggered", "quality": QualitySettings(nominal=240), "line_frequency": 50}
    with concentrator(archive=archive) as hub, Sensor("f", hub.listen, **options) as sensor:
        sensor.push(Block(samples, T0, 3200, INPUTS))
    ran = CliRunner().invoke(asbc, ["report", "f", str(out), "--archive", archive])
    assert "Too few readings to judge" in ran.output, ran.exception
    page = out.read_text()
    assert "240 V (declared at the sensor)" in page and "<td>Dip</td><td>50.0%</td>" in page


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
async def test_on_a_phone_the_results_are_in_sight_and_the_plots_can_be_read(tmp_path):
    path = tmp_path / "week.html"
    path.write_text(render(Weeks().report()), encoding="utf-8")
    async with browser(tmp_path) as tab:
        await tab.resize(390, 800)
        await tab.open(path.as_uri())
        await tab.shows("Method")
        boxes = "[...document.querySelectorAll('html, .wide')]"
        assert await tab.value(f"{boxes}.every((box) => box.scrollWidth <= box.clientWidth)")
        label = "document.querySelector('svg text').getBoundingClientRect()"
        assert await tab.value(f"{label}.height") >= 9
