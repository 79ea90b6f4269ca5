"""Trends against readings worked out here, from the signal itself, by brute force."""

from itertools import pairwise

import numpy as np
import pytest

from asbc_stream import Block, Channel, Encoder
from asbc_stream.archive import Archive
from asbc_stream.archive.trends import query
from asbc_stream.coding import Coding
from asbc_stream.link.records import Lane
from asbc_stream.sensor.lanes import FrameLane
from tests.archive.recordings import SECOND, T0
from tests.archive.test_trends import update, write

pytestmark = pytest.mark.filterwarnings("error::asbc_stream.AsbcWarning")

DRIFT = (0, 1e-4, -1e-4, 5e-4, -5e-4, 4e-4)
LATE = 2  # the stretch that comes as backlog


@pytest.fixture(autouse=True)
def stored_bins_from_20_s(monkeypatch):
    monkeypatch.setattr(query, "_NEVER_DECODED_NS", 20 * SECOND)


def stretches(signal, rate, channel, line, seconds, drift):
    """Each begins where the last one ended, at a rate of its own."""
    start_ns = T0 + 123_456_789
    for error in DRIFT:
        own = rate * (1 + drift * error)
        times = (start_ns - T0) / SECOND + np.arange(round(seconds * rate)) / own
        block = Block(signal(times)[:, None], start_ns, own, (channel,), line)
        start_ns = block.end_ns
        yield block


def store(directory, blocks, **coding):
    """Yields the blocks that are stored: first with a gap, and then once backlog has filled it."""
    lane, groups = FrameLane(1, Lane.LIVE), []
    for block in blocks:
        encoder = Encoder.for_block(block, Coding(latency=10, **coding))
        groups.append(lane.records(encoder.push(block) + encoder.flush()))
    write(directory, *groups[:LATE], *groups[LATE + 1 :])
    update(directory)
    yield [blocks[:LATE], blocks[LATE + 1 :]]
    write(directory, groups[LATE])
    update(directory)
    yield [blocks]


def trends(directory, blocks):
    """Of everything, and of odd ranges at odd zooms, each with its edges in seconds."""
    rng, span_ns = np.random.default_rng(0), blocks[-1].end_ns - T0
    asked = [(None, None, 1000), (T0 - 9 * span_ns, T0 + 99 * span_ns, 333)]
    for share, points in ((0.9, 7), (0.7, 1000), (0.3, 41), (0.03, 1000)):
        start_ns = T0 + int(rng.uniform(0, 1 - share) * span_ns)
        asked.append((start_ns, start_ns + int(share * span_ns), points))
    asked.append((blocks[3].start_ns + 1000, blocks[3].end_ns, 50))
    for start_ns, end_ns, points in asked:
        trend = Archive(directory).trend("a", start_ns, end_ns, points)
        assert 0 < len(trend.times_ns) <= points
        yield trend, (np.append(trend.times_ns, trend.end_ns) - T0) / SECOND


@pytest.mark.parametrize(
    ("rate", "line", "hertz", "drift"),
    [(1920, 60, 60, 0), (1000, 60, 59.95, 0), (2000, 60, 60.4, 1), (1600, 50, 49.8, 1)],
)
def test_a_waveform_has_the_rms_of_its_cycles(tmp_path, rate, line, hertz, drift):
    def signal(t):
        level = 100 + 5 * np.sin(t) - 60 * (np.floor(hertz * t - 0.5) % 397 == 99)
        return level * np.sqrt(2) * np.sin(2 * np.pi * hertz * t)

    blocks = list(stretches(signal, rate, Channel("V", "V"), line, 6, drift))
    for runs in store(tmp_path, blocks, rmse=0.02):
        spans = [((run[0].start_ns - T0) / SECOND, (run[-1].end_ns - T0) / SECOND) for run in runs]
        cycles = np.hstack([np.arange(np.ceil(a * line), np.floor(b * line)) for a, b in spans])
        starts = (cycles[:, None] + [0, 0.5]) / line
        window = np.arange(0.5, 64) / 64 / hertz - 0.5 / rate  # a sample stands for its period
        rms = np.sqrt((signal(starts[..., None] + window) ** 2).mean(-1))
        for trend, edges in trends(tmp_path, blocks):
            for at, (start, end) in enumerate(pairwise(edges - 2.5e-9)):
                own = (start <= starts[:, 0]) & (starts[:, 0] < end)
                near = (start - 0.6 / line <= starts) & (starts < end + 0.6 / line)
                if not own.any():
                    assert np.isnan(trend.mean[at]).all() and trend.coverage[at] == 0
                    continue
                assert rms[near].min() - 1 < trend.low[at, 0] < rms[own, 0].min() + 1
                assert rms[own, 0].max() - 1 < trend.high[at, 0] < rms[near].max() + 1
                assert trend.mean[at, 0] == pytest.approx(rms[own, 0].mean(), abs=1)
                held = own.sum() / line
                assert trend.coverage[at] * (end - start) == pytest.approx(held, abs=1.01 / line)
            seen = (edges[0] + 1 / line <= starts) & (starts < edges[-1] - 1 / line)
            if seen.any():
                assert np.nanmin(trend.low[:, 0]) < rms[seen].min() + 1
                assert np.nanmedian(trend.mean[:, 1]) == pytest.approx(hertz, abs=0.003)


@pytest.mark.parametrize(
    ("rate", "kind", "drift"),
    [(30, "phasor", 0), (60, "phasor", 1), (32, "analog", 1), (1 / 3, "analog", 0)],
)
def test_slow_streams_have_their_values(tmp_path, rate, kind, drift):
    def signal(t):
        level = 100 + 30 * np.sin(t * t)
        return level * np.exp(1j * t) if kind == "phasor" else level - 90

    blocks = list(stretches(signal, rate, Channel("x", kind=kind), 0, 300 / rate, drift))
    for runs in store(tmp_path, blocks, lossless=True):
        held = [block for run in runs for block in run]
        times = np.hstack([block.times_ns() - T0 for block in held]) / SECOND
        values = np.hstack([block.samples[:, 0] for block in held])
        values = np.abs(values) if kind == "phasor" else values
        for trend, edges in trends(tmp_path, blocks):
            for at, (start, end) in enumerate(pairwise(edges - 2.5e-9)):
                own = values[(start <= times) & (times < end)]
                found = trend.low[at, 0], trend.mean[at, 0], trend.high[at, 0]
                truth = (own.min(), own.mean(), own.max()) if len(own) else (np.nan,) * 3
                np.testing.assert_allclose(found, truth, atol=0.02)
                if len(runs) == 1 and times[0] <= start and end <= times[-1]:
                    assert trend.coverage[at] == 1
