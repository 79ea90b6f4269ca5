"""Each version decodes the other's frames, to the samples that their author decodes."""

import pytest

from compatibility.signals import (
    PAST_NS,
    PMU_RATE,
    RATE,
    assert_same_samples,
    assert_within_bounds,
    bounds_of,
)
from compatibility.sites import SIDES
from compatibility.versions import in_each

_BOUNDS = [  # a signal, its bound, and latencies
    ("waveform", "rmse", 0.5, (0.02, 0.1, 1, 10)),
    ("waveform", "rmse", 0.02, (1,)),  # below the noise
    ("waveform", "nmse", -40, (0.02, 0.1, 1)),
    ("waveform", "nmse", -60, (0.1, 1)),
    ("waveform", "max_error", 1, (0.02, 1)),
    ("waveform", "lossless", True, (0.1, 1)),
    ("waveform", "bitrate", 20_000, (1,)),
    ("counts", "rmse", 30, (0.02, 1)),
    ("counts", "max_error", 8, (0.1,)),
    ("counts", "lossless", True, (0.02, 1)),
    ("holed", "rmse", 0.5, (0.1, 1)),
    ("phasors", "tve", 0.001, (0.02, 1, 10)),
    ("phasors", "lossless", True, (1,)),
]
_CASES = {
    f"{signal}-{kind}={value}-{latency}s": (
        signal,
        (12 if latency == 10 else 3) * (PMU_RATE if signal == "phasors" else RATE),
        {kind: value, "latency": latency},
    )
    for signal, kind, value, latencies in _BOUNDS
    for latency in latencies
}


@pytest.fixture(scope="module", params=SIDES, ids="{} encoder".format)
def decoded(request, versions, tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    versions[request.param].program(folder, "encode", cases=_CASES).finish()
    return in_each(versions, folder, "decode", names=[*_CASES])


@pytest.mark.parametrize("case", _CASES)
def test_frames_decode_alike_and_within_their_bound(decoded, case):
    signal, count, coding = _CASES[case]
    by_old, by_today = (each.reports(case) for each in decoded)
    for blocks in (by_old, by_today):
        assert assert_within_bounds(blocks, PAST_NS, signal) == count
        kind, value = next(iter(coding.items()))
        if kind != "bitrate":
            assert bounds_of(blocks) == {(kind, 0 if kind == "lossless" else value)}
    assert_same_samples(by_today, by_old)
